"""Significances, limits and intervals from toys."""

import binned_search as search
import inside
import numpy as np
import pyhf
import pytest
from scipy.optimize import brentq
from scipy.stats import ks_2samp, poisson

import zgollum
from zgollum.errors import FitError, FitWarning
from zgollum.inference.hypotests import ensemble
from zgollum.inference.hypotests.statistic import Statistic

pytestmark = pytest.mark.filterwarnings("ignore:jsonschema.RefResolver:DeprecationWarning")


def test_the_p_value_is_the_poisson_tail_with_its_ties():
    found = zgollum.significance(search.loss(search.model([3.0], [2.5]), [5]), toys=1000)
    assert found.p0 == pytest.approx(poisson.sf(4, 2.5), abs=3 * found.p0_error)
    assert found.expected_p0 == found.p0  # The median count with signal is 5 too.
    assert len(found.null_toys) == len(found.alternative_toys) == 1000


def test_a_p_value_beyond_the_toys_is_a_bound_and_a_deficit_has_no_significance():
    model = search.model([30.0], [2.5])
    found = zgollum.significance(search.loss(model, [30]), toys=50)
    assert (found.p0, found.is_bound, found.expected_is_bound) == (0.02, True, True)
    assert "< 0.02" in str(found) and "> 2.05" in str(found)
    found = zgollum.significance(search.loss(model, [1]), toys=50)
    assert (found.p0, found.z, found.is_bound) == (1, 0, False)


def test_the_limit_is_that_of_poisson_cls():
    loss = search.loss(search.model([1.0], [1.5]), [1])
    with pytest.warns(FitWarning, match="too few .* cases: expected -2 sigma; take at least 2200"):
        found = zgollum.limit(loss, level=0.9, toys=600, points=8)

    def exact(count):
        return brentq(lambda s: poisson.cdf(count, s + 1.5) / poisson.cdf(count, 1.5) - 0.1, 0, 30)

    assert found.observed == pytest.approx(exact(1), abs=3 * found.observed_error)
    assert 0.03 < found.observed_error < 0.3
    for band, count in ((1, 0), (2, 1), (3, 3)):
        error = found.expected_errors[band]
        assert found.expected[band] == pytest.approx(exact(count), abs=3 * error)


def test_a_deficit_that_no_toy_reaches_gives_no_limit():
    loss = search.loss(search.model([10.0], [100.0]), [50])
    with pytest.warns(FitWarning) as caught:
        assert np.isnan(zgollum.limit(loss, toys=25, points=3).observed)
    assert any("observed limit is NaN" in str(warning.message) for warning in caught)


def test_toys_with_a_nuisance_agree_with_those_of_pyhf():
    signal, background, counts = [3.0, 8.0], [40.0, 12.0], [44, 19]
    found = zgollum.significance(
        search.loss(search.model(signal, background, size=0.3), counts), toys=600
    )
    np.random.seed(0)
    # pyhf's hypotest fails with toys under NumPy 2.4, so its calculator is asked directly.
    theirs = pyhf.infer.calculators.ToyCalculator(
        *search.in_pyhf(signal, background, counts, size=0.3),
        test_stat="q0",
        ntoys=200,
        track_progress=False,
    )
    q0, (null, alternative) = theirs.teststatistic(0), theirs.distributions(0)
    assert found.q0 == pytest.approx(q0, abs=1e-3)
    assert found.p0 == pytest.approx(
        null.pvalue(q0), abs=3 * found.p0_error * (1 + 600 / 200) ** 0.5
    )
    # Rounded, since each has its own rounding of q0 = 0.
    assert (
        ks_2samp(np.round(found.alternative_toys, 2), alternative.samples.round(2)).pvalue > 0.003
    )


def feldman_cousins(count, background, level):
    """Return the interval by summing Poisson probabilities in the order of their ratios."""
    counts, signals = np.arange(80), np.arange(0, 30, 0.01)
    chance = poisson.pmf(counts, signals[:, None] + background)
    ratio = chance / poisson.pmf(counts, np.maximum(counts, background))
    better = (chance * (ratio > ratio[:, [count]])).sum(axis=1)
    return signals[better < level][[0, -1]]


@pytest.mark.parametrize("count", [3, 10])
def test_the_interval_is_that_of_feldman_and_cousins(count):
    loss = search.loss(search.model([1.0], [3.0]), [count])
    found = zgollum.neyman(loss, level=0.9, toys=400, points=5)
    for end, error, exact in zip(
        found.interval, found.interval_error, feldman_cousins(count, 3.0, 0.9), strict=True
    ):
        assert end == pytest.approx(exact, abs=3 * error)
        assert error < 0.7


def test_with_many_events_the_critical_value_is_one():
    # Without redrawn auxiliary measurements it would be near 0.2.
    loss = search.loss(search.model([300.0], [400.0], size=0.15), [700])
    found = zgollum.neyman(loss, toys=200, points=3)
    assert np.mean(found.critical) == pytest.approx(1, abs=0.12)
    assert found.interval == pytest.approx(found.asymptotic_interval, abs=0.05)


def test_unbinned_toys_have_the_variance_of_the_data_and_of_the_simulation(model):
    prediction, rng = inside.prediction(model), np.random.default_rng(0)
    # More background than was simulated makes the simulation's noise the larger part.
    theta = prediction.parameters.point({"top_rate": 100})
    events = prediction.surrogate.reference("signal")
    noise = events.variance @ np.array([1, 1, 100.0**2])[events.process]
    mean = prediction.yields("signal", theta).sum()
    for noisy in (False, True):
        sampler = inside.regions(model.asimov())["signal"].sampler(
            theta, "simulation" if noisy else None
        )
        totals = [sampler(rng).counts.sum() for _ in range(100)]
        spread = (mean + noisy * noise) ** 0.5
        assert np.mean(totals) == pytest.approx(mean, abs=0.4 * spread)
        assert np.std(totals) == pytest.approx(spread, rel=0.22)
    assert noise > 1.5 * mean


@pytest.mark.parametrize("binned", [False, True])
def test_toys_of_a_learned_model_follow_the_asymptotic_law(model, binned):
    loss, options = (
        model.asimov(binned=binned),
        {"alternative": 0.5, "simulation_uncertainty": True},
    )
    found = zgollum.significance(loss, toys=60, **options)
    roots, expected = np.sqrt(found.alternative_toys), zgollum.significance(loss, **options)
    assert roots.mean() == pytest.approx(expected.expected_z, abs=0.4)
    assert roots.std() == pytest.approx(1, abs=0.3)
    assert np.mean(np.array(found.null_toys) > 0) == pytest.approx(0.5, abs=0.2)


def test_toys_do_not_depend_on_where_they_run(monkeypatch):
    distributed = pytest.importorskip("distributed")
    loss = search.loss(search.model([5.0], [10.0], size=0.2), [15])
    here = zgollum.significance(loss, toys=40, seed=3)
    assert zgollum.significance(loss, toys=40, seed=4).null_toys != here.null_toys
    monkeypatch.setattr("zgollum.inference.shared.refitting._BATCH", 7)
    options = {"processes": False, "n_workers": 2, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster:
        assert zgollum.significance(loss, toys=40, seed=3, cluster=cluster) == here
    assert zgollum.significance(loss, toys=40, seed=3, processes=2) == here


def test_failed_toys_are_counted_and_left_out(monkeypatch):
    failures = []

    def fragile(likelihood, index):
        if likelihood.regions[0].counts[0] % 3 == 0:
            failures.append(1)
            raise FitError("no minimum")
        return Statistic(likelihood, index)

    monkeypatch.setattr(ensemble, "Statistic", fragile)
    with pytest.warns(FitWarning, match=r"\d+ of 100 toys failed"):
        found = zgollum.significance(search.loss(search.model([5.0], [10.0]), [15]), toys=50)
    assert found.failed_toys == len(failures) > 0
    assert len(found.null_toys) + len(found.alternative_toys) == 100 - len(failures)
