"""Pairs of nuisances, and the conventions of unbinned regions, against closed forms."""

import bins
import numpy as np
import pytest
from scipy.stats import norm

import zgollum

pytestmark = pytest.mark.filterwarnings(
    "ignore::zgollum.errors.ExtrapolationWarning", "ignore::zgollum.errors.SimulationWarning"
)
QUICK = {"layers": [16, 16], "steps": 400}
STEP = 0.25
SHIFTS = {
    n: {"kind": "shape", "processes": ["s"], "shift": {"m": f"m + {STEP} * {n}"}} for n in "ab"
}


def tilt(step, factor=1.0):
    return f"{factor} * nominal_weight * exp({step} * gen - {step**2 / 2})"


def events(count, rng, mean=None):
    m = rng.uniform(-8, 8, count) if mean is None else rng.normal(mean, 1, count)
    return {"m": m, "gen": m.copy()}


def train(parameters, regions, cache=None, **training):
    rng = np.random.default_rng(0)
    processes = {
        "s": {"files": events(40_000, rng, 0), "weight": 0.05},
        "b": {"files": events(20_000, rng), "weight": 0.05},
    }
    content = {
        "features": ["m"],
        "processes": processes,
        "regions": regions,
        "parameters": bins.MU | parameters,
    }
    return zgollum.train(
        content | {"training": {"classifier": QUICK, "shapes": QUICK, **training}},
        cache=cache,
        progress=False,
    )


def signal(model, region="r", **values):
    return model.expected_yields(values)[region]["s"] / model.expected_yields()[region]["s"]


def test_two_shifts_keep_the_yield_in_bins_and_follow_it_across_a_cut():
    binned = {
        "kind": "binned",
        "observable": "m",
        "overflow": True,
        "bins": {"count": 24, "low": -3, "high": 3},
    }
    model = train(SHIFTS, {"r": binned})
    assert [signal(model, a=1, b=b) for b in (1, -1)] == pytest.approx([1, 1], abs=0.005)
    model = train(SHIFTS, {"r": {"kind": "counting", "select": "m > 0.3"}})
    wanted = norm.sf(0.3 - STEP * np.array([2, 0])) / norm.sf(0.3)
    assert [signal(model, a=1, b=b) for b in (1, -1)] == pytest.approx(wanted, rel=0.012)


def test_shifts_and_weights_of_one_peak_give_no_bias(task_cache):
    weights = {"kind": "shape", "processes": ["s"], "weights": {v: tilt(v * STEP) for v in (-1, 1)}}
    model = train(SHIFTS | {"c": weights}, {"r": {"kind": "unbinned"}}, task_cache)
    for values in ({"a": 1, "b": 1}, {"a": -1, "c": 1}, {"b": 1, "c": 0.5}, {"c": 2}):
        assert signal(model, **values) == pytest.approx(1, abs=0.01)
    rng = np.random.default_rng(1)
    data = {"m": np.r_[events(80_000, rng, 2 * STEP)["m"], events(40_000, rng)["m"]]}
    for options in ({}, {"binned": True}, {"simulation_uncertainty": True}):
        mu = zgollum.fit(model.loss(data, "0.025", **options)).parameters["mu"]
        assert mu.value == pytest.approx(1, abs=0.4 * mu.error)
    checks = [c for c in zgollum.validate(model, progress=False).checks if c.name == "closure fit"]
    assert any("a = " in c.subject and "c = " in c.subject for c in checks)
    assert {c.status for c in checks} == {"pass"}


@pytest.fixture(scope="module")
def conventions(task_cache, tmp_path_factory):
    both = {1: tilt(0.2, 1.1), -1: tilt(-0.1, 0.8)}
    declared = {
        "mirror": {"weights": {1: both[1]}, "symmetrise": "linear"},
        "added": {"weights": both, "interpolation": "histfactory"},
        "also": {"weights": {1: both[1]}, "interpolation": "histfactory"},
        "pure": {"weights": both, "effect": "shape"},
        "flat": {"weights": both, "effect": "rate"},
        "scale": {"envelope": [tilt(0.2), tilt(-0.2)]},
        "elsewhere": {"weights": both, "regions": ["far"]},
    }
    parameters = {
        name: {"kind": "shape", "processes": ["s"], **keys} for name, keys in declared.items()
    }
    regions = {
        "r": {"kind": "unbinned", "select": "m < 7"},
        "far": {"kind": "counting", "select": "m >= 7"},
    }
    path = tmp_path_factory.mktemp("conventions") / "model.zg"
    train(parameters, regions, task_cache, reference_events=30_000).save(path)
    return zgollum.load(path)


M = np.array([-1.0, 0.0, 1.2])
UP, DOWN = np.exp(0.2 * M - 0.02), np.exp(-0.1 * M - 0.005)


@pytest.mark.parametrize(
    ("values", "wanted"),
    [
        ({"mirror": -1}, 2 - 1.1 * UP),
        ({"added": -2}, 0.64 * (2 * DOWN - 1)),
        ({"added": 1, "also": -1}, 1.1 * 0.9 * np.ones(3)),
        ({"pure": 1}, UP),
        ({"flat": -1}, 0.8 * np.ones(3)),
        ({"scale": 1}, np.maximum(np.exp(0.2 * abs(M) - 0.02), 1)),
        ({"scale": -1}, np.exp(-0.2 * abs(M) - 0.02)),
        ({"elsewhere": 1}, np.ones(3)),
    ],
)
def test_each_event_follows_the_convention(conventions, values, wanted):
    found = conventions.evaluate({"m": M}, values)
    assert (1 + (found["ratio"] - 1) / found["fraction_s"]).to_numpy() == pytest.approx(
        wanted, abs=0.025
    )


def test_their_yields_are_exact_and_their_asimov_data_close(conventions):
    for values, wanted in (({"pure": 1}, 1), ({"added": 2}, 1.21), ({"mirror": -1}, 0.9)):
        assert signal(conventions, **values) == pytest.approx(wanted, abs=0.004)
    truth = {"mu": 1.2, "added": 0.7, "mirror": -0.5, "scale": 0.4, "also": -1.3}
    for options in ({}, {"binned": True}, {"simulation_uncertainty": True}):
        result = zgollum.impacts(conventions.asimov(truth, **options), progress=False)
        assert result.value == pytest.approx(1.2, abs=2e-3)
        # The auxiliary measurements are at the truth, so nothing is pulled.
        assert [n.pull for n in result.nuisances.values()] == pytest.approx(np.zeros(7), abs=0.01)


def test_pruning_keeps_a_change_of_yield():
    weights = {
        "kind": "shape",
        "processes": ["s"],
        "weights": {1: tilt(1e-4, 1.001), -1: tilt(-1e-4, 0.998)},
    }
    model = train({"v": weights}, {"r": {"kind": "unbinned"}}, prune=0.5)
    assert [signal(model, v=v) for v in (1, -1)] == pytest.approx([1.001, 0.998], abs=2e-5)
    assert "pruned in r: v of s" in model.provenance["notes"]
