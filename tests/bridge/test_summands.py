"""Sums of losses."""

import binned_search as search
import numpy as np
import pytest
from scipy.stats import poisson

import zgollum
from zgollum.errors import FitWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore:this result rests on about")


@pytest.fixture
def peak(zfit):
    """A Gaussian with a mean to fit, and 200 events of it."""
    space = zfit.Space("m", -5, 5)
    pdf = zfit.pdf.Gauss(zfit.Parameter("mean", 0.1, -2, 2), 1.0, space)
    return pdf, np.random.default_rng(0).normal(size=200)


def flat_count(zfit, mu, signal, background, count, *, binned):
    """A stock loss that is a counting experiment."""
    space = zfit.Space("t", 0, 1)
    expected = zfit.ComposedParameter("n", lambda mu: signal * mu + background, params=[mu])
    pdf = zfit.pdf.Uniform(-1.0, 2.0, space, extended=expected)
    data = zfit.Data((np.arange(count) + 0.5) / count, obs=space)
    if not binned:
        return zfit.loss.ExtendedUnbinnedNLL(pdf, data)
    return zfit.loss.ExtendedBinnedNLL(pdf.to_binned(1), data.to_binned(1))


def test_a_sum_is_the_unsplit_loss_in_any_order(zfit, model, data):
    loss = model.loss(data)
    pdfs, sets = loss.model, loss.data
    first, rest = loss.create_new(pdfs[:1], sets[:1]), loss.create_new(pdfs[1:], sets[1:], [])
    stock = zfit.loss.ExtendedUnbinnedNLL(pdfs[0], sets[0], constraints=model.constraints)
    whole = zgollum.fit(loss).parameters["mu"]
    for added in (first + rest, rest + first, sum([rest, first]), stock + rest, sum([stock, rest])):
        found = zgollum.fit(added).parameters["mu"]
        assert isinstance(added, zgollum.Loss) and len(added.constraints) == 3
        assert found.simulation_error == pytest.approx(whole.simulation_error, rel=1e-3)
        assert found.total_interval == pytest.approx(whole.total_interval, abs=1e-3)


def test_two_data_sets_of_one_region_share_its_simulations_noise():
    model = search.model([1000.0], [4000.0], simulated=(100_000, 100_000))
    once = zgollum.fit(search.loss(model, [5000])).parameters["mu"]
    twice = zgollum.fit(search.loss(model, [5000]) + search.loss(model, [5000])).parameters["mu"]
    assert twice.error == pytest.approx(once.error / 2**0.5, rel=1e-3)
    assert twice.simulation_error == pytest.approx(once.simulation_error, rel=1e-3)
    total = np.hypot(twice.error, twice.simulation_error)
    assert np.ptp(twice.total_interval) / 2 == pytest.approx(total, rel=2e-3)


def test_each_constraint_counts_once(zfit, model, peak):
    toy, (pdf, x) = model.toy(seed=1), peak
    other = zfit.loss.UnbinnedNLL(pdf, zfit.Data(x, obs=pdf.space), constraints=model.constraints)
    alone = zgollum.fit(toy).parameters["lumi"]
    for both in (toy + other, other + toy):
        found = zgollum.fit(both).parameters["lumi"]
        assert len(both.constraints) == 3
        assert (found.value, found.error) == pytest.approx((alone.value, alone.error), abs=2e-3)
    with pytest.raises(InputError, match="auxiliary measurement of lumi, which would count twice"):
        toy + model.toy(seed=2)


def test_constraints_can_be_added(zfit):
    model = search.model([100.0], [300.0])
    loss, mu = search.loss(model, [400]), model.parameters["mu"]
    added = zfit.constraint.GaussianConstraint(mu, 1.0, sigma=0.2)
    assert loss.add_constraints(added) == [added] == loss.constraints
    assert zgollum.fit(loss).parameters["mu"].error == pytest.approx(0.2 / 2**0.5, rel=1e-3)
    assert zgollum.significance(loss).z == pytest.approx(zgollum.significance(loss).expected_z)


def test_weighted_stock_data_have_zfits_errors_or_count(zfit, peak):
    pdf, x = peak
    weights = np.random.default_rng(1).uniform(0.02, 0.2, len(x))
    loss = zfit.loss.UnbinnedNLL(pdf, zfit.Data(x, obs=pdf.space, weights=weights))
    found = zgollum.fit(loss, intervals=["mean"]).parameters["mean"]
    sandwich = np.linalg.norm(weights * (x - found.value)) / weights.sum()
    assert found.error == pytest.approx(sandwich, rel=1e-3)
    assert np.ptp(found.interval) / 2 == pytest.approx(sandwich, rel=3e-3)
    counted = zgollum.fit(loss, correct_weights=False).parameters["mean"]
    assert counted.error == pytest.approx(weights.sum() ** -0.5, rel=1e-3)
    with pytest.warns(FitWarning, match="as counts"):
        zgollum.scan(loss, "mean", [0.0, 0.1])


def test_joined_data_keep_their_counts(zfit, model, data):
    counted, plain = model.data(data, "3")["signal"], model.data(data)["signal"]
    joined = zfit.data.concat([counted, plain, counted])
    assert float(joined.samplesize) == 7 * float(plain.samplesize) and not joined.has_weights
    assert zfit.data.concat([plain, plain]).weights is None


@pytest.mark.parametrize("binned", [False, True])
def test_limits_and_toys_of_a_sum_are_those_of_two_bins(zfit, binned):
    model = search.model([4.0], [6.0])
    both = search.loss(model, [7]) + flat_count(
        zfit, model.parameters["mu"], 2, 3, 5, binned=binned
    )
    ours = search.loss(search.model([4.0, 2.0], [6.0, 3.0]), [7, 5])
    limits = [zgollum.limit(loss, points=3) for loss in (both, ours)]
    assert limits[0].observed == pytest.approx(limits[1].observed, rel=1e-3)
    assert limits[0].expected == pytest.approx(limits[1].expected, rel=1e-3)
    # Both bins have one ratio of signal to background, so the total count decides.
    found = zgollum.significance(both, toys=60, seed=2)
    assert found.p0 == pytest.approx(poisson.sf(11, 9), abs=3 * found.p0_error)
    assert found.null_toys[:5] == zgollum.significance(both, toys=5, seed=2).null_toys
    with pytest.raises(InputError, match="cannot be sent to other processes"):
        zgollum.significance(both, toys=10, processes=2)


def test_a_correlated_constraint_has_expected_data_and_toys(zfit):
    model = search.model([100.0], [300.0])
    mu, other = model.parameters["mu"], zfit.Parameter("other", 0.0)
    covariance = np.array([[0.04, 0.01], [0.01, 1.0]])
    both = search.loss(model, [400])
    both.add_constraints(zfit.constraint.GaussianConstraint([mu, other], [1, 0], cov=covariance))
    found = zgollum.significance(both, toys=30)
    assert found.q0 == pytest.approx(2 * (400 * np.log(4 / 3) - 100) + 25, rel=1e-3)
    assert zgollum.significance(both).expected_q0 == pytest.approx(found.q0, rel=1e-3)
    assert np.std(np.sqrt(found.alternative_toys)) == pytest.approx(1, abs=0.4)
