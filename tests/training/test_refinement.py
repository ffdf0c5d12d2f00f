import copy
import shutil
import signal
import subprocess
import sys
import time

import exact
import inside
import numpy as np
import pandas as pd
import pytest
import yaml

import zgollum
from zgollum.cli import main
from zgollum.training.tasks import runner as tasks


def train(content, **options):
    return zgollum.train(content, progress=False, **options)


def weights(model):
    """Return the bytes of every network layer."""
    return {
        layer.tobytes()
        for region in inside.surrogate(model).unbinned.values()
        for part in (*region.ratio.stages, *region.ratio.shapes)
        for ensemble in part.networks
        for network in ensemble
        for layer in network.layers
    }


def without(content, *paths):
    content = copy.deepcopy(content)
    for section, name in paths:
        del content[section][name]
    return content


@pytest.mark.parametrize(
    ("paths", "new_networks"),
    [
        ([("parameters", "tilt")], 1),
        # The paper's refined ratio: one classifier and one parametric network.
        ([("processes", "top"), ("parameters", "top_rate")], 2),
        ([("regions", "sideband")], 0),
    ],
    ids=["group", "process", "region"],
)
def test_a_refined_model_keeps_its_networks_and_agrees_with_a_fresh_one(
    model, data, paths, new_networks
):
    start = train(without(model.analysis, *paths), reuse=model)
    refined = train(model.analysis, reuse=start)
    assert weights(start) <= weights(refined)
    before, after = (inside.surrogate(m).regions["signal"].ratio for m in (start, refined))
    assert len(after.stages + after.shapes) - len(before.stages + before.shapes) == new_networks
    assert any(note.startswith("reused in signal") for note in refined.provenance["notes"])
    ours, fresh = (zgollum.fit(m.loss(data)).parameters["mu"] for m in (refined, model))
    assert ours.value == pytest.approx(fresh.value, abs=0.15 * fresh.error)
    assert ours.error == pytest.approx(fresh.error, rel=0.03)


def test_a_changed_rate_trains_nothing(study, model, tmp_path):
    content = model.analysis
    content["parameters"]["lumi"]["size"] = {"down": -0.05, "up": 0.1}
    (tmp_path / "new.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    code = "import sys; from zgollum.cli import main; main(sys.argv[1:])\n"
    code += "print('tensorflow' in sys.modules)"
    command = [
        "train",
        tmp_path / "new.yaml",
        "-o",
        tmp_path / "new.zg",
        "--reuse",
        study / "model.zg",
    ]
    output = subprocess.run(
        [sys.executable, "-c", code, *command], capture_output=True, text=True
    ).stdout
    assert "reused in signal: everything" in output and output.endswith("False\n")
    changed, nominal = zgollum.load(tmp_path / "new.zg"), model.expected_yields()["signal"]["bkg"]
    assert weights(changed) == weights(model)
    for value, factor in ((-2, 0.95**2), (-1, 0.95), (0, 1), (1, 1.1)):
        assert changed.expected_yields({"lumi": value})["signal"]["bkg"] == pytest.approx(
            factor * nominal
        )


@pytest.fixture
def folder(tmp_path):
    for name, columns in exact.simulation(8000).items():
        pd.DataFrame(columns).to_parquet(tmp_path / f"{name}.parquet")
    content = exact.analysis({name: f"{name}.parquet" for name in exact.MEANS}, **exact.QUICK)
    (tmp_path / "analysis.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    return tmp_path


def test_a_changed_input_file_is_noticed(folder):
    first = train(folder / "analysis.yaml", cache=folder / "cache")
    table = pd.read_parquet(folder / "top.parquet")
    table.assign(w=2 * table.w).to_parquet(folder / "top.parquet")
    second = train(folder / "analysis.yaml", cache=folder / "cache", reuse=first)
    top = [m.expected_yields()["signal"]["top"] for m in (first, second)]
    assert top[1] == pytest.approx(2 * top[0], rel=1e-3)
    assert (
        "shift of sig" in second.provenance["notes"][0]
        and "top" not in second.provenance["notes"][0]
    )


def test_a_killed_training_goes_on_and_ends_alike(folder, capsys):
    command = ["train", str(folder / "analysis.yaml"), "-o", str(folder / "model.zg"), "-q"]
    (folder / "model.zg").write_bytes(b"an older model")
    with subprocess.Popen([sys.executable, "-m", "zgollum", *command]) as process:
        while process.poll() is None and len(list(folder.glob("model.zg.tasks/*.task"))) < 6:
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    assert (folder / "model.zg").read_bytes() == b"an older model"
    next(folder.glob("model.zg.tasks/*.task")).write_bytes(b"PK cut short")
    assert main(command) == 0
    assert "resumed" in capsys.readouterr().out and not (folder / "model.zg.tasks").exists()
    resumed, fresh = zgollum.load(folder / "model.zg"), train(folder / "analysis.yaml")
    assert weights(resumed) == weights(fresh)
    assert resumed.expected_yields({"shift": 1}) == fresh.expected_yields({"shift": 1})


def test_a_full_disk_loses_nothing(folder, study, capsys, monkeypatch):
    shutil.copy(study / "model.zg", folder / "model.zg")
    command = ["train", str(folder / "analysis.yaml"), "-o", str(folder / "model.zg"), "-q"]

    def full(*args, **kwargs):
        raise OSError(28, "No space left on device")

    for target, name in (
        (tasks.np, "savez"),
        (zgollum.surrogate.archive.zipfile.ZipFile, "writestr"),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(target, name, full)
            assert main(command) == 2
        assert "No space left on device" in capsys.readouterr().err
        assert (folder / "model.zg").read_bytes() == (study / "model.zg").read_bytes()
        assert not list(folder.rglob("*.part"))
    monkeypatch.setattr(tasks.Runner, "_keep", full)
    assert main(command) == 0, "every task was kept, so none may run again"


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_trains_the_same_model(folder):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
    }
    with distributed.LocalCluster(**options) as cluster:
        remote = train(folder / "analysis.yaml", cluster=cluster)
    local = train(folder / "analysis.yaml")
    assert weights(remote) == weights(local)
    assert np.allclose(
        *(list(m.expected_yields({"shift": 1})["signal"].values()) for m in (remote, local)),
        rtol=1e-12,
    )


def test_a_python_shift_is_known_by_what_it_does(tmp_path):
    content, sizes = exact.analysis(exact.simulation(2000)), []
    del content["regions"]["signal"], content["parameters"]["tilt"]
    content["parameters"]["shift"]["shift"] = lambda events, value: {
        "y": events["y"] + sizes[-1] * value
    }
    changes = []
    for size in (0.05, 0.1):
        sizes.append(size)
        bins = inside.surrogate(train(content, cache=tmp_path)).regions["sideband"]
        changes.append(np.abs(bins.coefficients).sum())
    assert changes[1] > 1.5 * changes[0]


def test_another_luminosity_or_cross_section_trains_nothing(tmp_path):
    def content(luminosity, signal=1.0):
        found = exact.analysis(tables, **exact.QUICK) | {"luminosity": luminosity}
        for name, process in found["processes"].items():
            process["cross_section"] = exact.YIELDS[name] * (signal if name == "sig" else 1)
        return found

    def width(model):
        return zgollum.fit(model.asimov({"mu": 2}, simulation=True)).parameters["mu"]

    tables = exact.simulation(60_000)
    first = train(content(0.1), cache=tmp_path)
    refined = train(content(0.23, 1.7), reuse=first)
    assert weights(refined) == weights(first)
    assert not any(note.startswith("trained") for note in refined.provenance["notes"])
    (stage,) = inside.surrogate(refined).regions["signal"].ratio.stages
    (before,) = inside.surrogate(first).regions["signal"].ratio.stages
    scales = [2.3 * (1.7 if name == "sig" else 1) for name in stage.processes]
    assert stage.yields == pytest.approx(
        [y * s for y, s in zip(before.yields, scales, strict=True)]
    )
    # The cache holds the first model's tasks, none of which may bring its yields along.
    fresh = train(content(0.23, 1.7), cache=tmp_path)
    assert inside.surrogate(fresh).regions["signal"].ratio.stages[0].yields == stage.yields
    ours, theirs = width(refined), width(fresh)
    assert ours.value == pytest.approx(2, abs=0.1 * ours.error)
    assert ours.error == pytest.approx(theirs.error, rel=0.02)
