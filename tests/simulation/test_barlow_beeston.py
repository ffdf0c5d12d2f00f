"""The kernel of bins with a finite simulation, against a direct profile of every true mean."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from inside import term
from scipy.optimize import minimize
from scipy.special import xlogy

from zgollum.kernel.rows import Layout, Rows
from zgollum.simulation.counts import SimulatedCounts

SLOTS = [("a", term(*"u")), ("a", term(*"uu")), ("b", term(*"uv")), ("c", term(*"v"))]


def random_bins(seed):
    """Three processes, with empty bins, cancelling weights and exactly known yields."""
    rng, shape = np.random.default_rng(seed), (4, 3)
    known = rng.random(shape) < 0.2
    unit, plus = rng.lognormal(-0.5, 1, shape) * ~known, rng.poisson(1.5, shape) * ~known
    minus = (rng.random(shape) < 0.2) * (plus > 1)
    table = np.stack([unit, plus, minus, known * rng.uniform(0.1, 3, shape)], axis=-1)
    layout = Layout(list("abc"), term(*"uv"), SLOTS)
    outputs = np.r_[np.ones((3, 4)), rng.normal(0, 0.2, (4, len(SLOTS))).T].copy()
    simulated = SimulatedCounts(Rows(layout, outputs), table)
    return (
        simulated,
        rng.poisson(rng.uniform(0, 8, 4)) * 1.0,
        np.r_[rng.uniform(0.3, 2, 3), rng.normal(size=2)],
    )


def evaluate(simulated, count, variables):
    total = np.zeros((7, 5))
    simulated.add(count, variables, 2, total)
    return total[-1, 0], total[-2], total[:5] + np.tril(total[:5], -1).T


def direct(n, own, factors):
    """Return half the deviance of one bin, minimised over the means of all simulated counts."""
    seen = np.r_[own[:, 1], own[:, 2]]
    weights = np.r_[own[:, 0] * factors, -own[:, 0] * factors * (own[:, 2] > 0)]

    def deviance(means):
        total = weights @ means + own[:, 3] @ factors
        total = max(total, 1e-12) if n else total
        counts, means = np.r_[n, seen], np.r_[total, means]
        return np.sum(means - counts + xlogy(counts, counts) - xlogy(counts, means))

    positive = {"type": "ineq", "fun": lambda means: weights @ means + own[:, 3] @ factors}
    options = {"bounds": [(1e-10, None)] * 6, "constraints": positive, "tol": 1e-12}
    return minimize(deviance, seen + np.r_[1, 1, 1, 0, 0, 0], method="SLSQP", **options).fun


@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 10**6))
def test_value_and_derivatives(seed):
    simulated, count, variables = random_bins(seed)
    value, gradient, hessian = evaluate(simulated, count, variables)
    bins = zip(count, simulated.table, simulated.factors(variables), strict=True)
    assert value == pytest.approx(sum(direct(*own) for own in bins), abs=1e-4)
    for i, step in enumerate(1e-6 * np.eye(5)):
        up, down = (evaluate(simulated, count, variables + s * step) for s in (1, -1))
        assert gradient[i] == pytest.approx((up[0] - down[0]) / 2e-6, abs=1e-6)
        np.testing.assert_allclose(hessian[i], (up[1] - down[1]) / 2e-6, rtol=1e-5, atol=1e-6)


@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 10**6))
def test_the_fitted_means_are_a_perfect_fit_of_their_own_data(seed):
    simulated, count, variables = random_bins(seed)
    fitted = simulated.fitted(count, simulated.factors(variables))
    expected = np.maximum(fitted.expected(fitted.factors(variables)).round(12), 0)
    assert evaluate(fitted, expected, variables)[0] == pytest.approx(0, abs=1e-9)
    counts, means = (
        np.column_stack([n, *own.table[..., 1:3].T.reshape(6, -1)])
        for n, own in ((count, simulated), (expected, fitted))
    )
    deviance = np.sum(means - counts + xlogy(counts, counts) - xlogy(counts, means))
    assert deviance == pytest.approx(evaluate(simulated, count, variables)[0], abs=1e-7)
