"""The noise of varied weights and of moved events does not pass for a shape."""

import re

import numpy as np
import pytest

import zgollum
from zgollum.model import content_of

pytestmark = pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
BINS = {"observable": "x", "bins": {"count": 24, "low": 0, "high": 1}}
REGIONS = {"binned": {"kind": "binned", **BINS}, "unbinned": {"kind": "unbinned"}}
QUICK = {"shapes": {"layers": [16, 16], "steps": 400}}


def trained(events, kind, **variation):
    """The data are four times the simulation."""
    content = {
        "features": ["x", "y"],
        "processes": {"p": {"files": events, "weight": 4}},
        "regions": {"r": REGIONS[kind]},
        "parameters": {
            "mu": {"kind": "poi", "processes": ["p"]},
            "v": {"kind": "shape", **variation},
        },
        "training": QUICK,
    }
    return zgollum.train(content, progress=False)


def uniform(seed, size=20_000):
    rng = np.random.default_rng(seed)
    up, down = rng.gamma(3, 1 / 3, (2, size))
    return {"x": rng.random(size), "y": rng.random(size), "up": up, "down": down}


def error(model, **options):
    return zgollum.fit(content_of(model).asimov(**options)).parameters["v"].error


@pytest.mark.parametrize("kind", REGIONS)
def test_weights_that_only_scatter_do_not_constrain_their_nuisance(kind):
    weights = {1: "4.2 * up", -1: "3.8 * down"}
    models = [trained(uniform(seed), kind, weights=weights) for seed in range(5)]
    for binned in {False, kind == "unbinned"}:
        assert np.median([error(model, binned=binned) for model in models]) > 0.95


@pytest.mark.parametrize("kind", REGIONS)
def test_a_true_tilt_beneath_the_scatter_stays(kind):
    weights = {1: "4 * up * (0.85 + 0.3 * x)", -1: "4 * down * (1.15 - 0.3 * x)"}
    exact = (1 + 80_000 * 0.3**2 / 12) ** -0.5
    assert error(trained(uniform(5), kind, weights=weights)) == pytest.approx(exact, rel=0.15)


def test_templates_keep_their_noise_and_say_what_it_does():
    keys = {"weights": {1: "4.2 * up", -1: "3.8 * down"}, "interpolation": "histfactory"}
    with pytest.warns(zgollum.errors.SimulationWarning, match="would constrain it") as caught:
        model = trained(uniform(7), "binned", **keys)
    said = float(re.search(r"to about ([\d.]+\d)", str(caught[0].message))[1])
    assert error(model) == pytest.approx(said, rel=0.35) and said < 0.4


def test_events_that_move_without_changing_the_density_do_not_constrain_it():
    shift = {"x": "(x + 0.01 * v) % 1"}
    assert np.median([error(trained(uniform(s), "binned", shift=shift)) for s in range(5)]) > 0.95


def test_an_effect_that_is_one_number_in_each_bin_stays_exact():
    events = uniform(6, 300)
    factor = np.random.default_rng(0).uniform(0.5, 1.8, 24)[(24 * events["x"]).astype(int)]
    model = trained(events | {"up": factor}, "binned", weights={1: "4 * up"})
    found = model.evaluate(events, {"v": 1})["ratio"].to_numpy()
    assert found == pytest.approx(factor, rel=1e-9)
    assert content_of(model).predictions[0].surrogate.regions["r"].noise_factors == [1]
