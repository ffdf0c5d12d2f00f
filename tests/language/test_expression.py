import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from work import at_most_calls

from zgollum.errors import AnalysisError, DataError
from zgollum.events.frame import Frame
from zgollum.language.definitions import Definitions
from zgollum.language.expression import FUNCTIONS, MAX_DEPTH, MAX_LENGTH, parse

ROOT = Path(__file__).parents[2]
rng = np.random.default_rng(0)
COLUMNS = {"x": rng.normal(size=50), "y": rng.exponential(size=50), "n": rng.integers(0, 9, 50)}
NAN = np.nan


def evaluate(text, columns=COLUMNS, define=None):
    columns = {name: np.asarray(values) for name, values in columns.items()}
    frame = Frame(columns, np.arange(len(next(iter(columns.values()))), dtype=np.uint64), "events")
    return frame.numbers(Definitions(define or {}).resolve(text), "it")


def formatted(templates, *parts):
    return st.builds(str.format, st.sampled_from(templates), *parts)


UNARY = [
    "abs",
    "sqrt",
    "exp",
    "log",
    "log10",
    "log1p",
    "sign",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "floor",
    "ceil",
]
UNARY += ["arcsin", "arccos", "arctan", "arcsinh", "-"]
BINARY = [f"({{}} {op} {{}})" for op in ["+", "-", "*", "/", "//", "%", "**"]]
BINARY += [f"{name}({{}}, {{}})" for name in ("min", "max", "arctan2")]
NUMPY = {**vars(np), "min": np.minimum, "max": np.maximum, **COLUMNS, "n": COLUMNS["n"] * 1.0}
numbers = st.recursive(
    st.sampled_from(["x", "y", "n", "(0 * x + 2.5)", "(pi * y)"]),
    lambda inner: (
        formatted([f"({name}({{}}))" for name in UNARY], inner)
        | formatted(BINARY, inner, inner)
        | formatted(["clip({}, {}, {})"], inner, inner, inner)
    ),
    max_leaves=6,
)
finite = st.sampled_from(["x", "y", "n", "x * y", "n % 3", "n - 1", "abs(x)"])
conditions = st.recursive(
    formatted([f"({{}} {op} {{}})" for op in ["<", "<=", ">", ">=", "==", "!="]], finite, finite),
    lambda inner: formatted(["({} & {})", "({} | {})", "(~{})"], inner, inner),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(numbers | conditions | formatted(["where({}, {}, {})"], conditions, numbers, numbers))
def test_expressions_equal_numpy(text):
    with np.errstate(all="ignore"):
        expected = eval(text, dict(NUMPY))
    np.testing.assert_allclose(evaluate(text) * 1.0, expected * 1.0, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("v > 0", [1, 0, NAN]),
        ("~(v > 0)", [0, 1, NAN]),
        ("v != 1", [0, 1, NAN]),
        ("(v > 0) & false", [0, 0, 0]),
        ("(v > 0) | true", [1, 1, 1]),
        ("isfinite(v) and not v < 0", [1, 0, 0]),
        ("(v > 0) & flags", [1, 0, NAN]),
        ("where(v > 0, 0.1, 7)", [0.1, 7, NAN]),
        ("-2 < v <= 0", [0, 1, NAN]),
        ("(flags & 4) != 0", [1, 0, 1]),
        ("(1.0 * flags & 4) | 1", [5, 1, 5]),
        ("(v + 5) & 2", [2, 0, NAN]),
        ("small * small - 1", [39999, -1, 8]),
        ("(flags > 2) + (flags > 5)", [2, 0, 1]),
        ("event % 2", [1, 0, 1]),
        ("label == 'a#'", [1, 0, 0]),
        ("column('p t') + Jet.PT", [2, 4, 6]),
        ("delta_phi(3, -3) + hypot(3, 4)", [11 - 2 * np.pi] * 3),
    ],
)
def test_logic_nan_and_types(text, expected):
    columns = {"v": [1, -1, NAN], "flags": [6, 2, 4], "small": np.uint8([200, 0, 3])}
    columns |= {"event": [2**60 + 1, 2**60, 3], "label": ["a#", "b", ""]}
    columns |= {"p t": [1, 2, 3], "Jet.PT": [1, 2, 3]}
    np.testing.assert_allclose(evaluate(text, columns), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "no function"),
        ("x.__class__", "a dot may only"),
        ("np.sqrt(x)", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("[x for x in y]", "not allowed"),
        ("x[1:x]", "a whole number is needed"),
        ("x[::-1]", "at least 1"),
        ("dot(x, x)", "dot takes a collection and numbers"),
        ("1,5", "not allowed"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("sqrt(x, y)", "takes 1 argument"),
        ("x ^ 2", r"\*\* for a power"),
        ("x > 1 && y < 2", "Write &, | and ~"),
        ("x > 1 & y < 2", "bind more tightly"),
        ("~x > 1", "bind more tightly"),
        ("n & ~4", "flips no bits"),
        ("x # scaled\n * 2", "move the comment"),
        ("1e999", "too large"),
        ("", "not a valid expression"),
        ("normal(0)", "only be used in a shift"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(AnalysisError, match=message):
        evaluate(text)


def test_numbers_are_not_conditions():
    with pytest.raises(DataError, match="conditions or bit flags"):
        evaluate("x & y")


@pytest.mark.parametrize(
    "text",
    [
        "x" + " " * MAX_LENGTH,
        " or ".join("x" * MAX_LENGTH),
        "-" * 9000 + "x",
        "(" * 4000 + "x" + ")" * 4000,
        "+".join("x" * 4000),
        " and ".join("x" * (MAX_DEPTH + 1)),
        ".".join("x" * 4000),
    ],
    ids=range(7),
)
def test_limits_are_refused_quickly(text):
    with pytest.raises(AnalysisError, match=r"longer than|nested"), at_most_calls(100 * MAX_DEPTH):
        parse(text)


def test_shared_parts_take_no_exponential_time():
    text = "x"
    for _ in range(60):
        text = f"(-1 < {text} < 2)"
    assert evaluate(text).all()
    define = {"a0": "y", **{f"a{i}": f"a{i - 1} + a{i - 1}" for i in range(1, 150)}}
    np.testing.assert_allclose(evaluate("a149", define=define), COLUMNS["y"] * 2.0**149)


def test_definitions_have_any_order_unless_they_replace_a_column():
    define = {"c": "b + 1", "b": "2 * y", "old": "x", "x": "x + 10", "new": "x"}
    np.testing.assert_allclose(evaluate("c", define=define), 2 * COLUMNS["y"] + 1)
    for text, offset in (("old", 0), ("new", 10), ("x", 10), ("column('x')", 0)):
        np.testing.assert_allclose(evaluate(text, define=define), COLUMNS["x"] + offset)


@pytest.mark.parametrize(
    ("define", "message"),
    [
        ({"a": "b", "b": "a"}, "define.a: .*a -> b -> a"),
        ({"pi": "3"}, "define.pi: pi is a constant"),
        ({f"a{i}": f"a{i + 1} + 1" for i in range(2000)}, "levels deep"),
    ],
)
def test_bad_definitions(define, message):
    with pytest.raises(AnalysisError, match=message):
        Definitions(define)


def test_fuzzed_expressions_work_or_are_refused():
    module = runpy.run_path(str(ROOT / "benchmarks" / "fuzz.py"))
    outcomes, failures = module["fuzz"](module["try_expression"], 0, 800)
    assert not failures
    assert min(outcomes["accepted"], outcomes["refused"]) > 100


def test_the_manual_lists_every_function():
    manual = (ROOT / "docs" / "analysis.md").read_text(encoding="utf-8")
    assert [n for n in FUNCTIONS if f"`{n}(" not in manual and f"`{n}`" not in manual] == []
