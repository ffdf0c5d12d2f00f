"""Asymptotic significances and limits."""

import subprocess
import sys

import binned_search as search
import numpy as np
import pyhf
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import xlogy
from scipy.stats import norm

import zgollum
from zgollum.cli import main
from zgollum.errors import FitWarning, InputError, SimulationWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore:jsonschema.RefResolver:DeprecationWarning", "ignore:this result rests on about"
)
SIGNAL, BACKGROUND = [3.0, 8.0, 6.0], [60.0, 30.0, 8.0]


def poisson_q(count, mean, best):
    return 2 * (mean - best + xlogy(count, best / mean))


@pytest.mark.parametrize("count", [0, 14, 20, 31, 45])
def test_a_counting_experiment_has_its_closed_forms(count):
    s, b = 10.0, 20.0
    loss = search.loss(search.model([s], [b]), [count])
    found = zgollum.significance(loss)
    assert found.z == pytest.approx(poisson_q(count, b, max(count, b)) ** 0.5, abs=1e-3)
    assert found.p0 == pytest.approx(norm.sf(found.z))
    assert found.expected_z == pytest.approx(poisson_q(s + b, b, s + b) ** 0.5, rel=1e-5)

    def cls(mu):
        q, root = poisson_q(count, mu * s + b, max(count, b)), poisson_q(b, mu * s + b, b) ** 0.5
        distance = q**0.5 if q <= root**2 else (q + root**2) / (2 * root)
        return norm.sf(distance) / norm.sf(distance - root)

    def band(n):
        root = n + norm.isf(0.1 * norm.cdf(n))
        return brentq(lambda mu: poisson_q(b, mu * s + b, b) - root**2, 0, 20)

    limit = zgollum.limit(loss, level=0.9)
    start = max((count - b) / s, 0) + 0.01
    assert limit.observed == pytest.approx(brentq(lambda m: cls(m) - 0.1, start, 10), rel=1e-4)
    assert limit.expected == pytest.approx([band(n) for n in range(-2, 3)], rel=1e-4)


@pytest.mark.parametrize("counts", [[70, 45, 17], [50, 22, 4]])
def test_a_binned_search_agrees_with_pyhf(counts):
    loss = search.loss(search.model(SIGNAL, BACKGROUND, size=0.2), counts)
    data, pdf = search.in_pyhf(SIGNAL, BACKGROUND, counts, size=0.2)
    limit = zgollum.limit(loss)
    for curve, value in enumerate([limit.observed, *limit.expected]):
        observed, bands = pyhf.infer.hypotest(value, data, pdf, return_expected_set=True)
        assert [observed, *bands][curve] == pytest.approx(0.05, rel=3e-3)
    observed, bands = pyhf.infer.hypotest(limit.values[9], data, pdf, return_expected_set=True)
    curves = np.array([limit.cls, *limit.expected_cls])
    assert curves[:, 9] == pytest.approx(np.array([observed, *bands]), rel=3e-3)
    p0, expected = pyhf.infer.hypotest(0, data, pdf, test_stat="q0", return_expected=True)
    found = zgollum.significance(loss)
    assert (found.p0, found.expected_p0) == pytest.approx(np.array([p0, expected]), rel=3e-3)


def test_the_simulations_uncertainty_is_close_to_a_nuisance_for_each_bin():
    signal, background, counts = [40.0, 60.0], [900.0, 400.0], [950, 460]
    loss = search.loss(search.model(signal, background, simulated=(10_000, 500)), counts)
    errors = [b / 500**0.5 for b in background]
    data, pdf = search.in_pyhf(signal, background, counts, errors=errors)
    for function in (zgollum.significance, zgollum.limit):
        with pytest.warns(SimulationWarning, match="simulate more bkg in search"):
            assert function(loss, simulation_uncertainty=False).warnings
    found = zgollum.significance(loss, simulation_uncertainty=True)
    p0 = pyhf.infer.hypotest(0, data, pdf, test_stat="q0")
    assert found.z == pytest.approx(norm.isf(p0), rel=0.01)
    limit = zgollum.limit(loss, simulation_uncertainty=True)
    assert pyhf.infer.hypotest(limit.observed, data, pdf) == pytest.approx(0.05, rel=0.01)
    for band, mu in enumerate(limit.expected):
        _, expected = pyhf.infer.hypotest(mu, data, pdf, return_expected_set=True)
        assert expected[band] == pytest.approx(0.05, rel=0.01)


def test_the_signals_simulation_widens_a_limit_but_not_the_null_hypothesis():
    s, b = 10.0, 100.0
    model = search.model([s], [b], simulated=(10, 10_000))
    limit = zgollum.limit(search.loss(model, [b]), simulation_uncertainty=True)

    def q(count, mu):
        def deviance(logs):
            signal, rest = np.exp(logs)
            simulation = poisson_q(10, 10 * signal, 10) + poisson_q(10_000, 10_000 * rest, 10_000)
            return poisson_q(count, mu * s * signal + b * rest, count) + simulation

        return minimize(deviance, [0, 0], method="Nelder-Mead", tol=1e-9).fun

    assert q(b, limit.observed) == pytest.approx(norm.isf(0.025) ** 2, rel=1e-3)
    found = zgollum.significance(search.loss(model, [140]), simulation_uncertainty=True)
    assert found.q0 == pytest.approx(q(140, 0), rel=1e-4)


def test_a_limit_beyond_the_bound_is_no_number():
    loss = search.loss(search.model([10.0], [20.0], bounds=(0, 1.2)), [26])
    with pytest.warns(FitWarning, match=r"beyond its upper bound, 1.2.*observed, expected \+1"):
        limit = zgollum.limit(loss)
    assert limit.observed is None
    assert [value is None for value in limit.expected] == [False] * 3 + [True] * 2
    assert "beyond 1.2" in str(limit)


def test_a_grid_that_ends_early_says_so():
    with pytest.warns(FitWarning, match="beyond the highest value tested, 0.2"):
        limit = zgollum.limit(search.loss(search.model([10.0], [20.0]), [20]), values=[0.2, 0.1])
    assert (limit.values, limit.observed) == ((0, 0.1, 0.2), None)


def test_fixed_parameters_and_edited_bounds_count_and_stay():
    counts, model = [50, 22, 4], search.model(SIGNAL, BACKGROUND, size=0.2, bounds=(-1, 50))
    mu, nuisance = model.parameters.values()
    mu.set_value(2.5)
    nuisance.set_value(-0.5)
    scaled = search.loss(search.model(SIGNAL, np.array(BACKGROUND) / 1.2**0.5), counts)
    nuisance.floating = False
    limit = zgollum.limit(search.loss(model, counts))
    assert limit.observed == pytest.approx(zgollum.limit(scaled).observed, rel=1e-4)
    assert zgollum.significance(search.loss(model, counts)).z == 0
    assert [float(mu.value()), float(nuisance.value())] == [2.5, -0.5]
    assert (mu.floating, nuisance.floating, float(mu.lower)) == (True, False, -1)
    mu.set_value(1)
    mu.upper = 1.0
    with pytest.warns(FitWarning, match="at its upper bound"):
        assert zgollum.significance(search.loss(model, [70, 60, 30])).best == 1


def test_events_without_background_are_named():
    loss = search.loss(search.model([3.0, 3.0], [5.0, 0.0]), [6, 2])
    with pytest.warns(FitWarning, match="predicts none"):
        assert zgollum.significance(loss).z == np.inf
    with pytest.raises(InputError, match="predicts none"):
        zgollum.limit(loss)


@pytest.mark.parametrize("binned", [False, True])
def test_on_asimov_data_the_observed_result_is_the_expected_one(model, binned):
    options = {"simulation_uncertainty": True}
    found = zgollum.significance(model.asimov(binned=binned), **options)
    assert found.z == pytest.approx(found.expected_z, rel=2e-3)
    limit = zgollum.limit(model.asimov({"mu": 0, "shift": 0.5}, binned=binned), points=5, **options)
    assert limit.observed == pytest.approx(limit.expected[2], rel=5e-3)


def test_a_loss_that_has_no_toys_gives_the_observed_significance_only(zfit):
    model = search.model([10.0], [20.0])
    loss, mu = search.loss(model, [31]), model.parameters["mu"]
    penalty = zfit.constraint.SimpleConstraint(lambda: (mu - 1.1) ** 2 / 0.5, params=[mu])
    both = loss.create_new(constraints=[penalty])
    found = zgollum.significance(both)
    assert found.q0 == pytest.approx(poisson_q(31, 20, 31) + (1.1 / 0.5) ** 2, rel=1e-5)
    assert found.expected_z is None
    for function in (zgollum.significance, zgollum.limit, zgollum.neyman):
        with pytest.raises(InputError, match="does not say how its observation varies"):
            function(both, toys=100)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("limit", {"level": 95}, "between 0 and 1"),
        ("limit", {"toys": -1}, "toys must be a whole number"),
        ("limit", {"toys": True}, "toys must be a whole number"),
        ("limit", {"values": [1, 99]}, "within its bounds"),
        ("limit", {"values": "many"}, "at least two"),
        ("limit", {"poi": "nu"}, "no parameter 'nu'"),
        ("significance", {"null": -1}, "bounds are 0 to 50"),
        ("significance", {"null": 1}, "above null"),
        ("significance", {"toys": 10, "seed": -1}, "seed must be"),
        ("neyman", {"toys": 50, "level": 0.95}, "at least 100"),
    ],
)
def test_bad_arguments_are_named(function, options, message):
    with pytest.raises(InputError, match=message):
        getattr(zgollum, function)(search.loss(search.model([10.0], [20.0]), [20]), **options)


@pytest.mark.parametrize("command", ["significance", "limit", "neyman"])
def test_the_commands_save_what_the_functions_return(command, tmp_path, capsys):
    model, toys = search.model([10.0], [20.0]), 30 * (command == "neyman")
    model.save(tmp_path / "model.zg")
    arguments = [command, str(tmp_path / "model.zg"), "--asimov", "--simulation-uncertainty"]
    assert main([*arguments, "--toys", str(toys), "--json", str(tmp_path / "out.json")]) == 0
    result = getattr(zgollum, command)(model.asimov(), toys=toys, simulation_uncertainty=True)
    assert type(result).model_validate_json((tmp_path / "out.json").read_text()) == result
    assert str(result) in capsys.readouterr().out
    assert main([*arguments, "--fix", "mu=1"]) == 2


def test_the_results_need_neither_hepstats_nor_zfit():
    code = "import sys, zgollum; zgollum.limit; assert not {'zfit', 'hepstats'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
