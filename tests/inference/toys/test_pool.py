"""Toys of really varied simulation."""

import shutil

import awkward as ak
import exact
import inside
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import zgollum
from zgollum.analysis.resolved import Analysis
from zgollum.errors import DataError, InputError, SimulationWarning
from zgollum.events.folds import trains_selection
from zgollum.inference.toys.pool import Pool
from zgollum.inference.toys.run import plan, run
from zgollum.inference.toys.truth import EVENTS, toy_generator
from zgollum.likelihood.drawing.from_simulation import Simulation

QUIET = {"progress": False, "processes": 1}
SIZE = 4000
X = stats.norm.ppf((np.arange(SIZE) + 0.5) / SIZE)


def analysis(nuisance=None, weight="w", **columns):
    """Return two counting regions of 1,000 events each, for one process with a Gaussian x."""
    files = {"x": X, "w": np.full(SIZE, 2000 / SIZE), **columns}
    return {
        "processes": {"sig": {"files": files, "weight": weight}},
        "regions": {
            "low": {"kind": "counting", "select": "x < 0"},
            "high": {"kind": "counting", "select": "x >= 0"},
        },
        "parameters": {"mu": {"kind": "poi", "processes": ["sig"]}}
        | ({"nu": {"kind": "shape", **nuisance}} if nuisance else {}),
        "chunk_size": 1500,
    }


def counts(pool, values, toys=150):
    rng = np.random.default_rng(0)
    drawn = [pool.draw(values, rng).selected for _ in range(toys)]
    return np.array([[events.weight.sum() for events in toy.values()] for toy in drawn])


def assert_poisson(found, expected):
    pulls = (found - expected) / np.sqrt(expected)
    assert np.abs(pulls.mean(axis=0)).max() < 4 / len(found) ** 0.5
    assert np.abs(pulls.std(axis=0) - 1).max() < 4 / (2 * len(found)) ** 0.5


def pool_of(content, probes=()):
    return Pool(inside.component(zgollum.train(content, progress=False)).simulation(True), probes)


def split(x, weight):
    weight = np.broadcast_to(weight, x.shape)
    return np.array([weight[x < 0].sum(), weight[x >= 0].sum()])


MOVED = {"shift": {"x": "x + 0.1 * nu"}}
CASES = {
    "shift": (analysis(MOVED), split(X + 0.1, 0.5)),
    "function": (analysis({"shift": lambda e, nu: {"x": e["x"] + 0.1 * nu}}), split(X + 0.1, 0.5)),
    "weight of a shifted column": (
        analysis(MOVED, "w * exp(x)"),
        split(X + 0.1, np.exp(X + 0.1) / 2),
    ),
    "weights": (
        analysis({"weights": {v: f"w * exp({0.2 * v} * x)" for v in (-1, 1)}}),
        split(X, np.exp(0.2 * X) / 2),
    ),
    "files": (
        analysis(
            {
                "files": {
                    v: {"sig": {"files": {"x": X + v / 5, "w": X * 0 + 0.6}}} for v in (-1, 1)
                },
                "independent": False,
            }
        ),
        split(X + 0.2, 0.6),
    ),
    "large weights": (analysis(MOVED, "1000 * w"), split(X + 0.1, 500)),
}


@pytest.mark.parametrize("case", CASES)
def test_counts_are_poisson_around_the_direct_sum(case):
    content, expected = CASES[case]
    pool, values = pool_of(content), {"mu": 1.5, "nu": 1}
    assert_poisson(counts(pool, values), 1.5 * expected)
    steady = Pool(pool.simulation, [{"mu": 1, "nu": 1}, {"mu": 2, "nu": 1}])
    assert_poisson(counts(steady, values), 1.5 * expected)
    # A function may smear, so it is called for every toy.
    assert bool(steady._steady) == (case != "function")


def test_a_toy_whose_truth_is_not_that_of_the_first_ones_is_shifted_to_its_own():
    assert_poisson(counts(pool_of(analysis(MOVED), [{"nu": -2}]), {"nu": 1}), CASES["shift"][1])


def test_a_shift_before_a_smearing_moves_all_copies():
    content = analysis(MOVED, "20 * w", x=np.full(SIZE, 0.5), y=X)
    content["parameters"]["nu"]["shift"] = {"x": "x + 0.1 * nu", "y": "2 * nu"}
    content["parameters"]["blur"] = {"kind": "shape", "shift": {"x": "x + blur * normal(0)"}}
    content["regions"] = {"high": {"kind": "counting", "select": "(x >= 0) & (y > -9)"}}
    values = {"nu": 3, "blur": 1}
    assert_poisson(counts(pool_of(content, [values]), values, 60), 40_000 * stats.norm.cdf([0.8]))


def test_each_drawn_event_is_smeared_anew():
    content = analysis({"shift": {"x": "x + nu * normal(0)"}}, "20 * w", x=np.full(SIZE, 0.5))
    content["regions"].pop("low")
    assert_poisson(counts(pool_of(content), {"nu": 1}, 100), 40_000 * stats.norm.cdf([0.5]))


def test_shifts_bring_events_past_a_cut_and_collections_work():
    jets = ak.unflatten(np.repeat(X, 2), 2)
    content = analysis(
        {"shift": {"jets": "jets + 0.1 * nu"}}, jets=jets, tag=np.array(["a", "b"] * 2000)
    )
    content["select"] = "(max(jets) > -0.5) & (tag == 'a')"
    expected = split(X[::2][X[::2] + 0.2 > -0.5], 0.5)
    assert_poisson(counts(pool_of(content), {"nu": 2}, 60), expected)


@pytest.mark.parametrize("trained_on", [True, False])
def test_events_that_trained_a_selection_classifier_stay_out_of_its_regions(trained_on):
    content = analysis() | {"features": ["x"], "classifiers": {"cut": {"select": "x >= 0"}}}
    content["regions"]["high"]["select"] = "cut.sig > 0.5"
    prediction = inside.prediction(zgollum.train(analysis(), progress=False))
    # A stand-in that passes every event spares the test a network.
    prediction.analysis = Analysis.read(content)
    simulation = Simulation(prediction, content, trained_on=trained_on)
    stream = simulation.stream
    stream.classifiers["cut"] = np.ones_like
    pool = Pool(simulation)
    chunks = stream.simulation("sig", simulation.regions)
    sums = [[e.weight.sum() for e in c.select(simulation.regions).values()] for c in chunks]
    for own in (pool, Pool(simulation, [{}])):
        assert_poisson(counts(own, {}), np.sum(sums, axis=0) if trained_on else np.full(2, 1000))
    if trained_on:
        drawn = pool.draw({}, np.random.default_rng(1)).selected
        assert not trains_selection(drawn["high"].ids, stream.analysis.spec.training).any()


def test_what_cannot_be_drawn_is_refused():
    model = zgollum.train(CASES["weights"][0], progress=False)
    with pytest.raises(InputError, match="simulated at -1, 0, 1 only"):
        zgollum.toys(model, 2, truth={"nu": stats.norm()}, simulation=True, **QUIET)
    signed = np.where(np.arange(SIZE) % 10, 0.5, -0.5)
    model = zgollum.train(analysis(w=signed), progress=False)
    with pytest.raises(DataError, match="negative weights"):
        zgollum.toys(model, 2, simulation=True, **QUIET)


def test_the_noise_of_a_small_pool_is_measured():
    model = zgollum.train(analysis(), progress=False)
    with pytest.warns(SimulationWarning, match="all toys share that offset"):
        result = zgollum.toys(model, 10, simulation=analysis(), **QUIET)
    assert result.parameters["mu"].pool_error == pytest.approx(SIZE**-0.5, rel=0.03)


def make(model, simulation, binned=(False,)):
    truth = {"mu": 1.5, "shift": 1.0, "tilt": -1.0}
    options = {"redraw_auxiliary": False, "seed": 0}
    return plan(model, truth=truth, simulation=simulation, binned=binned, **options)


def test_independent_events_are_fitted_as_observed_data(model, zfit):
    content = exact.analysis(exact.simulation(400_000, seed=5))
    content["features"] = ["x", "y"]
    study, key = make(model, content, (False, True))
    results = run(study, key, 1, [None, None], **QUIET)
    drawn = Pool(inside.component(model).simulation(content), [study.truth(0)]).draw(
        study.truth(0), toy_generator(0, 0, EVENTS)
    )
    (x, y), weights = drawn.selected["signal"].features, [e.weight for e in drawn.selected.values()]
    side, rest = np.array([-1, 0.5, 2])[drawn.selected["sideband"].bin], np.zeros(len(weights[2]))
    events = {
        "x": np.concatenate([x, side, rest]),
        "y": np.concatenate([y, side, rest]),
        "z": np.repeat([0.1, 0.8, 0.95], [len(w) for w in weights]),
        "n": np.concatenate(weights),
    }
    for binned, result in zip((False, True), results, strict=True):
        mu = zgollum.fit(model.loss(events, "n", binned=binned)).parameters["mu"]
        found = result.table().loc[0, ["mu.value", "mu.low68", "mu.high68"]]
        assert list(found) == pytest.approx([mu.value, *mu.interval], abs=1e-3)


@pytest.mark.parametrize(
    "probes", [[], [{}], [{}, {"tilt": 1}]], ids=["none", "all", "some steady"]
)
def test_training_events_meet_only_their_own_folds_networks(model, probes):
    pool = Pool(inside.component(model).simulation(True), probes)
    toy = pool.draw({}, np.random.default_rng(0))
    selected, rows = toy.selected, pool.evaluate(toy, None)[0].rows
    assert list(toy.rows) == ["signal"] * (len(probes) == 1)
    reference = inside.surrogate(model).reference("signal")
    fold_of = dict(zip(map(tuple, reference.features.T.tolist()), reference.fold, strict=True))
    features = selected["signal"].features
    folds = np.array([fold_of.get(tuple(event), -1) for event in features.T.tolist()])
    known = folds >= 0
    expected = (
        inside.surrogate(model).unbinned["signal"].ratio.outputs(features[:, known], folds[known])
    )
    assert known.sum() > 1000 and len(rows) == len(folds)
    np.testing.assert_allclose(rows.outputs[:, known], expected, atol=1e-5)


def test_training_files_are_recognised_under_another_name(model, study, tmp_path):
    content = yaml.safe_load((study / "analysis.yaml").read_text())
    for name, process in content["processes"].items():
        process["files"] = str(shutil.copy(study / f"{name}.parquet", tmp_path))
    assert make(model, content)[0].simulation[0][1]
    pd.DataFrame(exact.events("sig", 10, np.random.default_rng(0))).to_parquet(tmp_path / "a.pq")
    content["processes"]["sig"]["files"] = [str(tmp_path / n) for n in ("a.pq", "sig.parquet")]
    with pytest.raises(DataError, match="in another place"):
        make(model, content)


def test_a_changed_training_file_is_refused(tmp_path):
    content = analysis()
    table = pd.DataFrame(content["processes"]["sig"]["files"])
    content["processes"]["sig"]["files"] = str(tmp_path / "sig.parquet")
    table.to_parquet(tmp_path / "sig.parquet")
    model = zgollum.train(content, progress=False)
    table[::-1].to_parquet(tmp_path / "sig.parquet")
    with pytest.raises(DataError, match="has changed since"):
        zgollum.toys(model, 1, simulation=True, **QUIET)
    with pytest.raises(DataError, match="has changed since"):
        model.asimov(simulation=True)
    closure = zgollum.validate(model, progress=False).checks[0]
    assert closure.status == "warn" and "has changed since" in closure.finding
