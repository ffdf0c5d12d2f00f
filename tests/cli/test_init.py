"""`zgollum init` on files as analysts have them, judged by what `check` finds in its analysis."""

import json
import re
from pathlib import Path

import awkward as ak
import h5py
import jsonschema
import numpy as np
import pandas as pd
import pytest
import uproot

import zgollum
from zgollum.cli import main
from zgollum.language.yaml_file import read_yaml


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def events(size=200, seed=0, **more):
    rng = np.random.default_rng(seed)
    return {"lep_pt": rng.exponential(30, size), "eta": rng.normal(size=size)} | {
        name: np.resize(value, size) for name, value in more.items()
    }


def write(path, columns):
    Path(path).parent.mkdir(exist_ok=True)
    if path.endswith(".root"):
        write_trees(path, tree=columns)
    elif path.endswith(".h5"):
        with h5py.File(path, "w") as file:
            file.update(columns)
    elif path.endswith(".parquet"):
        pd.DataFrame(columns).to_parquet(path)
    else:
        pd.DataFrame(columns).to_csv(path)
    return path


def write_trees(path, **trees):
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            file.mktree(name, columns)


def init(*arguments, output="analysis.yaml"):
    """Return the analysis, the yields and the observed events, once `check` has accepted it."""
    assert main(["init", *map(str, arguments), "-o", output]) == 0
    content, result = read_yaml(output), zgollum.check(output, progress=False)
    assert result.errors == ()
    (name,) = re.findall(r"\A# yaml-language-server: \$schema=(.*)", Path(output).read_text())
    jsonschema.validate(content, json.loads((Path(output).parent / name).read_text()))
    (region,) = result.regions.values()
    return content, {p: own.expected for p, own in region.processes.items()}, region.observed


@pytest.mark.parametrize("suffix", ["root", "parquet", "h5", "csv"])
def test_files_become_processes_and_data(suffix):
    files = [
        write(f"top_{k}.{suffix}", events(seed=k, weight=0.5, run=[1, 2], gen_pt=[3.0, 4.0]))
        for k in range(5)
    ]
    files.append(write(f"my_signal.{suffix}", events(100, 7, weight=0.1, gen_pt=[3.0, 5.0])))
    files.append(write(f"data_2018.{suffix}", events(77, 8)))
    content, yields, observed = init(*files, output="elsewhere/first.yaml")
    assert (yields, observed) == (pytest.approx({"top": 500, "my_signal": 10}), 77)
    assert content["processes"]["top"]["files"] == f"../top_*.{suffix}"
    assert content["features"] in (["lep_pt", "eta"], ["eta", "lep_pt"])
    assert content["parameters"] == {"mu": {"kind": "poi", "processes": ["my_signal"]}}


def test_only_the_parts_of_one_sample_are_joined():
    names = ["sig_500", "sig_1000", "a/nano_1", "a/nano_2", "b/nano_1", "a/w", "b/w"]
    names += [f"z_{k}" for k in range(4)]
    files = [write(f"{name}.parquet", events(seed=k)) for k, name in enumerate(names)]
    write("z_9.parquet", events())  # It is not given, so no glob may match it.
    yields = init(*files)[1]
    assert yields == dict.fromkeys(["sig_500", "sig_1000", "b", "a_w", "b_w"], 200) | {
        "a": 400,
        "z": 800,
    }
    assert "count as background: sig_1000" in re.sub(
        r"\n *#  ", "", Path("analysis.yaml").read_text()
    )


def nanoaod(path, size, **simulated):
    rng = np.random.default_rng(size)
    counts = rng.integers(0, 3, size)
    muons = {name: ak.unflatten(rng.random(counts.sum()), counts) for name in ("pt", "eta")}
    columns = {f"Other{k}": rng.random(size) for k in range(50)}
    columns |= {"Muon": ak.zip(muons), "MET_pt": rng.random(size), "luminosityBlock": counts}
    columns |= {name: np.full(size, value) for name, value in simulated.items()}
    runs = {"genEventSumw": np.array([1000.0])} if simulated else {"run": np.array([1])}
    write_trees(path, Events=columns, Runs=runs)
    return path


def test_generator_weights_get_a_marked_placeholder_and_the_sum_before_the_skim(capsys):
    content, yields, observed = init(
        nanoaod("tt.root", 100, genWeight=2.0), nanoaod("Muon.root", 9)
    )
    # 1 pb in 1000/pb, of which the skim has kept a fifth.
    assert (yields, observed) == ({"tt": pytest.approx(200)}, 9)
    assert set(content["features"]) == {
        *("count(Muon_pt)", "at(Muon_pt, 0, -999)", "at(Muon_eta, 0, -999)", "MET_pt")
    }
    text, printed = Path("analysis.yaml").read_text(), capsys.readouterr().out
    for key in ("luminosity", "weight", "cross_section", "sum_of_weights", "data", "mu"):
        (guess,) = re.findall(rf"# GUESS: (.*)\n(?: *#   .*\n)* *{key}:", text)
        assert guess in printed


def test_commands_warn_until_the_guesses_are_removed(capsys):
    init(write("a.csv", events()))
    assert main(["check", "analysis.yaml"]) == 0
    assert "still has 5 guess(es)" in capsys.readouterr().err
    path = Path("analysis.yaml")
    path.write_text(re.sub("# GUESS.*", "", path.read_text()))
    assert main(["check", "analysis.yaml"]) == 0
    assert "guess" not in capsys.readouterr().err


def test_an_analysis_given_as_an_option_warns_of_its_guesses_too(capsys):
    init(write("a.csv", events()))
    assert main(["validate", "missing.zg", "--analysis", "analysis.yaml"]) == 2
    said = capsys.readouterr().err
    assert "still has 5 guess(es)" in said and "missing.zg" in said


def test_trees_become_processes_and_the_commented_patterns_work():
    varied = events(weight=1.0, weight_up=1.1, weight_down=0.9)
    write_trees("all.root", sig=events(50, 1, weight=0.2), bkg=varied, bkg_JES__1up=varied)
    assert init("all.root")[1] == pytest.approx({"sig": 10, "bkg": 200})
    path = Path("analysis.yaml")
    assert "left out: bkg_JES__1up" in path.read_text()
    path.write_text(re.sub(r"# (\w+: \{kind|select:)", r"\1", path.read_text()))
    result = zgollum.check(path, progress=False)
    changes = result.regions["all_events"].processes["bkg"].changes
    assert result.passed and len(read_yaml(path)["parameters"]) == 5
    assert dict(changes["weight_shape"]) == pytest.approx({-1: -0.1, 1: 0.1})
    assert init("all.root", "--tree", "bkg_JES__1up", "--force")[1] == {"all": 200}


@pytest.mark.parametrize(
    ("name", "labels", "processes"),
    [
        ("is_signal", [0, 1], ["background", "signal"]),
        ("process", ["t'#\"t", "Z → ττ"], ["t_t", "Z"]),
        ("label", [3, 7], ["label_3", "label_7"]),
    ],
)
def test_a_column_of_labels_splits_a_sorted_table(name, labels, processes):
    write("table.parquet", events(60_000, **{name: np.repeat(labels, [59_000, 1_000])}))
    content, yields, _ = init("table.parquet")
    assert yields == dict(zip(processes, [59_000, 1_000], strict=True))
    assert name not in content["features"]


def test_groups_of_hdf5_become_processes_and_their_metadata_no_features():
    with h5py.File("all.h5", "w") as file:
        for name, size in (("signal", 30), ("top", 70)):
            file.create_group(name).update(events(size) | {"masses": [1.0, 2.0]})
    content, yields, _ = init("all.h5")
    assert (yields, content["features"]) == ({"signal": 30, "top": 70}, ["eta", "lep_pt"])


def test_odd_names_stay_text():
    odd = ["p T [GeV]", "a: b", "lambda", "pi", "true", "Δφ", 'it\'s "#1"', "a\nb: 1", "1st", "*x"]
    rng, files = np.random.default_rng(0), []
    for name in ("~ a: #1", "[x]{y}", "2 é", "null", "τ", "μ"):
        columns = {column: rng.random(20) for column in odd}
        columns |= {"text\nfeatures: 1": ["a"] * 20, "holes": [np.nan, 1.0] * 10, "fixed": [1] * 20}
        files.append(write(f"./{name}.parquet", columns))
    content, yields, _ = init(*files)
    assert yields == dict.fromkeys(
        ["a_1", "x_y", "process_2_e", "null", "process", "process_2"], 20
    )
    assert len(content["features"]) == len(odd) - 1  # `true` reads as the generator's truth.


def test_no_file_is_replaced_unasked(capsys):
    write("a.csv", events())
    for name in ("analysis.yaml", "zgollum.schema.json"):
        Path(name).write_text("mine")
        assert main(["init", "a.csv"]) == 2 and f"{name} exists" in capsys.readouterr().err
        assert {path.name for path in Path().iterdir()} == {"a.csv", name}
        assert Path(name).read_text() == "mine"
        Path(name).unlink()
    init("a.csv")
    Path("analysis.yaml").write_text("mine")
    assert main(["init", "--schema"]) == 0 and Path("analysis.yaml").read_text() == "mine"
    assert init("a.csv", "--force")[1] == {"a": 200}
    assert "Replaced analysis.yaml" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give either the event files"),
        (["b.csv"], "b.csv does not exist"),
        (["a.csv", "./a.csv"], "given twice"),
        (["a.csv", "-o", "a.csv", "--force"], "would overwrite the data"),
        (["a.csv", "-o", "a.json"], "end it in .yaml"),
        (["empty.csv"], "none of these files holds an event"),
        (["a.root", "--tree", "three"], "has no tree 'three'"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(arguments, message, capsys):
    files = [write("a.csv", events()), write("empty.csv", events(0)), write("a.root", events())]
    assert main(["init", *arguments]) == 2 and message in capsys.readouterr().err
    assert sorted(map(str, Path().iterdir())) == sorted(files)


def test_the_editors_schema_is_the_published_one():
    assert main(["init", "--schema"]) == 0
    written = json.loads(Path("zgollum.schema.json").read_text())
    del written["$comment"]
    assert written == json.loads(
        (Path(__file__).parents[2] / "data_schemas/analysis.json").read_text()
    )


def test_les_houches_events_keep_their_cross_section(reference_data):
    yields = init(reference_data / "smeft" / "smeftsim_VBFH-1.lhe.gz")[1]
    assert yields == {"smeftsim_VBFH": pytest.approx(3343, rel=0.02)}


def test_delphes_events_give_reconstructed_features(reference_data):
    content, yields, _ = init(reference_data / "root" / "uproot-issue513.root")
    assert yields == {"uproot_issue513": pytest.approx(1000)}
    assert {re.search(r"\((\w+)", own)[1] for own in content["features"]} == {"Jet"}
