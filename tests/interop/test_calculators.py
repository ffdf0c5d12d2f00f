"""hepstats on our loss, and the ways in which its stock calculators go wrong there."""

import binned_search as search
import numpy as np
import pytest
from scipy.stats import poisson

import zgollum
from zgollum.errors import FitError, InputError

SIGNAL, BACKGROUND = [3.0, 8.0, 6.0], [60.0, 30.0, 8.0]
BANDS = ("expected_m2", "expected_m1", "expected", "expected_p1", "expected_p2")


@pytest.fixture
def hep(zfit):
    import hepstats.hypotests

    return hepstats.hypotests


@pytest.fixture
def at(hep):
    def values(model, given):
        kind = hep.parameters.POI if np.ndim(given) == 0 else hep.parameters.POIarray
        return kind(model.parameters["mu"], given)

    return values


@pytest.mark.parametrize("joint", [False, True])
def test_all_three_tests_work_on_an_unbinned_loss(model, hep, at, joint):
    loss = model.loss(simulation_uncertainty=joint)
    options = {"simulation_uncertainty": joint}
    calculator, found = zgollum.AsymptoticCalculator(loss), zgollum.significance(loss, **options)
    assert hep.Discovery(calculator, at(model, 0)).result()[1] == pytest.approx(found.z, abs=0.02)
    limit = zgollum.limit(loss, values=np.linspace(0, 2, 6), **options)
    theirs = hep.UpperLimit(calculator, at(model, limit.values[:2]), at(model, 0), qtilde=True)
    curves = theirs.pvalues()
    for name, ours in zip(("cls", *BANDS), (limit.cls, *limit.expected_cls), strict=True):
        assert curves[name] == pytest.approx(ours[:2], rel=5e-3)
    grid = at(model, np.linspace(found.best - 0.3, found.best + 0.3, 24))
    interval = hep.ConfidenceInterval(calculator, grid).interval(alpha=0.3173)
    assert [float(p.value()) for p in model.parameters.values()] == [1, 1, 0, 0, 0]
    ours = zgollum.fit(loss).parameters["mu"].interval
    assert (interval["lower"], interval["upper"]) == pytest.approx(ours, abs=2e-3)


@pytest.mark.filterwarnings("ignore:Conversion of an array with ndim > 0:DeprecationWarning")
@pytest.mark.parametrize("minuit", [False, True])
def test_a_fit_on_a_bound_is_no_failure(hep, at, zfit, minuit):
    model = search.model(SIGNAL, BACKGROUND, size=0.2)
    loss = search.loss(model, [50, 22, 4])
    minimizer = zfit.minimize.Minuit(tol=1e-5) if minuit else zgollum.Newton()
    result, limit = minimizer.minimize(loss), zgollum.limit(loss, points=12)
    assert result.converged and not result.valid
    calculator = zgollum.AsymptoticCalculator(result, minimizer)
    theirs = hep.UpperLimit(calculator, at(model, limit.values[1:]), at(model, 0), qtilde=True)
    assert theirs.pvalues()["cls"] == pytest.approx(limit.cls[1:], rel=0.01)
    # From NumPy 2.4 on, hepstats loses the root that it has found, as docs/limits.md says.
    lost = np.lib.NumpyVersion(np.__version__) >= "2.4.0"
    expected = None if lost else pytest.approx(limit.expected[2], rel=0.01)
    assert theirs.upperlimit()["expected"] == expected


def test_each_alternative_has_asimov_data_of_its_own(at):
    model = search.model(SIGNAL, BACKGROUND, size=0.2)
    loss, tested = search.loss(model, [70, 45, 17]), at(model, [2.0])
    used, fresh = zgollum.AsymptoticCalculator(loss), zgollum.AsymptoticCalculator(loss)
    first = used.asimov_nll(tested, at(model, 0))
    assert used.asimov_nll(tested, at(model, 1)) == fresh.asimov_nll(tested, at(model, 1)) != first
    fitted = zgollum.fit(used.asimov_loss(at(model, 1))).values
    assert fitted["mu"] == pytest.approx(1, abs=1e-3)
    assert fitted["norm"] == pytest.approx(
        used.asimov_loss(at(model, 1)).constraints[0].observation[0], abs=1e-3
    )
    assert fitted["norm"] > 0.5


def test_the_count_of_a_single_bin_is_drawn_for_every_toy(hep, at):
    model = search.model([3.0], [2.5])
    calculator = zgollum.ToyCalculator(search.loss(model, [5]), ntoysnull=500)
    p0, _ = hep.Discovery(calculator, at(model, 0)).result()
    assert p0 == pytest.approx(poisson.sf(4, 2.5), abs=3 * (0.11 * 0.89 / 500) ** 0.5)
    best = calculator.get_toys_null(at(model, 4))[at(model, 4)].bestfit
    assert (3 * best + 2.5).mean() == pytest.approx(14.5, abs=0.5)
    assert (3 * best).var() == pytest.approx(14.5, rel=0.2)


def test_the_count_of_an_unbinned_region_is_drawn_for_every_toy(model, at):
    # With one rate for all processes and no constraint, the fit sees nothing but the count.
    loss, lumi = model.asimov(), model.parameters["lumi"]
    for parameter in model.parameters.values():
        parameter.floating = parameter is lumi
    alone = loss.create_new(model=loss.model[:1], data=loss.data[:1], constraints=[])
    poi = type(at(model, 0))(lumi, 0.0)
    best = zgollum.ToyCalculator(alone, ntoysnull=100).get_toys_null(poi)[poi].bestfit
    count = sum(model.expected_yields()["signal"].values())
    assert best.std() * np.log(1.025) == pytest.approx(count**-0.5, rel=0.22)


@pytest.mark.parametrize("bounded", [False, True])
def test_auxiliary_measurements_are_redrawn_even_past_a_bound(at, bounded):
    model = search.model([300.0], [400.0], size=0.15)
    if bounded:
        model.parameters["norm"].lower, model.parameters["norm"].upper = -0.5, 0.5
    calculator = zgollum.ToyCalculator(search.loss(model, [700]), ntoysnull=500)
    q = calculator.qnull(at(model, [1.0]), onesided=False)[at(model, 1.0)]
    assert len(q) == 500
    best = calculator.get_toys_null(at(model, 1.0))[at(model, 1.0)].bestfit
    # A unit Gaussian clipped at 0.5 has a standard deviation of 0.43.
    width = np.hypot(700**0.5, 400 * np.log(1.15) * (0.43 if bounded else 1)) / 300
    assert best.std() == pytest.approx(width, rel=0.1)
    assert bounded or np.mean(q < 1) == pytest.approx(0.683, abs=0.063)


@pytest.mark.filterwarnings("ignore:.*toys are too few", "ignore:the limit on mu lies beyond")
def test_toys_are_those_of_our_own_functions_and_can_be_added_to(hep, at, tmp_path):
    model = search.model([3.0], [2.5])
    loss, grid = search.loss(model, [3]), at(model, [1.0, 2.0])
    calculator = zgollum.ToyCalculator(loss, ntoysnull=30, ntoysalt=30, seed=2)
    hep.UpperLimit(calculator, grid, at(model, 0), qtilde=True).pvalues()
    calculator.ntoysnull = calculator.ntoysalt = 80
    theirs = hep.UpperLimit(calculator, grid, at(model, 0), qtilde=True).pvalues()
    ours = zgollum.limit(loss, toys=80, seed=2, values=grid.values)
    for name, curve in zip(("cls", *BANDS), (ours.cls, *ours.expected_cls), strict=True):
        assert theirs[name] == pytest.approx(curve[1:])
    calculator.to_yaml(tmp_path / "toys.yaml")
    again = zgollum.ToyCalculator.from_yaml(tmp_path / "toys.yaml", loss, ntoysnull=80, seed=9)
    assert again.pvalue(grid, qtilde=True)[0] == pytest.approx(theirs["clsb"])


def test_what_cannot_be_done_is_refused(hep, at, zfit, monkeypatch):
    model = search.model([10.0], [20.0], size=0.1)
    loss = search.loss(model, [31])
    own = zfit.constraint.GaussianConstraint(model.parameters["mu"], 1.1, sigma=0.5)
    both = loss.create_new(constraints=[*loss.constraints, own])
    calculator = zgollum.AsymptoticCalculator(both)
    z = hep.Discovery(calculator, at(model, 0)).result()[1]
    assert z == pytest.approx(zgollum.significance(both).z, rel=1e-4)
    theirs = hep.UpperLimit(calculator, at(model, [1.0, 4.0]), at(model, 0), qtilde=True)
    ours = zgollum.limit(both, values=[1.0, 4.0])
    assert theirs.pvalues()["cls"] == pytest.approx(ours.cls[1:], rel=0.01, abs=1e-6)
    penalty = zfit.constraint.SimpleConstraint(
        lambda p: p["mu"] ** 2, params={"mu": model.parameters["mu"]}
    )
    unknown = zgollum.AsymptoticCalculator(loss.create_new(constraints=[penalty]))
    with pytest.raises(InputError, match="no Asimov data or toys can be made"):
        unknown.pvalue(at(model, 2), at(model, 0))
    with pytest.raises(InputError, match="outside its bounds"):
        calculator.pvalue(at(model, 99))
    with pytest.raises(InputError, match="expected a loss"):
        zgollum.AsymptoticCalculator(model)
    monkeypatch.setattr(zfit.result.FitResult, "converged", False)
    with pytest.raises(FitError, match="did not converge"):
        calculator.obs_nll(at(model, 3))
