import json

import exact
import inside
import numpy as np
import pytest
import yaml

import zgollum
from zgollum.cli import main
from zgollum.surrogate.calibration import Isotonic


def statuses(result, name):
    return {check.status for check in result.checks if check.name == name}


def retrained(study, change):
    content = exact.analysis({p: study / f"{p}.parquet" for p in exact.MEANS}, **exact.QUICK)
    change(content)
    return zgollum.train(content, reuse=study / "model.zg", progress=False)


def test_a_good_model_passes_every_kind_of_check(study, tmp_path, capsys):
    assert main(["validate", str(study / "model.zg"), "--json", str(tmp_path / "v.json")]) == 0
    result = zgollum.load_result(tmp_path / "v.json")
    assert str(result) in capsys.readouterr().out
    assert {check.status for check in result.checks} == {"pass"}
    assert {check.name for check in result.checks} == {
        *("closure fit", "calibration", "classifier closure", "overtraining", "reweighting"),
        *("two-sample test", "sample size", "under the signal", "CSI", "goodness of fit"),
        "training noise",
    }
    assert {curve.kind for curve in result.curves} == {"calibration", "fractions", "shape"}


def test_a_miscalibrated_classifier_fails(model):
    region = inside.surrogate(model).regions["signal"]
    line, doubled = np.array([0.0, 1.0]), np.array([0.0, 1.6])
    skew = Isotonic(raw=[line] * 3, calibrated=[doubled, line, line], signals=[0])
    steps = [[*own, skew] for own in region.ratio.calibrations]
    region = region.model_copy(
        update={"ratio": region.ratio.model_copy(update={"calibrations": steps})}
    )
    regions = {**inside.surrogate(model).regions, "signal": region}
    result = zgollum.validate(
        zgollum.Model(inside.surrogate(model).model_copy(update={"regions": regions})),
        progress=False,
    )
    assert not result.passed
    assert "fail" in statuses(result, "calibration") & statuses(result, "closure fit")
    assert "Remedies" in str(result)


@pytest.mark.parametrize(
    ("network", "calibration", "checks"),
    [
        ("shapes", "isotonic", ["reweighting", "two-sample test"]),
        ("classifier", "none", ["classifier closure", "calibration"]),
    ],
)
def test_an_undertrained_network_fails(study, network, calibration, checks):
    def undertrain(content):
        content["training"] = {**exact.QUICK, network: {"steps": 1}, "calibration": calibration}

    result = zgollum.validate(retrained(study, undertrain), progress=False)
    assert not result.passed
    for name in checks:
        assert "fail" in statuses(result, name)


def test_a_nuisance_left_out_fails(study, tmp_path, capsys):
    content = yaml.safe_load((study / "analysis.yaml").read_text())
    for name, process in content["processes"].items():
        process["files"] = str(study / f"{name}.parquet")
    content["parameters"]["stretch"] = {"kind": "shape", "shift": {"x": "x * (1 + 0.03 * stretch)"}}
    (tmp_path / "more.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    command = ["validate", str(study / "model.zg"), "--analysis", str(tmp_path / "more.yaml")]
    assert main([*command, "--no-data", "--json", str(tmp_path / "v.json")]) == 1
    failed = [
        c for c in json.loads((tmp_path / "v.json").read_text())["checks"] if c["status"] == "fail"
    ]
    assert failed and all("stretch" in check["subject"] for check in failed)
    assert "the model lacks stretch" in capsys.readouterr().out


def test_independent_simulation_passes_within_its_noise(model):
    result = zgollum.validate(
        model, simulation=exact.analysis(exact.simulation(80_000, seed=5)), progress=False
    )
    assert statuses(result, "closure fit") == {"pass"}


def test_small_samples_and_missing_files_are_named(tmp_path):
    content = exact.analysis(exact.simulation(600), **exact.QUICK)
    content["parameters"] = {"mu": content["parameters"]["mu"]}
    zgollum.train(content, progress=False).save(tmp_path / "small.zg")
    result = zgollum.validate(zgollum.load(tmp_path / "small.zg"), progress=False)
    assert "were in memory" in next(c.finding for c in result.checks if c.name == "closure fit")
    size = next(c for c in result.checks if c.name == "sample size" and c.subject == "mu")
    assert size.status == "fail" and "simulate more bkg in signal" in size.remedy


def test_without_the_simulation_the_other_checks_run(model):
    checks = zgollum.validate(model, simulation=False, progress=False).checks
    assert (checks[0].name, checks[0].status) == ("closure fit", "warn")
    assert {"calibration", "CSI"} <= {c.name for c in checks if c.status == "pass"}
    assert "reweighting" not in {check.name for check in checks}


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
def test_the_training_noise_is_about_that_of_really_training_again():
    rng = np.random.default_rng(0)

    def drawn(mean, size):
        return {f"x{i}": rng.normal(mean, 1, size) for i in range(8)}

    content = {
        "features": [f"x{i}" for i in range(8)],
        "processes": {
            "signal": {"files": drawn(0.4, 4000), "weight": 0.05},
            "rest": {"files": drawn(0, 4000), "weight": 0.5},
        },
        "regions": {"all": {"kind": "unbinned"}},
        "parameters": {"mu": {"kind": "poi", "processes": ["signal"]}},
    }
    pairs = [(drawn(0.4, 200), drawn(0, 2000)) for _ in range(4)]
    sets = [{name: np.r_[a[name], b[name]] for name in a} for a, b in pairs]
    fits, stated = [], []
    for seed in range(8):
        training = {"seed": seed, "classifier": {"layers": [16, 16], "steps": 200}}
        model = zgollum.train(content | {"training": training}, progress=False)
        fits.append([zgollum.fit(model.loss(own), intervals=[]).parameters["mu"] for own in sets])
        checks = (
            zgollum.validate(model, simulation=False, progress=False).checks if seed < 2 else []
        )
        stated += [check.value for check in checks if check.name == "training noise"]
    values = np.array([[mu.value / fits[0][0].error for mu in own] for own in fits])
    real = values.var(axis=0, ddof=1).mean() ** 0.5
    assert len(stated) == 2 and 0.7 * real < np.mean(stated) < 2 * real
