"""Categories, shifted auxiliary measurements, post-fit yields and injected signals."""

import warnings

import bins
import inside
import numpy as np
import pytest

import zgollum
from zgollum.errors import ExtrapolationWarning, InputError


def size(value, process, category=None):
    return {
        "kind": "lognormal",
        "size": value,
        "processes": [process],
        **({"category": category} if category else {}),
    }


@pytest.fixture(scope="module")
def counting():
    parameters = {
        "a": size(0.003, "b", "theory"),
        "b": size(0.004, "b", "theory"),
        "c": size(0.02, "s", "detector"),
        "d": size(0.01, "s"),
    }
    return bins.train(bins.table([40_000], 400_000), parameters, [10_000])


def test_the_parts_of_a_counting_experiment(counting):
    result = zgollum.impacts(counting.asimov(), progress=False)
    finite = np.hypot(4 / 400_000**0.5, 2000**-0.5)
    wanted = {"theory": 0.02, "detector": 0.02, "uncategorised": 0.01, "simulation": finite}
    assert result.categories == pytest.approx(wanted, rel=0.02)
    assert result.auxiliary_categories == pytest.approx(wanted, rel=0.02)
    assert result.auxiliary_statistical == pytest.approx(50_000**0.5 / 10_000, rel=1e-3)


def test_auxiliary_impacts_are_what_a_shifted_measurement_does():
    parameters = {"a": size(0.05, "b"), "c": size(0.03, "s")}
    model = bins.train(bins.table([900, 300]), parameters, [20, 200])
    loss = bins.observed(model, [950, 520])
    result, fit = zgollum.impacts(loss, progress=False), zgollum.fit(loss).parameters["mu"]
    for name, move in result.auxiliary.items():
        shifted = loss.create_new(constraints=model.asimov({name: 0.1}).constraints)
        assert zgollum.fit(shifted).values["mu"] - fit.value == pytest.approx(move / 10, rel=0.02)
    squares = result.auxiliary_statistical**2 + sum(m**2 for m in result.auxiliary.values())
    assert squares == pytest.approx(fit.error**2, rel=1e-4)


@pytest.mark.parametrize("seen", [40, 55])
def test_an_interval_on_its_bound_gives_one_sided_numbers(seen):
    model = bins.train(bins.table([50]), {"n": size(0.3, "b")}, [10])
    result = zgollum.impacts(bins.observed(model, [seen]), progress=False)
    assert result.at_bound == (True, False) and "the lower end is a bound" in str(result)
    assert "nan" not in (str(result) + result.model_dump_json()).lower()
    assert result.systematic[1] ** 2 == pytest.approx(
        result.total[1] ** 2 - result.statistical[1] ** 2
    )


def test_yields_before_and_after_the_fit(counting):
    loss = bins.observed(counting, [52_000])
    before = zgollum.yields(loss).regions["r"]
    assert (before.processes["b"].value, before.data) == pytest.approx((40_000, 52_000))
    assert before.processes["b"].error == pytest.approx(200, rel=0.01)
    assert before.processes["b"].simulation_error == pytest.approx(40_000 / 400_000**0.5)
    after = zgollum.yields(loss, zgollum.fit(loss, intervals=[])).regions["r"]
    # The free signal takes up whatever the data and the background leave.
    assert (after.total.value, after.total.error) == pytest.approx((52_000, 52_000**0.5), rel=1e-3)
    assert after.processes["s"].error == pytest.approx(np.hypot(200, 52_000**0.5), rel=0.01)


@pytest.mark.parametrize("inject", [0.0, 1.0, 12.0])
def test_an_injected_signal_gives_the_limit_of_its_asimov_data(inject):
    model = bins.train(bins.table([400, 100]), {"n": size(0.05, "b")})
    result = zgollum.limit(model.asimov({"mu": 0}), inject=inject, simulation_uncertainty=False)
    theta = zgollum.fit(
        inside.likelihood_of(model.asimov({"mu": 0})).fixed_at({"mu": inject})
    ).values
    wanted = zgollum.limit(model.asimov(theta), simulation_uncertainty=False).observed
    assert result.injected == pytest.approx(wanted, rel=1e-3) and f"mu = {inject:g}" in str(result)
    with pytest.raises(InputError, match="within its bounds"):
        zgollum.limit(model.asimov(), inject=-1)


def test_toys_give_an_injected_limit_too():
    loss = bins.train(bins.table([400, 100]), {}).asimov({"mu": 0})
    with warnings.catch_warnings(action="ignore"):
        found = zgollum.limit(loss, inject=1, toys=400, points=8, processes=1, progress=False)
    assert found.injected == pytest.approx(zgollum.limit(loss, inject=1).injected, rel=0.12)


@pytest.mark.parametrize(
    "ask",
    [
        lambda loss: zgollum.fit(loss, level=0.95),
        zgollum.limit,
        zgollum.significance,
        lambda loss: zgollum.scan(loss, progress=False),
    ],
)
def test_extrapolation_is_checked_wherever_a_result_takes_a_nuisance(ask):
    weights = {-1: "0.9 * w", 1: "1.1 * w"}
    loss = bins.train(bins.table([2500], 100_000), bins.shape(weights=weights), [500]).asimov()
    assert zgollum.fit(loss, intervals=[]).values["v"] == pytest.approx(0, abs=1e-4)
    with pytest.warns(ExtrapolationWarning, match="v = .* is outside its trained range, -1 to 1"):
        assert ask(loss).warnings
