import json
import math
import random

import pytest

from zgollum.errors import AnalysisError
from zgollum.language import yaml_file

CLEAN = "b:\n  size: 1e-3  # café\n  select: ~(a | b)\na: {files: [x.root]}\n"
EXPECTED = {"b": {"size": 0.001, "select": "~(a | b)"}, "a": {"files": ["x.root"]}}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "analysis.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return yaml_file.read_yaml(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\t\n"),
        CLEAN.replace(" ", "\xa0"),
        json.dumps(EXPECTED, indent="\t"),
        json.dumps(EXPECTED, separators=(",", ":")),
    ],
)
def test_forms_give_the_clean_result_in_order(content, read):
    assert list(read(content).items()) == list(EXPECTED.items())


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[(word, word) for word in ("no", "on", "y", "1:30", "2024-01-02", "=", "inf", "1e")],
        ("1E5", 1e5),
        ("-.5", -0.5),
        ("+1", 1),
        ("010", 10),
        ("1_000", 1000),
        ("-.inf", -math.inf),
        ("True", True),
        ("false", False),
        ("null", None),
        ("'1'", "1"),
        ("!!str 1", "1"),
    ],
)
def test_scalars_as_values_and_keys(text, value, read):
    assert repr(read(f"a: {{{text}: {text}}}")) == repr({"a": {value: value}})


def test_json_escapes(read):
    content = {"name": "\U0001d70f \u03c4 \\ /", "size": 1e-30}
    assert read(json.dumps(content)) == content


def test_merges_and_aliases(read):
    found = read("a: &a {x: 1, y: [2]}\nb: &b {x: 3, z: 4}\nc: {y: 0, <<: [*a, *b], z: 5}\nd: *a")
    assert found["c"] == {"x": 1, "y": 0, "z": 5}
    found["d"]["y"].clear()
    assert found["a"] == {"x": 1, "y": [2]}


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(60))
REFUSED = [
    ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is repeated; it is first on line 1"),
    ("a: {1: x, +1.0: y}", "repeated"),
    ('{"a": 1,\n"a": 2}', "line 2: the key 'a' is repeated"),
    ("a:\n\tb: 1", "line 2: .*tab.*Use spaces"),
    ("a: 1\nb: {select: max(a, b) > 1}", "line 2: 'max\\(a' has unbalanced paren.*quotes"),
    ("select: !passed", "line 1: .*quotes"),
    ("select: ! (a > 1)", "line 1: .*quotes"),
    ("weight: *w", "line 1: .*quotes"),
    ("select: & b", "line 1: .*quotes"),
    ("select: [a] > 1", "line 1: .*quotes"),
    ("select: 'top' == name", "line 1: .*quotes"),
    ("a: {select: pt[0] > 1}", "line 1: .*quote"),
    ("a: !!python/name:os.getcwd", "YAML tag"),
    ("a: !!int x", "not a valid int"),
    ("a: [1, 2\nb: 3\n", "line 1: "),
    ('a: "C:\\data"', "single quotes"),
    ("a: 1\n---\nb: 2", "line 2: .*Remove the `---`"),
    ('{\n// note\n"a": [1]}', "comments start with #"),
    ("a: {<<: 1}", "merges a mapping"),
    ("a: 1\nb: \x01", "line 2: the control character"),
    ("a: café".encode("cp1252"), "line 1: .*unknown code page"),
    ("a: 1".encode("utf-16")[:-1], "not valid text"),
    ("# nothing", "is empty"),
    ("- a", "does not hold keys"),
    ("a: &a [*a]", "inside its own anchor"),
    (ALIASES, "limit of 100,000 values"),
    (f"a: &a {'x' * 50_000}\nb: [{'*a,' * 500}]", "20,000,000 characters"),
    (CHAIN, "nest deeper"),
    ("a: " + "[" * 100_000, "nest deeper"),
    ("- " * 1000, "nest deeper"),
    ("#" * (yaml_file.MAX_FILE_BYTES + 1), "over the limit"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_refusals(content, message, read):
    with pytest.raises(AnalysisError, match=rf"analysis\.yaml.*{message}"):
        read(content)


def test_missing_file(tmp_path):
    with pytest.raises(AnalysisError, match=r"absent\.yaml cannot be opened"):
        yaml_file.read_yaml(tmp_path / "absent.yaml")


def test_mistyped_files_are_read_or_refused(read):
    rng = random.Random(0)
    refused = 0
    for _ in range(500):
        content = bytearray((CLEAN + 'c: &c {k: "\\U00000041"}\nd: {<<: *c}\n').encode())
        for _ in range(3):
            content[rng.randrange(len(content))] = rng.choice(b"{}[]:,&*!|>'\"%?-# \n\t\\9\xe9")
        try:
            assert isinstance(read(bytes(content)), dict)
        except AnalysisError:
            refused += 1
    assert 0 < refused < 500
