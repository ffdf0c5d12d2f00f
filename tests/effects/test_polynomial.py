import itertools
import warnings

import exact
import inside
import measurements
import numpy as np
import pytest

import zgollum
from zgollum.effects.terms import describe_term
from zgollum.errors import AnalysisError, SimulationWarning
from zgollum.model import content_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:Wilks", "ignore:in the bins of", "ignore:the finite simulation"
)


def amplitudes(size, seed):
    """b acts as a does, and c only on the sign of what no feature shows."""
    x, y, h = np.random.default_rng(seed).standard_t(8, (3, size))
    return {"x": x, "y": y, "h": h}, {"a": 0.1 + 0.4 * x, "b": 0.2 + 0.8 * x, "c": 0.5 * h}


def weight(parts, values):
    return 0.1 * (1 + sum(parts[name] * value for name, value in values.items())) ** 2


def analysis(columns, polynomial, region=None, **training):
    return {
        "features": ["x", "y"],
        "processes": {"eft": {"files": columns, "weight": 0.1, "polynomial": polynomial}},
        "regions": {"all": region or {"kind": "unbinned"}},
        "parameters": {name: {"kind": "poi"} for name in "abc"},
        "training": exact.QUICK | training,
    }


def by_points(size, seed, count=9, **options):
    columns, parts = amplitudes(size, seed)
    points = [
        dict(zip("abc", row, strict=True))
        for row in np.random.default_rng(1).normal(size=(count, 3))
    ]
    columns |= {f"w{k}": weight(parts, point) for k, point in enumerate(points)}
    listed = [{"at": point, "weight": f"w{k}"} for k, point in enumerate(points)]
    return analysis(columns, {"points": listed}, **options), parts


@pytest.fixture(scope="module", params=[500_000, 8_000], ids=["whole", "subsample"])
def trained(request, task_cache):
    content, parts = by_points(30_000, 0, reference_events=request.param)
    return zgollum.train(content, cache=task_cache, progress=False), parts


def test_yields_are_exact_and_no_density_is_negative(trained):
    (model, parts), events = trained, amplitudes(20_000, 5)[0]
    for point in np.random.default_rng(2).normal(0, 3, (8, 3)):
        values = dict(zip("abc", point, strict=True))
        found = model.expected_yields(values)["all"]["eft"]
        assert found == pytest.approx(weight(parts, values).sum(), rel=1e-4)
        assert model.evaluate(events, values)["ratio"].min() >= 0


def test_only_what_the_features_tell_is_measured(trained):
    linear = content_of(trained[0].linear()).asimov()
    information = np.array(zgollum.fisher(linear).matrix)
    assert information[0, 0] == pytest.approx(3000 * 4 * (0.01 + 0.16 * 8 / 6), rel=0.05)
    # The events' own weights would give c the information 4000, and noise about 10.
    assert information[2, 2] < 1.5
    found = zgollum.intervals(linear.fixed_at({"c": 0}), simulation_uncertainty=False)
    measured, flat = found.directions
    assert flat.error == np.inf and flat.components == pytest.approx(
        np.array([2, -1]) / 5**0.5, abs=1e-3
    )
    assert measured.error == pytest.approx((5 * information[0, 0]) ** -0.5, rel=0.01)
    assert found.profiled["a"].pieces[0] == ((-np.inf, np.inf),)
    assert np.ptp(found.individual["b"].pieces[0]) == pytest.approx(
        information[0, 0] ** -0.5, rel=0.02
    )


def test_a_linear_model_needs_no_training_and_is_kept(trained, tmp_path):
    model, parts = trained
    model.linear().save(tmp_path / "linear.zg")
    linear, expected = zgollum.load(tmp_path / "linear.zg"), 0.1 * (1 + 2 * 0.3 * parts["a"]).sum()
    assert linear.expected_yields({"a": 0.3})["all"]["eft"] == pytest.approx(expected, rel=1e-4)
    bins = inside.prediction(linear).bins(0.5)["all"].yields
    assert [describe_term(term) for _, term in bins.slots] == ["a", "b", "c"]


def test_the_simulations_noise_is_that_of_the_events_own_weights(trained):
    (model, parts), values = trained, {"c": 2.0}
    (term,) = content_of(model).outline().regions
    found = term.yield_variances(term.prediction.parameters.point(values))
    assert found == pytest.approx([(weight(parts, values) ** 2).sum()], rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_bins_are_exact_from_points_and_from_stored_terms(seed):
    region = {"kind": "binned", "observable": "x", "bins": [-1, 0, 1, 2], "overflow": True}
    first, parts = by_points(500 * 3**seed, seed, count=9 + 3 * seed, region=region)
    columns = amplitudes(500 * 3**seed, seed)[0] | {
        f"t{name}": part for name, part in parts.items()
    }
    terms = {name: f"0.2 * t{name}" for name in "abc"}
    for a, b in itertools.combinations_with_replacement("abc", 2):
        terms[f"{b} * {a}"] = f"{1 + (a != b)} * nominal_weight * t{a} * t{b}"
    values = dict(zip("abc", np.random.default_rng(seed).normal(size=3), strict=True))
    expected = np.bincount(np.digitize(columns["x"], [0, 1]), weight(parts, values))
    for content in (first, analysis(columns, {"terms": terms}, region)):
        model = content_of(zgollum.train(content, progress=False))
        for simulation in (False, True):
            np.testing.assert_allclose(model.asimov(values, simulation).regions[0].counts, expected)
    with pytest.warns(SimulationWarning, match="linear effect of c is the simulation's noise"):
        zgollum.fit(model.asimov().fixed_at({"a": 0, "b": 0}))


def test_too_few_points_name_the_open_terms():
    points = [{"at": {name: value}, "weight": 1} for name in "abc" for value in (1, 2)]
    points.append({"at": {"a": 1, "c": 1}, "weight": 1})
    with pytest.raises(AnalysisError, match=r"polynomial: .* terms a\*b, b\*c; add base points"):
        zgollum.train(analysis({"x": [1]}, {"points": points}))


def test_weights_of_a_higher_order_are_noticed():
    points = [{"at": {"a": v}, "weight": f"0.1 * (1 + {v} * x)**4"} for v in (-1, 1, 2)]
    content = analysis({"x": np.linspace(0, 1, 100)}, {"points": points}, {"kind": "counting"})
    with pytest.warns(SimulationWarning, match="misses the yield .* raise its order"):
        zgollum.train(content | {"parameters": {"a": {"kind": "poi"}}}, progress=False)


def test_the_fit_is_the_exact_one(task_cache):
    case, rng = measurements.Operators(), np.random.default_rng(3)
    model = zgollum.train(
        case.analysis(40, rng) | {"training": exact.QUICK}, cache=task_cache, progress=False
    )
    data = case.observe(truth := {"a": 0.2, "b": -0.25}, rng)
    for binned, excess in ((False, 0.03), (True, 0.15)):
        found = zgollum.fit(content_of(model).observed(data, binned=binned)).parameters
        for name, (value, ends) in case.fit(data, truth).items():
            assert found[name].value == pytest.approx(value, abs=(0.25 + excess) * np.ptp(ends))
            assert np.ptp(found[name].interval) == pytest.approx(np.ptp(ends), rel=excess)


@pytest.mark.filterwarnings("ignore::zgollum.errors.FitWarning")
@pytest.mark.parametrize("heavy", [False, True])
def test_a_warning_where_a_few_weights_decide_an_interval(heavy):
    rng = np.random.default_rng(4)
    x = rng.normal(size=4000)
    # Both have the same mean at each x.
    square = (1 + x**2) * (200.0 * (rng.random(len(x)) < 0.005) if heavy else 1)
    process = {"files": {"x": x, "square": square}, "weight": 0.1}
    analysis = {
        "features": ["x"],
        "processes": {"p": process | {"polynomial": {"terms": {"c*c": "0.1 * square"}}}},
        "regions": {"all": {"kind": "unbinned"}},
        "parameters": {"c": {"kind": "poi"}},
        "training": {key: {"layers": [8], "steps": 200} for key in ("classifier", "shapes")},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zgollum.errors.SimulationWarning)
        model = content_of(zgollum.train(analysis, progress=False))
        found = zgollum.intervals(model.asimov(), progress=False)
    assert any("large weights decide" in text for text in found.warnings) == heavy
