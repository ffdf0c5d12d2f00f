import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from iminuit import Minuit
from scipy.optimize import lsq_linear

from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.minima import minimise
from zgollum.likelihood.minimising.problem import Evaluation, Problem
from zgollum.losses import likelihood_of


def problem(function, start, lower, upper, nominal=None):
    start, lower, upper = (np.array(a, float) for a in (start, lower, upper))
    return Problem(
        [f"p{i}" for i in range(len(start))],
        lower,
        upper,
        np.ones(len(start), bool),
        start,
        start if nominal is None else np.array(nominal, float),
        lambda theta, order: Evaluation(theta, *map(np.asarray, function(theta))),
    )


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 6, 30]))
def test_bounded_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size + 3, size)) * 10 ** rng.uniform(-1, 2, size)
    target = matrix @ rng.normal(0, 1.5, size)

    def function(x):
        rest = matrix @ x - target
        return rest @ rest / 2, matrix.T @ rest, matrix.T @ matrix

    found = minimise(problem(function, rng.uniform(-1, 1, size), -np.ones(size), np.ones(size)))
    assert found.converged and found.method == "newton"
    assert found.value == pytest.approx(
        lsq_linear(matrix, target, (-1, 1), method="bvls").cost, abs=1e-6
    )


@pytest.mark.parametrize(("pull", "expected"), [(2.0, 2**0.5), (-1.0, 0.0)])
def test_an_even_parameter_leaves_its_bound_only_if_that_is_a_saddle(pull, expected):
    def function(x):
        return ((x**2 - pull) ** 2).sum(), 4 * x * (x**2 - pull), np.diag(12 * x**2 - 4 * pull)

    found = minimise(problem(function, [0], [0], [5]))
    assert found.converged and found.theta[0] == pytest.approx(expected, abs=1e-3)


def test_minuit_takes_over_where_derivatives_fail():
    found = minimise(problem(lambda x: ((x[0] - 2) ** 2, [np.nan], [[np.nan]]), [0], [-5], [5]))
    assert found.converged and found.method == "minuit"
    assert found.theta[0] == pytest.approx(2, abs=0.01)


def test_a_profile_interval_of_a_poisson_mean():
    def function(x):
        with np.errstate(all="ignore"):
            return x[0] - 3 * np.log(x[0]), 1 - 3 / x, np.diag(3 / x**2)

    fitted = Fitted(problem(function, [0], [0], [np.inf], nominal=[1]))
    for q in (1, 3.84, 25):
        ends = np.array(fitted.interval(0, q))
        np.testing.assert_allclose(2 * (ends - 3 - 3 * np.log(ends / 3)), q, rtol=1e-4)
        assert ends[0] < 3 < ends[1]


@pytest.mark.parametrize("many", [20, 0], ids=["exact steps", "cheap steps first"])
def test_far_starts_reach_minuits_minimum_or_a_lower_one(model, monkeypatch, many):
    monkeypatch.setattr("zgollum.likelihood.minimising.newton.MANY_PARAMETERS", many)
    rng = np.random.default_rng(0)
    for toy in range(12):
        base = likelihood_of(model.toy({"mu": toy % 3 * 0.5}, seed=toy))
        start = rng.uniform([0, 0.1, -9, -5, -5], [10, 5, 9, 5, 5])
        minuit = Minuit(lambda *x, base=base: base.function(np.array(x), 0).value, *start)
        minuit.errordef, minuit.limits = 0.5, list(zip(base.lower, base.upper, strict=True))
        found = minimise(Problem(**base.state | {"start": start}, function=base.function))
        assert found.converged and found.value <= minuit.migrad().fval + 1e-6
