"""Likelihoods with several minima, against one bin's closed form."""

import numpy as np
import pytest
from measurements import counting
from scipy.optimize import brentq
from scipy.stats import poisson

import zgollum
from zgollum.errors import FitWarning, InputError
from zgollum.model import content_of

FREE = {"kind": "poi", "bounds": [None, None]}


def loss_of(analysis, events):
    return content_of(zgollum.train(analysis, progress=False)).observed({"x": np.zeros(events)})


def q(expected, events):
    return 2 * (expected - events - events * np.log(expected / events))


def allowed(events, rise):
    return [
        brentq(lambda n: q(n, events) - rise, *ends) for ends in ((1e-9, events), (events, 1e5))
    ]


@pytest.mark.parametrize(("offset", "size"), [(0, 1), (5, 0.01), (-300, 40)])
def test_both_signs_of_a_coupling_are_found(offset, size):
    parameters = {"k": FREE | {"nominal": offset + size}}
    with pytest.warns(FitWarning, match="second minimum"):
        result = zgollum.fit(loss_of(counting(f"((k - {offset}) / {size})**2", parameters), 170))
    low, high = size * np.sqrt((np.array(allowed(170, 1)) - 50) / 100)
    expected = offset + np.array([[-high, -low], [low, high]])
    k = result.parameters["k"]
    for pieces in (k.pieces, k.total_pieces):
        np.testing.assert_allclose(pieces, expected, rtol=0, atol=1e-4 * size)
    assert k.interval == (k.pieces[0][0], k.pieces[1][1]) and "] and [" in str(result)
    (other,) = result.other_minima
    assert other.q < 1e-4 and other.values["k"] == pytest.approx(2 * offset - k.value)


@pytest.mark.filterwarnings("ignore::zgollum.errors.FitWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_pieces_are_those_of_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    roots, events = rng.uniform(-3, 3, 2).round(2), int(rng.integers(55, 140))
    rate = f"((k - {roots[0]}) * (k - {roots[1]}))**2"
    found = zgollum.fit(loss_of(counting(rate, {"k": FREE}), events), level=0.9).parameters["k"]
    k = np.linspace(-6, 6, 240_001)
    inside = q(50 + 100 * eval(rate), events) < 2.705543
    np.testing.assert_allclose(np.ravel(found.pieces), k[1:][np.diff(inside)], atol=2e-3)


def test_a_lower_minimum_far_from_the_start_wins():
    loss = loss_of(
        counting("3 - exp(-(k - 1)**2) - 2.5 * exp(-((k - 30) / 8)**2)", {"k": FREE}), 100
    )
    with pytest.warns(FitWarning, match="Wilks"):
        assert zgollum.fit(loss).values["k"] == pytest.approx(30, abs=0.3)


@pytest.mark.filterwarnings("ignore:Wilks")
@pytest.mark.parametrize(
    ("rate", "events"), [("sqrt(mu)", 40), ("mu - sqrt(mu) / 4", 80), ("sqrt(mu)", 60)]
)
def test_an_infinite_slope_at_zero_breaks_no_fit(rate, events):
    model = zgollum.train(counting(rate, {"mu": {"kind": "poi", "nominal": 0}}), progress=False)
    mu = np.linspace(0, 1.2, 120_001) ** 2
    rise = q(50 + 100 * eval(rate, {"mu": mu, "sqrt": np.sqrt}), events)
    inside = mu[rise - rise.min() < 1]
    found = zgollum.fit(content_of(model).observed({"x": np.zeros(events)})).parameters["mu"]
    assert found.value == pytest.approx(mu[rise.argmin()], abs=1e-4)
    assert found.interval == pytest.approx(inside[[0, -1]], abs=1e-4, rel=1e-3)
    assert not found.at_bound or found.error == pytest.approx(inside[-1], rel=0.01)


def test_a_nearly_linear_rate_gives_no_warning():
    result = zgollum.fit(loss_of(counting("exp(k / 3)", {"k": FREE}), 170))
    assert result.warnings == () and len(result.parameters["k"].pieces) == 1


@pytest.mark.filterwarnings("ignore::zgollum.errors.FitWarning")
def test_a_profile_follows_the_lower_of_two_valleys():
    analysis = counting("(a + b**2)**2", {"a": FREE | {"nominal": 0}, "b": FREE})
    analysis["processes"]["other"] = analysis["processes"]["sig"] | {
        "rate": "(b - a)**2",
        "files": {"x": np.ones(10)},
    }
    analysis["regions"]["all"] = {"kind": "binned", "observable": "x", "bins": [0, 0.5, 2]}
    loss = content_of(zgollum.train(analysis, progress=False)).observed(
        {"x": np.repeat([0.0, 1], [160, 90])}
    )
    a, b = np.linspace(-3, 2, 11), np.linspace(-4, 4, 80_000)[:, None]
    expected = (q(50 + 100 * (a + b**2) ** 2, 160) + q(100 * (b - a) ** 2 + 1e-12, 90)).min(axis=0)
    np.testing.assert_allclose(zgollum.scan(loss, "a", a).q, expected, rtol=1e-3, atol=1e-3)


def test_toys_give_the_exact_p_values_in_two_dimensions():
    analysis = counting("a**2", {"a": FREE, "b": {"kind": "poi", "processes": ["other"]}}, 4, 3)
    analysis["processes"]["other"] = analysis["processes"]["bkg"] | {"files": {"x": np.ones(10)}}
    analysis["regions"]["all"] = {"kind": "binned", "observable": "x", "bins": [0, 0.5, 2]}
    loss = content_of(zgollum.train(analysis, progress=False)).observed(
        {"x": np.repeat([0.0, 1], [6, 4])}
    )
    grids = [[0.0, 1.4], [1.0]]
    result = zgollum.scan(loss, ["a", "b"], grids, toys=80, processes=1, progress=False)
    n = np.arange(1e-9, 50)
    for a, (found,) in zip(grids[0], result.p_values, strict=True):
        rises = (q(3 + 4 * a**2, n) - q(np.maximum(n, 3), n))[:, None] + q(3, n)
        chances = np.outer(poisson.pmf(n.round(), 3 + 4 * a**2), poisson.pmf(n.round(), 3))
        exact = chances[rises >= rises[6, 4] - 1e-4].sum()
        assert found == pytest.approx(exact, abs=3 * (exact * (1 - exact) / 80) ** 0.5)
    assert result.toys == 80 and not np.allclose(result.calibrated_q, result.q, atol=0.1)


def test_a_neyman_interval_and_a_toy_study_know_the_gap():
    analysis = counting("k**2", {"k": FREE | {"bounds": [-2, 2]}})
    found = zgollum.neyman(loss_of(analysis, 170), toys=20, points=3, processes=1, progress=False)
    low, high = np.sqrt((np.array(allowed(170, 1)) - 50) / 100)
    np.testing.assert_allclose(found.pieces, [[-high, -low], [low, high]], atol=0.05)
    study = zgollum.toys(zgollum.train(analysis, progress=False), 10, processes=1, progress=False)
    assert study.parameters["k"].overall.intervals[0].width.value == pytest.approx(0.245, abs=0.02)


def test_histfactory_cannot_hold_a_formula():
    with pytest.raises(InputError, match="no modifier for k, the rate of sig"):
        zgollum.interop.to_pyhf(loss_of(counting("k**2", {"k": FREE}), 170))
