import warnings

import exact
import inside
import numpy as np
import pandas as pd
import pytest

import zgollum
from zgollum.errors import ExtrapolationWarning, SimulationWarning


def train(content, **options):
    return zgollum.train(content, progress=False, **options)


def bias(model, truth, **options):
    """Return the bias of mu on really varied simulation, in standard deviations."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimulationWarning)
        warnings.simplefilter("ignore", ExtrapolationWarning)
        mu = zgollum.fit(model.asimov(truth, **{"simulation": True, **options})).parameters["mu"]
    return (mu.value - truth["mu"]) / mu.error


def test_matching_removes_the_bias_of_poor_networks():
    poor = {"layers": [3], "steps": 25}
    files, truth = exact.simulation(), {"mu": 3, "shift": 1.5, "tilt": -1}
    matched = train(exact.analysis(files, classifier=poor, shapes=poor))
    raw = train(
        exact.analysis(files, classifier=poor, shapes=poor, calibration="none"), reuse=matched
    )
    assert abs(bias(matched, truth)) < 0.1 and abs(bias(raw, truth)) > 0.5


@pytest.mark.parametrize("calibration", ["matching", "isotonic"])
def test_negative_weights_give_the_exact_interval_and_fair_toys(calibration):
    files = exact.simulation(400_000, negative=0.15)
    model = train(exact.analysis(files, calibration=calibration, **exact.QUICK))
    data = exact.observe({"mu": 1.5}, np.random.default_rng(2))
    (low, high), ours = exact.fit(data)[1], zgollum.fit(model.loss(data)).parameters["mu"]
    # Isotonic steps follow the simulation's noise, and so overstate the information.
    tolerance = 0.03 if calibration == "matching" else 0.1
    assert ours.interval[1] - ours.interval[0] == pytest.approx(high - low, rel=tolerance)
    drawn = inside.surrogate(model).reference("signal").draw_weight
    parts = (
        inside.prediction(model)
        .reference("signal")
        .parts(inside.prediction(model).variables["signal"](np.array([2, 1, 0, 1.5, -1.0])))
    )
    expected = model.expected_yields({"mu": 2, "shift": 1.5, "tilt": -1})["signal"]
    assert drawn.min() >= 0
    np.testing.assert_allclose(parts @ drawn, list(expected.values()), atol=0.3)


def test_a_subsample_stands_for_every_event(study, model):
    content = {**model.analysis, "chunk_size": 30_000}
    content["training"] = {**exact.QUICK, "reference_events": 15_000}
    thin, truth = train(content, reuse=model), {"mu": 2.5, "shift": -1.5, "tilt": 1}
    assert len(inside.surrogate(thin).reference("signal").weight) == pytest.approx(15_000, rel=0.05)
    for process, expected in model.expected_yields(truth)["signal"].items():
        assert thin.expected_yields(truth)["signal"][process] == pytest.approx(expected, abs=0.5)
    assert abs(bias(thin, truth)) < 0.05 and abs(bias(thin, truth, simulation=False)) < 0.02
    errors = [zgollum.fit(m.asimov()).parameters["mu"].simulation_error for m in (thin, model)]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


def test_training_is_repeatable_and_follows_the_seed(tmp_path):
    content = exact.analysis(exact.simulation(8000), **exact.QUICK)
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        content["training"]["seed"] = seed
        train(content).save(tmp_path / name)
    first, second, third = ((tmp_path / name).read_bytes() for name in "abc")
    assert first == second != third


def test_awkward_inputs_train_to_finite_values():
    rng, files = np.random.default_rng(0), exact.simulation(8000, negative=0.1)
    files["rare"] = {k: v[:6] for k, v in exact.events("top", 8000, rng).items()}
    files["absent"] = {**exact.events("top", 8000, rng), "z": np.full(8000, 0.95)}
    for columns in files.values():
        size = len(columns["x"])
        columns["jet"] = np.where(rng.random(size) < 0.4, -999, 30 + rng.exponential(40, size))
        columns["eta"] = np.where(columns["jet"] < 0, -25, rng.normal(size=size))
        columns["tail"], columns["same"] = np.exp(rng.normal(0, 6, size)), np.ones(size)
    content = exact.analysis(files, **exact.QUICK)
    content["features"] += ["jet", "eta", "tail", "same"]
    content["regions"]["empty"] = {"kind": "unbinned", "select": "z < 0"}
    content["regions"]["signal"]["select"] = "0 <= z < 0.7"
    with pytest.warns(SimulationWarning) as caught:
        model = train(content)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "rare has" in messages and "no simulated event falls in empty" in messages
    assert inside.surrogate(model).regions["signal"].ratio.inputs.sentinels == [
        (2, -999, 0),
        (3, -25, 0),
    ]
    yields = model.expected_yields()["signal"]
    for name, columns in files.items():
        assert yields[name] == pytest.approx(
            columns["w"][columns["z"] < 0.7].sum(), rel=0.01, abs=0.3
        )
    assert abs(bias(model, {"mu": 2, "shift": 1})) < 0.15


def test_groups_files_smearing_and_classifier_regions(tmp_path):
    files = exact.simulation()
    content = exact.analysis(files, folds=3, ensemble=2, **exact.QUICK)
    other = {v: [{**files["top"], "y": files["top"]["y"] + 0.05 * v}] for v in (-2, 2)}
    del content["parameters"]["tilt"], content["regions"]["sideband"]
    content["parameters"] |= {
        "blur": {
            "kind": "shape",
            "even": True,
            "bounds": [0, 3],
            "shift": {"y": "y + 0.1 * blur * normal(0)"},
        },
        "generator": {"kind": "shape", "processes": ["top"], "files": other},
    }
    content["groups"] = {"detector": {"parameters": ["shift", "blur"]}}
    content["classifiers"] = {"side": {"select": "0.7 <= z < 0.9"}}
    content["regions"]["top_rich"] = {"kind": "counting", "select": "side.top > 0.5"}
    content["regions"]["rest"] = {
        "kind": "binned",
        "select": "side.top <= 0.5",
        "observable": "side.sig",
        "bins": [0, 0.3, 1],
    }
    train(content).save(tmp_path / "model.zg")
    model = zgollum.load(tmp_path / "model.zg")
    yields = model.expected_yields()
    for name, total in exact.YIELDS.items():
        assert yields["top_rich"][name] + yields["rest"][name] == pytest.approx(
            0.2 * total, rel=0.08
        )
    assert (
        yields["top_rich"]["top"] / yields["rest"]["top"]
        > 2 * yields["top_rich"]["bkg"] / yields["rest"]["bkg"]
    )
    truth = {"mu": 2, "shift": -1, "blur": 2.5, "generator": 2}
    assert abs(bias(model, truth, simulation=content)) < 0.15
    # Moving a Gaussian by d multiplies it by exp(d (y - mean)), to first order.
    ratio = inside.surrogate(model).regions["signal"].ratio
    points = np.array([[-0.5] * 3, [0, 1, 2]], np.float32)
    slope = ratio.outputs(points, 0)[3 + ratio.slots.index(("top", inside.term("generator")))]
    np.testing.assert_allclose(slope, [-0.05, 0, 0.05], atol=0.012)


def test_many_nuisances_share_networks_and_use_the_direct_sum():
    content = exact.analysis(exact.simulation(20_000), prune=0.02, **exact.QUICK)
    for i in range(14):
        size, angle = 0.02 if i else 1e-6, 0.45 * i
        factor = f"{size} * sin({np.cos(angle)} * x + {np.sin(angle)} * y + {i})"
        weights = {v: f"w * exp({v} * {factor})" for v in (-1, 1)}
        content["parameters"][f"n{i}"] = {"kind": "shape", "weights": weights}
    model = train(content)
    region = inside.surrogate(model).regions["signal"]
    assert region.splines is None and len(region.ratio.shapes) == 6
    assert "pruned in signal: n0 of sig" in model.provenance["notes"]
    assert not any("n0" in map(str, term) for own in region.ratio.shapes for _, term in own.slots)
    truth = {"mu": 2, "shift": 1.0, "n3": 1}
    assert abs(bias(model, truth)) < 0.1
    rng = np.random.default_rng(0)
    values = {f"n{i}": rng.uniform(-0.9, 0.9) for i in range(14)} | {"mu": 1.5}
    result = zgollum.fit(model.asimov(values), intervals=[])
    assert {name: result.values[name] for name in values} == pytest.approx(values, abs=1e-3)


def test_isotonic_calibration_is_the_papers_recipe(study, model):
    from sklearn.isotonic import IsotonicRegression

    content = {**model.analysis, "training": {**exact.QUICK, "calibration": "isotonic"}}
    region = inside.surrogate(train(content, reuse=model)).regions["signal"]
    events, own = region.reference, region.reference.fold == 1
    raw = region.ratio.raw_fractions(events.features[:, own], 1)
    pooling, _ = region.ratio.calibrations[1]
    pooling.apply(raw, raw[:0], np.zeros(0, int))
    raw = raw.astype(float)
    mapped = np.array(
        [
            IsotonicRegression().fit_transform(
                raw[p], events.process[own] == p, sample_weight=events.weight[own]
            )
            for p in range(3)
        ]
    )
    mapped[1:] *= (1 - mapped[0]) / mapped[1:].sum(axis=0)
    np.testing.assert_allclose(
        region.ratio.outputs(events.features[:, own], 1)[:3], mapped, atol=1e-5
    )


def test_no_network_judges_an_event_that_it_has_seen():
    # With noise for features, a large network can only learn its events by heart.
    rng = np.random.default_rng(0)
    tables = {name: pd.DataFrame(rng.normal(size=(1500, 30))).add_prefix("f") for name in "ab"}
    model = train(
        {
            "features": list(tables["a"]),
            "processes": {name: {"files": table} for name, table in tables.items()},
            "regions": {"all": {"kind": "unbinned"}},
            "parameters": {"mu": {"kind": "poi", "processes": ["a"]}},
            "training": {"calibration": "none", "classifier": {"steps": 200}},
        }
    )
    events = inside.surrogate(model).reference("all")
    fraction = inside.prediction(model).reference("all").outputs[0]
    gap = fraction[events.process == 0].mean() - fraction[events.process == 1].mean()
    assert abs(gap) <= 4 * fraction.std() * (4 / 3000) ** 0.5 + 1e-9
