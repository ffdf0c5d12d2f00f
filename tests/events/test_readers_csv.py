"""Tables in text, as people save them."""

import bz2
import gzip
import lzma
import pickle
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from zgollum.errors import DataError
from zgollum.events.readers import csv, open_sources

CLEAN = "pt,n,name,ok\n45.25,2,top,True\n1.234,0,z,False\n-2.5e-05,1,top,True\n"
EXPECTED = {
    "pt": [45.25, 1.234, -2.5e-05],
    "n": [2, 0, 1],
    "name": ["top", "z", "top"],
    "ok": [True, False, True],
}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(params=[20, 1 << 21], ids=["small blocks", "one block"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(csv, "_BLOCK_CHARACTERS", request.param)

    def read(content, columns=None, name="events.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        reader = pickle.loads(pickle.dumps(open_sources(path)[0]))
        columns = columns or reader.columns
        chunks = list(reader.chunks(columns, 2))
        assert [rows for _, rows, _ in reader.chunks([], 2)] == [chunk.rows for chunk in chunks]
        assert all(chunk.rows <= 2 for chunk in chunks)
        parts = sorted(c[:2] for i in range(3) for c in reader.chunks(columns, 2, (i, 3)))
        assert parts == [chunk[:2] for chunk in chunks]
        return {n: [x for *_, chunk in chunks for x in chunk[n].tolist()] for n in columns}

    return read


FORMS = {
    "clean": CLEAN,
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "code page in a title": ("Données\n" + CLEAN).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "# " + CLEAN.replace(",", "   "),
    "spaces": CLEAN.replace(",", " , "),
    "decimal commas": SEMICOLONS,
    "declared": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "title": "Run 2, selected events\nLuminosity,138\n\n" + CLEAN,
    "padded title": "Events;;;\n;;;\n" + SEMICOLONS + ";;;\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n"),
    "comments": "# by a script\n#" + CLEAN + "# end\n",
    "index": pd.DataFrame(EXPECTED).to_csv(),
    "separator after rows": CLEAN.replace("e\n", "e,\n"),
    "separator after header": CLEAN.replace("ok", "ok,"),
    "signs": CLEAN.replace("45", "+45").replace("-2", "\u22122").replace("True", "TRUE"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_clean_result(form, read):
    assert read(FORMS[form]) == EXPECTED


def test_zip(read, tmp_path):
    path = tmp_path / "made.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("events.csv", CLEAN)
        archive.writestr("__MACOSX/._events.csv", "")
    assert read(path.read_bytes(), name="events.zip") == EXPECTED
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("more.csv", CLEAN)
    with pytest.raises(DataError, match="holds 2 files"):
        read(path.read_bytes(), name="events.zip")


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zstd"])
def test_truncated_compression(form, read):
    with pytest.raises(DataError, match=r"events\.csv\.gz .*truncated"):
        read(FORMS[form][:-6], name="events.csv.gz")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;y\n" + "1;\n" * 30 + "2,5;a\n", {"x": [1] * 30 + [2.5], "y": [""] * 30 + ["a"]}),
        ("x\n1,5\n2\n", {"x": [1.5, 2]}),
        ("jet pt\n1.5\n2\n", {"jet pt": [1.5, 2]}),
        ("Title\nx,y\n1,2\n", {"x": [1], "y": [2]}),
        ("Title,\n,x\n0,2\n", {"x": [2]}),
        ("x,2016\n1,2\n", {"x": [1], "2016": [2]}),
        ("x,2016\na,2\nb,3\n", {"x": ["a", "b"], "2016": [2, 3]}),
        ("a,b\nNA,top\nz,None\n", {"a": ["NA", "z"], "b": ["top", "None"]}),
        ("event,x\n9007199254740993,1\n", {"event": [9007199254740993], "x": [1]}),
        ('x,y\n1,"a' + "\nb" * 20 + '"\n2,c\n', {"x": [1, 2], "y": ["a" + "\nb" * 20, "c"]}),
        ("x,y\n1,a;b\n2,c;d\n", {"x": [1, 2], "y": ["a;b", "c;d"]}),
        ("pt, GeV;eta, rad;n\n1,5;2,5;1\n", {"pt, GeV": [1.5], "eta, rad": [2.5], "n": [1]}),
        ("x,y\n", {"x": [], "y": []}),
    ],
)
def test_small_tables(content, expected, read):
    assert read(content) == expected


def test_missing_values_and_empty_files(read):
    assert (
        repr(read("x,b\n1,\n,True\nNA,False\n")) == "{'x': [1.0, nan, nan], 'b': [nan, 1.0, 0.0]}"
    )
    assert repr(read('x\n1\n""\n2\n')) == "{'x': [1.0, nan, 2.0]}"
    assert read("", ["x"]) == {"x": []}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x,y\n1.5,2\n"1,234",2\n', "line 3: '1,234' in column 'x' is ambiguous"),
        ("x;y\n1.234;2\n", "line 2: '1.234' in column 'x' is ambiguous"),
        ("x;y\n1,234;2\n", "line 2: '1,234' in column 'x' is ambiguous"),
        ("x;y\n1.234;2,5\n", "line 2: '1.234' in column 'x' is ambiguous"),
        ("x;y\n1.234,5;2,5\n", "line 2: '1.234,5' .* without thousands marks"),
        ("x,y\n1,2\n\n3\n4,5\n", "line 4: '3' has 1 values and the header has 2"),
        ("x,y\n1,5,2,5\n", "line 2: .* has 4 values"),
        ("x,y\n1.5\n2.5,3\n4.5,3\n", "line 2: .* has 1 values"),
        ("x,y\n" + "1,2\n" * 30 + "oops,2\n", "line 32: 'oops' in column 'x' is text"),
        ("x,y\nGeV,GeV\n1,2\n", "line 2: 'GeV' in column 'x' is text"),
        ("x,y\nTrue,2\nmaybe,2\n", "line 3: 'maybe' .* neither True nor False"),
        ('x,y\n1,"a\n2,b\n', "line 2: .* Check its quotes"),
        ("1.5,2\n3,4\n", "line 1: expected column names"),
        ("x,x\n1,2\n", "2 columns named 'x'"),
        (",x\n0,1\n1,2\nTotal,3\n", "line 4: the row 'Total' is a summary"),
        ("y,x\n1,2\n#3,4\n", "line 3: .* may be a comment"),
        ("x,y\ncafé,1\n".encode("cp1252"), "line 2: .* unknown code page"),
        (b"\x93NUMPY\x01\x00", "binary data"),
    ],
)
def test_doubtful_files_are_refused(content, message, read):
    with pytest.raises(DataError, match=rf"events\.csv.*{message}"):
        read(content, ["x"])


def test_a_name_in_a_code_page_matters_only_when_used(read):
    content = "x,größe\n1,2\n".encode("cp1252")
    assert read(content, ["x"]) == {"x": [1]}
    with pytest.raises(DataError, match="unknown code page"):
        read(content, ["größe"])


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ",")])
def test_floats_are_exact(separator, mark, read):
    rng = np.random.default_rng(3)
    values = rng.normal(size=200) * 10.0 ** rng.integers(-300, 300, 200)
    frame = pd.DataFrame({"x": values, "y": rng.normal(size=200)})
    assert read(frame.to_csv(sep=separator, decimal=mark)) == frame.to_dict("list")
