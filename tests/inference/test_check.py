import subprocess
import sys

import exact
import numpy as np
import pandas as pd
import pytest
import yaml

import zgollum
from zgollum.cli import main

LUMI = {"kind": "lognormal", "size": 0.1}


@pytest.fixture
def tables():
    found = {name: pd.DataFrame(own) for name, own in exact.simulation(2000, negative=0.1).items()}
    return {**found, "data": pd.DataFrame(exact.observe({}, np.random.default_rng(0)))}


@pytest.fixture
def write(tables, tmp_path):
    def write(**changes):
        for name, table in tables.items():
            table.to_parquet(tmp_path / f"{name}.parquet", row_group_size=1000)
        content = exact.analysis({name: f"{name}*.parquet" for name in exact.MEANS})
        content["data"] = {"files": "data.parquet"}
        (tmp_path / "a.yaml").write_text(yaml.safe_dump({**content, **changes}, sort_keys=False))
        return str(tmp_path / "a.yaml")

    return write


def has(messages, *parts):
    return sum(all(part in message for part in parts) for message in messages) == 1


def test_counts_equal_direct_sums(tables, write):
    result = zgollum.check(write())
    assert result.passed and result.warnings == ()
    for name, cut in (
        ("signal", "z < 0.7"),
        ("sideband", "0.7 <= z < 0.9"),
        ("control", "z >= 0.9"),
    ):
        assert result.regions[name].observed == len(tables["data"].query(cut))
        for process, count in result.regions[name].processes.items():
            w = tables[process].query(cut).w
            expected = w.sum(), len(w), w.sum() ** 2 / (w**2).sum(), (w < 0).mean()
            assert tuple(count.model_dump(exclude={"changes"}).values()) == pytest.approx(expected)


def test_every_problem_is_listed(tables, write, tmp_path):
    tables["sig2"] = tables["sig"].rename(columns={"x": "X"}).drop(columns="y")
    tables["sig3"] = tables["sig"].drop(columns="w").assign(x=[[1.0]] * 500)
    tables["sig"].loc[:4, "x"] = np.nan
    tables["top"].loc[:2, "w"] = np.inf
    tables["data"] = tables["data"].drop(columns="z")
    (tmp_path / "sig4.parquet").write_text("not events")
    (tmp_path / "sig5.parquet").touch()
    tables["sig"].loc[:4, "z"] = 0.1
    result = zgollum.check(write())
    expected = [
        ("sig2.parquet", "no column 'x'", "Did you mean 'X'"),
        ("sig2.parquet", "no column 'y'"),
        ("sig3.parquet", "no column 'w'"),
        ("sig3.parquet", "feature 'x' is jagged"),
        ("sig4.parquet", "cannot be read as Parquet"),
        ("sig5.parquet", "0 bytes"),
        ("sig.parquet", "feature 'x' is NaN or infinite in 5 event"),
        ("top.parquet", "the weight (column w) is NaN or infinite in 3 event"),
        ("data.parquet", "no column 'z'"),
    ]
    assert [parts for parts in expected if not has(result.errors, *parts)] == []
    assert len(result.errors) == len(expected)
    # A yield from only some of the files would look right.
    signal = result.regions["signal"]
    assert signal.processes["sig"] is None and signal.observed is None
    assert signal.processes["bkg"].events == (tables["bkg"].z < 0.7).sum()
    assert "not read" in str(result) and "all processes" not in str(result)


def test_damage_deep_in_a_file_does_not_hide_the_next_file(tables, write, tmp_path):
    for name in ("one", "two"):
        text = pd.concat([tables["bkg"]] * 2).to_csv(index=False)
        (tmp_path / f"{name}.csv").write_text(text + "1,oops,0.5,1\n")
    processes = {name: {"files": f"{name}.parquet", "weight": "w"} for name in exact.MEANS}
    processes["bkg"]["files"] = ["one.csv", "none*.csv", "two.csv"]
    errors = zgollum.check(write(processes=processes)).errors
    assert has(errors, "one.csv", "oops") and has(errors, "two.csv", "oops")
    assert has(errors, "No file matches", "none*.csv") and len(errors) == 3


def test_base_points_are_read(write):
    parameters = {
        "far": {"kind": "shape", "processes": "top", "shift": {"x": "sqrt(x * x + far)"}},
        "flip": {"kind": "shape", "processes": "bkg", "weights": {1: "-w"}},
        "gen": {"kind": "shape", "processes": "sig", "files": {1: "absent.parquet"}},
        "typo": {"kind": "shape", "processes": "top", "shift": {"xx": "x + typo"}},
    }
    errors = zgollum.check(write(parameters=parameters)).errors
    assert has(errors, "top.parquet", "feature 'x' at far = -3 is NaN")
    assert has(errors, "absent.parquet does not exist") and has(errors, "no column 'xx'")
    errors = zgollum.check(write(parameters={"flip": parameters["flip"]})).errors
    assert has(errors, "bkg in signal at flip = 1") and has(errors, "bkg in control at flip = 1")


def test_overlapping_regions_are_still_counted(tables, write):
    regions = {
        name: {"kind": "counting", "select": f"z > {z}"} for name, z in (("a", 0), ("b", 0.5))
    }
    result = zgollum.check(write(regions=regions, parameters={"lumi": LUMI}))
    assert len(result.errors) == 1 and "regions a and b overlap" in result.errors[0]
    assert result.regions["b"].processes["top"].events == (tables["top"].z > 0.5).sum()


def test_a_region_cut_on_a_classifier_is_counted_before_that_cut(tables, write):
    cuts = {"a": "z < 0.5", "b": "net.top > 0.5", "c": "net.top <= 0.5"}
    regions = {name: {"kind": "counting", "select": cut} for name, cut in cuts.items()}
    result = zgollum.check(write(regions=regions, classifiers={"net": {"select": "z >= 0.5"}}))
    assert result.passed and result.regions["a"].classifiers == ()
    for region in (result.regions["b"], result.regions["c"]):
        assert region.classifiers == ("net",)
        assert region.processes["top"].expected == pytest.approx(
            tables["top"].query("z >= 0.5").w.sum()
        )
        assert region.observed == (tables["data"].z >= 0.5).sum()
    assert "Region b, before its cut on the classifier net" in str(result)


def test_warnings_leave_the_status_at_zero(tables, write, tmp_path, capsys):
    tables["data"] = tables["data"].query("z < 0.9").eval("x = 1000 * x")
    tables["top"].loc[:1, "w"] = np.nan
    assert main(["check", write(drop_invalid=True), "--json", str(tmp_path / "r.json")]) == 0
    result = zgollum.CheckResult.model_validate_json((tmp_path / "r.json").read_text())
    assert has(result.warnings, "x lies far outside") and has(result.warnings, "2 event", "dropped")
    assert has(result.warnings, "no observed event falls in control") and len(result.warnings) == 3
    assert capsys.readouterr() == (f"{result}\n", "")


def test_an_empty_file_among_many_is_pointed_out(tables, write):
    tables["sig2"] = tables["sig"][:0]
    result = zgollum.check(write())
    assert result.passed and has(result.warnings, "sig2.parquet holds no events")


def test_faults_in_the_analysis_are_listed(write, capsys):
    path = write(chunk_size=0, regions={"a": {"kind": "countng"}})
    assert main(["check", path]) == 2
    lines = capsys.readouterr().err.splitlines()
    assert has(lines, "regions.a.kind", "'counting'") and has(lines, "chunk_size")
    assert (
        main(["check", path, "--json", path]) == 2 and "would overwrite" in capsys.readouterr().err
    )


def test_it_loads_neither_tensorflow_nor_zfit(write):
    code = "import sys, zgollum; assert zgollum.check(sys.argv[1]).passed; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, write()], text=True).split()
    assert "pyarrow" in modules and not {"tensorflow", "zfit"} & set(modules)
