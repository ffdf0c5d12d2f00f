"""Variations from other files keep what their sample supports, and no more."""

import bins
import numpy as np
import pytest

import zgollum
from zgollum.errors import SimulationWarning

pytestmark = pytest.mark.filterwarnings("ignore::zgollum.errors.ExtrapolationWarning")
QUICK = {"layers": [16], "steps": 300}


def background(count, rng, scale=1.0):
    return {"x": rng.exponential(4 * scale, count), "w": np.full(count, 20_000 / count)}


def analysis(nominal, other, count=12, **keys):
    content = bins.analysis(
        nominal, bins.shape(files={1: [other]}, **keys), np.linspace(0, 60, count)
    )
    content["regions"]["r"]["select"] = f"x < {count}"
    return content


def trained(*arguments, **keys):
    with pytest.warns(SimulationWarning, match="independent of the nominal ones") as caught:
        return zgollum.train(analysis(*arguments, **keys), progress=False), str(caught[0].message)


@pytest.mark.parametrize(("count", "events"), [(3, 1000), (12, 4000), (40, 2000)])
def test_noise_alone_does_not_constrain_the_nuisance(count, events):
    errors = []
    for rng in map(np.random.default_rng, range(10)):
        model, _ = trained(background(60_000, rng), background(events, rng), count)
        errors.append(zgollum.fit(model.asimov(simulation_uncertainty=True)).parameters["v"].error)
    assert np.median(errors) == pytest.approx(1, abs=0.01) and np.mean(errors) > 0.9


def test_a_true_effect_stays_and_is_nearer_to_the_truth_than_the_sample():
    rng, edges = np.random.default_rng(1), np.arange(13)
    other = background(8000, rng, 1.15)
    model, message = trained(background(100_000, rng), other)
    truth = np.diff(np.exp(-edges / 4.6)) / np.diff(np.exp(-edges / 4))
    sample = np.histogram(other["x"], edges, weights=other["w"])[0] / bins.yields(model)
    kept = bins.yields(model, v=1) / bins.yields(model)
    assert np.std(kept - truth) < 0.6 * np.std(sample - truth) and np.ptp(kept) > 0.7 * np.ptp(
        truth
    )
    assert "of their change of shape" in message and message in model.provenance["notes"]


@pytest.mark.parametrize("skim", [0.0, 0.5])
def test_the_same_events_in_another_file_keep_a_small_effect(skim):
    events = background(30_000, np.random.default_rng(2))
    nominal, other = (
        {"x": x[x > skim], "w": events["w"][x > skim]} for x in (events["x"], 1.01 * events["x"])
    )
    model = zgollum.train(analysis(nominal, other), progress=False)
    wanted = np.histogram(other["x"], np.arange(13), weights=other["w"])[0]
    assert bins.yields(model, v=1) == pytest.approx(wanted)
    # In another order they cannot be recognised, but the analyst can say so.
    order = np.random.default_rng(3).permutation(len(other["x"]))
    shuffled = {name: column[order] for name, column in other.items()}
    model = zgollum.train(analysis(nominal, shuffled, independent=False), progress=False)
    assert bins.yields(model, v=1) == pytest.approx(wanted)


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
@pytest.mark.parametrize("move", [0.0, 0.4])
def test_an_unbinned_region_keeps_a_true_shape_only(move):
    rng = np.random.default_rng(4)

    def sample(mean, count, events):
        return {"files": {"x": rng.normal(mean, 1, count)}, "cross_section": events}

    files = {1: {"s": sample(move, 2500, 1.04 * 3000)}}
    content = {
        "features": ["x"],
        "luminosity": 1,
        "processes": {"s": sample(0, 30_000, 3000), "b": sample(3, 8000, 800)},
        "regions": {"all": {"kind": "unbinned"}},
        "parameters": bins.MU | {"v": {"kind": "shape", "processes": ["s"], "files": files}},
        "training": {"classifier": QUICK, "shapes": QUICK},
    }
    model = zgollum.train(content, progress=False)
    assert model.expected_yields({"v": 1})["all"]["s"] == pytest.approx(3120, rel=2e-3)
    x = np.array([-1.0, -0.5, 0.0])
    ratio = model.evaluate({"x": x}, {"v": 1})["ratio"]
    assert ratio.to_numpy() == pytest.approx(
        1.04 * np.exp(move * x - move**2 / 2), abs=0.08 if move else 0.01
    )
    for binned in (False, True):
        error = zgollum.fit(model.asimov(binned=binned)).parameters["v"].error
        assert error < 0.3 if move else error > 0.95
