"""The parts of a quoted error, and the words that a result leads with."""

import re

import bins
import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import zgollum
from zgollum.errors import DataWarning, FitError, FitWarning

pytestmark = pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
NORM = {"n": {"kind": "lognormal", "size": 0.02, "processes": ["b"]}}


@pytest.fixture(scope="module")
def counting():
    return bins.train(bins.table([10_000], 5000), NORM, [2000])


@pytest.fixture(scope="module")
def sparse():
    """Two bins with so little simulation that it moves the best fit."""
    return bins.train(bins.table([400, 100], 60), NORM, [10, 60])


def test_the_parts_of_a_counting_experiment(counting):
    parts = zgollum.fit(counting.asimov()).parameters["mu"].parts
    assert np.mean(parts.statistical) == pytest.approx(12_000**0.5 / 2000, rel=1e-3)
    assert np.mean(parts.systematic) == pytest.approx(5 * np.log(1.02), rel=5e-3)
    assert np.mean(parts.simulation) == pytest.approx(np.hypot(5 / 5000**0.5, 2000**-0.5), rel=0.02)


def test_the_statistical_part_holds_the_nuisance_at_its_best_value(sparse):
    seen = np.array([450, 170])

    def q(mu, n):
        mean = mu * np.array([10, 60]) + np.array([400, 100]) * 1.02**n
        return 2 * np.sum(mean - seen * np.log(mean)) + n**2

    best = minimize(lambda x: q(*x), [1, 0], method="Nelder-Mead", tol=1e-9)
    mu, n = best.x
    ends = [brentq(lambda x: q(x, n) - best.fun - 1, mu, far) for far in (0, 5)]
    parts = zgollum.fit(bins.observed(sparse, seen)).parameters["mu"].parts
    assert parts.statistical == pytest.approx(np.abs(ends - mu), rel=2e-3)


@pytest.mark.parametrize("level", [0.6827, 0.95])
def test_the_printed_value_and_parts_are_those_of_the_quoted_interval(sparse, level):
    result = zgollum.fit(bins.observed(sparse, [500, 200]), level=level)
    mu = result.parameters["mu"]
    assert abs(mu.total_value - mu.value) > 0.03
    whole = np.linalg.norm([side for _, side in mu.parts], axis=0)
    assert mu.total_value + whole * [-1, 1] == pytest.approx(mu.total_interval)
    shown = re.match(r"mu = (\S+) .*\(stat\) .*\(syst\) .*\(sim\)$", str(result).splitlines()[1])[1]
    assert shown == f"{mu.total_value:.{len(shown) - 2}f}"
    row = result.to_frame("uncertainties").loc["mu"]
    assert [row["value"], row["total down"], row["total up"]] == pytest.approx(
        [mu.total_value, *whole]
    )


def test_fit_and_impacts_quote_one_measurement_from_either_loss(sparse):
    data = {"x": [0.5, 1.5], "n": [500, 200]}
    lines = {
        str(ask(sparse.loss(data, "n", simulation_uncertainty=joint))).splitlines()[1]
        for ask in (zgollum.fit, zgollum.impacts)
        for joint in (False, True)
    }
    assert len(lines) == 1


def test_a_side_that_a_bound_cuts_has_no_parts(sparse):
    result = zgollum.fit(bins.observed(sparse, [400, 103]))
    mu = result.parameters["mu"]
    assert [down for _, (down, _) in mu.parts] == [None] * 3
    upward = np.linalg.norm([up for _, (_, up) in mu.parts])
    assert upward == pytest.approx(mu.total_interval[1] - mu.total_value)
    assert "the lower end is a bound" in str(result).splitlines()[1]


def test_a_warning_comes_between_the_answer_and_the_tables(sparse, counting):
    answer, verdict, *tables = str(zgollum.fit(sparse.asimov())).split("\n\n")
    assert "mu = " in answer and "simulate more b" in verdict and tables
    assert "raised no warning" in str(zgollum.limit(counting.asimov())).split("\n\n")[1]


@pytest.mark.parametrize("ask", ["fit", "limit", "significance", "yields", "impacts", "intervals"])
def test_only_observed_data_are_called_observed(counting, ask):
    losses = {"Asimov": counting.asimov(), "toy": counting.toy(seed=1)}
    for word, loss in (losses | {"observed": bins.observed(counting, [12_100])}).items():
        result = getattr(zgollum, ask)(loss)
        for text in (str(result), result._repr_html_()):
            assert set(re.findall("Asimov|toy|observed", text)) == {word}


def test_results_say_that_a_blind_region_is_left_out():
    regions = {
        "control": {"kind": "counting", "select": "x < 1"},
        "search": {"kind": "counting", "select": "x > 1", "blind": True},
    }
    model = bins.train(bins.table([400, 100]), NORM, [5, 20], regions=regions)
    with pytest.warns(DataWarning):
        loss = model.loss({"x": [0.5] * 400})
    for result in (zgollum.yields(loss), zgollum.fisher(loss), zgollum.distribution(loss)):
        assert "search is blind" in str(result)
    assert not zgollum.yields(model.asimov()).warnings


def test_a_split_that_fails_leaves_the_fit_standing(counting, monkeypatch):
    def fail(*_):
        raise FitError("no minimum")

    monkeypatch.setattr("zgollum.inference.fit.Profile", fail)
    with pytest.warns(FitWarning, match="quote its total"):
        result = zgollum.fit(counting.asimov())
    assert result.converged and re.fullmatch(
        r"mu = 1.00 \+0.1\d -0.1\d", str(result).splitlines()[1]
    )
