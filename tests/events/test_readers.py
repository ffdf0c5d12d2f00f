"""Every format gives the same columns, and bad sources get a clear error."""

import hashlib
import pickle
import subprocess
import sys

import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot

from zgollum.errors import DataError
from zgollum.events.readers import gollum_layout, open_sources

ROWS = 3000
_rng = np.random.default_rng(1)
TABLE = {
    "pt": _rng.exponential(40, ROWS).astype(np.float32),
    "weight": _rng.normal(1, 2, ROWS),
    "n_jets": _rng.integers(0, 5, ROWS, dtype=np.int32),
    "passed": _rng.random(ROWS) < 0.5,
}
NESTED = ak.Array(
    [
        {"met": {"pt": 1.5, "phi": 0.5}, "jet": [{"pt": 3.0}, {"pt": 2.0}], "name": "top"},
        {"met": {"pt": 2.5, "phi": -1.0}, "jet": [], "name": "z"},
        {"met": {"pt": 3.5, "phi": 2.0}, "jet": [{"pt": 9.0}], "name": "top"},
    ]
)


def read(source, columns=None, size=1000, tree=None):
    (reader,) = open_sources(source, tree=tree)
    columns = reader.columns if columns is None else columns
    chunks = [chunk for *_, chunk in reader.chunks(columns, size)]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in columns}


def records(table):
    return pd.DataFrame(table).to_records(index=False)


def write(kind, path, table):
    if kind in ("ttree", "rntuple"):
        with uproot.recreate(path) as file:
            make = file.mktree if kind == "ttree" else file.mkrntuple
            tree = make("dir/events", {name: array.dtype for name, array in table.items()})
            for start in range(0, len(table["pt"]), 700):
                tree.extend({name: array[start : start + 700] for name, array in table.items()})
    elif kind == "parquet":
        pq.write_table(pa.table(table), path, row_group_size=700)
    else:
        with h5py.File(path, "w") as file:
            if kind == "compound":
                file["events"] = records(table)
            for name, array in table.items() if kind == "group" else ():
                file[f"events/{name}"] = array.astype(array.dtype.newbyteorder(">"))
    return path


FILES = ["ttree", "rntuple", "parquet", "group", "compound"]
MEMORY = {"dict": dict, "frame": pd.DataFrame, "arrow": pa.table, "ak": ak.Array, "np": records}


def make(kind, folder, table):
    # No suffix: these formats are known by their content.
    return MEMORY[kind](table) if kind in MEMORY else write(kind, folder / "a:b", table)


@pytest.mark.parametrize("kind", [*FILES, *MEMORY])
def test_every_format_gives_the_stored_columns(kind, tmp_path):
    source = make(kind, tmp_path, TABLE)
    (reader,) = open_sources(source)
    assert set(reader.columns) == set(TABLE)
    reader = pickle.loads(pickle.dumps(reader))
    for size in (333, 700, 10**9):
        chunks = list(reader.chunks(["weight", "pt", "passed", "n_jets", "pt"], size))
        assert all(0 < rows == len(chunk["pt"]) <= size for _, rows, chunk in chunks)
        assert sum(rows for _, rows, _ in reader.chunks([], size)) == ROWS
        for name, expected in TABLE.items():
            assert chunks[0].arrays[name].dtype == expected.dtype
            found = np.concatenate([chunk[name] for *_, chunk in chunks])
            np.testing.assert_array_equal(found, expected, strict=True)
    with pytest.raises(DataError, match=r"has no column 'wieght'.*Did you mean 'weight'"):
        read(source, ["wieght"])


@pytest.mark.parametrize("kind", [*FILES, "dict"])
@pytest.mark.parametrize(("size", "count"), [(333, 2), (333, 5), (700, 3), (50, 64), (10**9, 4)])
def test_the_parts_of_a_table_hold_each_row_once(kind, size, count, tmp_path):
    (reader,) = open_sources(make(kind, tmp_path, TABLE))
    for columns in (["pt"], []):
        chunks = [c for index in range(count) for c in reader.chunks(columns, size, (index, count))]
        assert [row for c in chunks for row in range(c.first, c.first + c.rows)] == [*range(ROWS)]
        for first, rows, arrays in chunks if columns else ():
            np.testing.assert_array_equal(arrays["pt"], TABLE["pt"][first : first + rows])


def test_a_part_reads_only_its_own_rows(tmp_path):
    path = write("parquet", tmp_path / "a.parquet", TABLE)
    start = pq.read_metadata(path).row_group(0).column(list(TABLE).index("pt")).data_page_offset
    content = bytearray(path.read_bytes())
    content[start : start + 40] = bytes(40)
    path.write_bytes(content)
    (reader,) = open_sources(path)
    with pytest.raises(DataError, match="cannot be read as Parquet"):
        list(reader.chunks(["pt"], 700, (0, 2)))
    last = list(reader.chunks(["pt"], 700, (1, 2)))[-1]
    np.testing.assert_array_equal(last.arrays["pt"], TABLE["pt"][last.first :])


@pytest.mark.parametrize("kind", [*FILES, *MEMORY])
def test_an_empty_table_needs_no_columns(kind, tmp_path):
    (reader,) = open_sources(make(kind, tmp_path, {n: a[:0] for n, a in TABLE.items()}))
    for columns in ([], ["pt"], ["absent"]):
        assert list(reader.chunks(columns, 10)) == []


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_truncated_files_are_refused(kind, share, tmp_path):
    path = write(kind, tmp_path / "cut", TABLE)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(DataError, match=r"cut cannot be read as .*truncated"):
        read(path)


def test_damage_that_shows_only_while_reading(tmp_path):
    path = write("ttree", tmp_path / "a.root", TABLE)
    with uproot.open(path) as file:
        start = int(file["dir/events/n_jets"].member("fBasketSeek")[3])
    content = bytearray(path.read_bytes())
    content[start + 120 : start + 160] = bytes(40)
    path.write_bytes(content)
    chunks = open_sources(path)[0].chunks(["n_jets"], 700)
    assert next(chunks).rows == 700
    with pytest.raises(DataError, match=r"a\.root cannot be read as ROOT"):
        list(chunks)
    np.testing.assert_array_equal(read(path, ["pt"])["pt"], TABLE["pt"])


@pytest.mark.parametrize("kind", ["ak", "arrow", "parquet", "rntuple"])
def test_nested_records_have_dotted_names(kind, tmp_path):
    source = {"ak": NESTED, "arrow": pa.Table.from_pylist(NESTED.tolist())}.get(
        kind, tmp_path / "a"
    )
    if kind == "parquet":
        ak.to_parquet(NESTED, source)
    if kind == "rntuple":
        with uproot.recreate(source) as file:
            file.mkrntuple("events", NESTED)
    found = read(source, size=2)
    assert {name: array.tolist() for name, array in found.items()} == {
        "met.pt": [1.5, 2.5, 3.5],
        "met.phi": [0.5, -1.0, 2.0],
        "jet.pt": [[3.0, 2.0], [], [9.0]],
        "name": ["top", "z", "top"],
    }
    assert str(found["jet.pt"].type) == "3 * var * float64"
    assert isinstance(found["met.pt"], np.ndarray)
    assert (found["name"] == "top").tolist() == [True, False, True]


@pytest.mark.parametrize("kind", ["dict", "frame", "nullable", "arrow", "ak", "parquet"])
def test_missing_values(kind, tmp_path):
    table = {"n": [1, None], "b": [None, True], "s": ["a", None], "v": [[1, None], None]}
    if kind == "parquet":
        source = write(kind, tmp_path / "a", table)
    elif kind == "nullable":
        source = pd.DataFrame(table).astype({"n": "Int32", "b": "boolean", "s": "category"})
    else:
        source = MEMORY[kind](table)
    found = read(source)
    np.testing.assert_array_equal(found["n"], [1, np.nan])
    np.testing.assert_array_equal(found["b"], [np.nan, 1])
    assert found["s"].tolist() == ["a", ""]
    assert repr(found["v"].tolist()) == "[[1.0, nan], []]"


def test_masked_and_fixed_size_columns(tmp_path):
    grid = np.arange(6.0).reshape(3, 2)
    found = read({"m": np.ma.array([1, 2, 3], mask=[0, 1, 0]), "grid": grid}, size=2)
    np.testing.assert_array_equal(found["m"], [1, np.nan, 3])
    stored = write(
        "parquet", tmp_path / "a", {"grid": pa.array(list(grid), pa.list_(pa.float64(), 2))}
    )
    for array in (found["grid"], read(stored, size=2)["grid"]):
        assert isinstance(array, ak.Array)
        assert array.tolist() == grid.tolist()


def test_a_data_frame_is_not_copied():
    frame = pd.DataFrame(TABLE)
    ((*_, chunk),) = open_sources(frame)[0].chunks(["pt"], ROWS)
    assert np.shares_memory(chunk["pt"], frame["pt"].to_numpy())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"x": [1, 2], "y": [1]}, "'x' has 2 rows and 'y' has 1"),
        ({"x": [1, "a"]}, "Column 'x' of the mapping of arrays cannot be used"),
        ({"x": 1.0}, "one entry for each event"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "2 columns named 'x'"),
        (np.zeros((3, 2)), "no column names"),
        (ak.Array([1, 2]), "no column names"),
        (None, "type NoneType"),
        ([], "is empty"),
    ],
)
def test_bad_tables(source, message):
    with pytest.raises(DataError, match=message):
        read(source, ["x"])


def test_fingerprints(tmp_path):
    path = write("parquet", tmp_path / "a", TABLE)
    assert open_sources(path)[0].fingerprint([]) == hashlib.sha256(path.read_bytes()).hexdigest()

    def of(table):
        return open_sources(table)[0].fingerprint(["x"])

    assert of({"x": [1.0, 2.0]}) == of(pd.DataFrame({"y": [0, 0], "x": [1.0, 2.0]}))
    columns = [[1.0, 2.0], [2.0, 1.0], [[1.0], [2.0]], [[1.0, 2.0], []], ["a", "bc"], ["ab", "c"]]
    assert len({of({"x": column}) for column in columns}) == len(columns)


def test_globs_and_paths(tmp_path):
    folder = tmp_path / "run[1]"
    folder.mkdir()
    b, a, odd = (write("parquet", folder / n, TABLE) for n in ("b.pq", "a.pq", "[ab].pq"))
    assert [reader.path for reader in open_sources(folder / "?.pq")] == [a, b]
    assert [reader.path for reader in open_sources([odd, TABLE])] == [odd, None]
    (folder / "link").symlink_to(a)
    for source, message in [
        (folder / "*.root", r"No file matches .*\*\.root"),
        (folder / "a.pqq", "does not exist. Did you mean 'a.pq'"),
        ([a, folder / "*.pq"], r"a\.pq is given twice"),
        ([a, folder / "link"], "given twice"),
        (folder, "is a folder, and holds link"),
        (f"{a}:events", "as `tree`"),
    ]:
        with pytest.raises(DataError, match=message):
            open_sources(source)


@pytest.mark.parametrize("name", ["a.root", "a.parquet", "a.h5", "a.root.gz", "a.xlsx"])
@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>"])
def test_wrong_formats_are_refused(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DataError, match=name):
        read(tmp_path / name)


def test_arrays_need_no_other_library():
    code = (
        "import sys, numpy; from zgollum.events.readers import open_sources;"
        "list(open_sources({'x': numpy.ones(3)})[0].chunks(['x'], 2));"
        "print({'pandas', 'awkward', 'uproot', 'pyarrow', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_root_cycles_and_choice_of_tree(tmp_path):
    path = tmp_path / "a.root"
    with uproot.recreate(path) as file:
        file.mktree("events", {"x": np.array([1.0])})
        file.mktree("events", {"x": np.array([2.0, 3.0])})
    assert read(path)["x"].tolist() == [2, 3]
    with uproot.update(path) as file:
        file.mktree("meta/runs", {"Jet.PT": ak.Array([[1.0], []])})
    assert read(path, tree="meta/runs")["Jet.PT"].tolist() == [[1], []]
    with pytest.raises(DataError, match="several trees: events, meta/runs"):
        read(path)
    with pytest.raises(DataError, match="Did you mean 'events'"):
        read(path, tree="Events")


def test_nanoaod_is_the_same_as_ttree_and_rntuple(reference_data):
    columns = ["genWeight", "nMuon", "Muon_pt", "Jet_eta", "HLT_IsoMu24"]
    ttree = read(reference_data / "root/nano_dy.root", columns, 17, "Events")
    rntuple = read(reference_data / "root/nano_dy_rntuple.root", columns, 17)
    assert all(ttree[name].tolist() == rntuple[name].tolist() for name in columns)
    assert ttree["genWeight"].sum() == pytest.approx(578_762, abs=1)
    (empty,) = open_sources(reference_data / "root/nano_dy_empty.root")
    assert list(empty.chunks(columns, 10)) == []


def test_delphes_and_collision_files(reference_data):
    delphes = read(reference_data / "root/uproot-issue513.root", ["Jet.PT", "Jet_size"], 4)
    assert ak.num(delphes["Jet.PT"]).tolist() == delphes["Jet_size"].tolist()
    readers = open_sources(reference_data / "cms_htautau/Run2012*.root")
    assert sum(rows for reader in readers for _, rows, _ in reader.chunks(["mt_1"], 5000)) == 34_744


def write_matrix(path, matrix, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=matrix).attrs.update(attributes)
    return path


@pytest.mark.parametrize("names", [["b", "a"], np.array([b"b", b"a"]), "b, a", '["b", "a"]'])
def test_hdf5_matrix_with_names(names, tmp_path):
    found = read(write_matrix(tmp_path / "a.h5", [[1, 2], [3, 4]], columns=names))
    assert {name: array.tolist() for name, array in found.items()} == {"b": [1, 3], "a": [2, 4]}


def test_hdf5_matrix_without_fitting_names(tmp_path):
    for width in (3, 30):
        with pytest.raises(DataError, match="no column names"):
            read(write_matrix(tmp_path / "a.h5", np.full((4, width), 0.3)))
    with pytest.raises(DataError, match="3 columns and 2 names"):
        read(write_matrix(tmp_path / "a.h5", np.ones((2, 3)), columns=["a", "b"]))


def test_hdf5_groups(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["signal/name"] = ["top", "z"]
        file["signal/sum"] = [1.0]
        file["signal/met"] = records({"pt": [5.0, 6.0]})
        file.create_dataset("signal/jets", (2,), h5py.vlen_dtype("f4"))[0] = [1, 2]
        file.create_group("frame").attrs["pandas_type"] = "frame"
        file["frame/block0_values"] = np.ones((2, 2))
    found = read(path, ["name", "jets", "met.pt"], tree="signal")
    assert [array.tolist() for array in found.values()] == [["top", "z"], [[1, 2], []], [5, 6]]
    for tree, message in [("signal", "differ in length"), ("sgnal", "mean"), ("frame", "HDFStore")]:
        with pytest.raises(DataError, match=message):
            read(path, tree=tree)
    with h5py.File(path, "a") as file:
        del file["frame"]
    with pytest.raises(DataError, match="several tables"):
        read(path)


def test_gollum_layout(tmp_path):
    matrix = np.tile(np.arange(30, dtype=np.float32), (4, 1))
    matrix[:, 29] = [2, 0, 1, 3]
    found = read(write_matrix(tmp_path / "a.h5", matrix), size=3)
    expected = {"PRI_had_pt": 3, "PRI_met": 14, "DER_pt_ratio_lep_had": 25, "weights": 28}
    assert {name: found[name][0] for name in expected} == expected
    assert found["detailed_labels"].tolist() == ["ttbar", "htautau", "ztautau", "diboson"]
    assert found["labels"].tolist() == [0, 1, 0, 0]


def test_gollum_layout_follows_the_order_of_the_challenge(reference_data):
    names = pq.read_schema(reference_data / "challenge/FAIR_Universe_HiggsML_data.parquet").names
    features = [name for name in names if name.startswith(("PRI_", "DER_"))]
    assert [gollum_layout.POSITIONS[name] for name in features] == list(range(28))
