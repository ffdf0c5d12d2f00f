"""The joint likelihood of the data and the finite simulation."""

import runpy
from pathlib import Path

import binned_search as search
import exact
import inside
import numpy as np
import pandas as pd
import pyhf
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar
from scipy.special import xlogy
from scipy.stats import poisson

import zgollum
from zgollum.errors import DataError, DataWarning, FitWarning, SimulationWarning
from zgollum.losses import likelihood_of

ROOT = Path(__file__).parents[3]
FEW = "ignore:this result rests on about"
pytestmark = pytest.mark.filterwarnings("ignore:jsonschema.RefResolver:DeprecationWarning")


def on_off(simulated, weight, signal=8.0, **background):
    """One region whose background rests on few events; the others lie outside it."""
    x = np.r_[np.ones(simulated), -np.ones(200)]
    processes = {
        "sig": {
            "files": {"x": np.ones(100)},
            "weight": signal / 100,
            "simulation_uncertainty": False,
        },
        "bkg": {"files": {"x": x}, "weight": weight, **background},
    }
    parameters = {"mu": {"kind": "poi", "processes": ["sig"]}}
    regions = {"on": {"kind": "counting", "select": "x > 0"}}
    return zgollum.train(
        {"processes": processes, "regions": regions, "parameters": parameters}, progress=False
    )


def on_off_q(n, k, weight, s):
    def half(b):
        return s + b - xlogy(n, s + b) + b / weight - xlogy(k, b / weight)

    best = minimize_scalar(half, bounds=(0, n + k * weight + 1), options={"xatol": 1e-10}).fun
    return 2 * (best - n + xlogy(n, n) - k + xlogy(k, k))


@pytest.mark.filterwarnings(FEW, "ignore::zgollum.errors.SimulationWarning")
@pytest.mark.parametrize(
    ("k", "weight", "n"), [(5, 0.2, 10), (4, 1.0, 22), (0, 0.5, 6), (1, 7.0, 30)]
)
def test_one_bin_is_the_on_off_problem(k, weight, n):
    model, data = on_off(k, weight), {"x": np.ones(n)}
    found = zgollum.significance(model.loss(data))
    assert found.simulation_uncertainty and found.q0 == pytest.approx(
        on_off_q(n, k, weight, 0), rel=1e-4
    )
    joint = zgollum.fit(model.loss(data, simulation_uncertainty=True)).parameters["mu"]
    assert [on_off_q(n, k, weight, 8 * end) for end in joint.interval] == pytest.approx(
        [1, 1], abs=1e-3
    )
    assert zgollum.fit(model.loss(data)).parameters["mu"].total_interval == pytest.approx(
        joint.interval, abs=1e-3
    )


def test_a_process_can_be_exactly_known():
    loss = on_off(4, 10.0, simulation_uncertainty=False).loss({"x": np.ones(60)})
    mu = zgollum.fit(loss).parameters["mu"]
    assert mu.simulation_error == 0 and mu.total_interval == pytest.approx(mu.interval, abs=1e-4)
    assert zgollum.significance(loss).q0 == pytest.approx(2 * (60 * np.log(1.5) - 20), rel=1e-5)


def test_a_bin_without_any_simulation_can_hold_events():
    model, data = (
        search.model([30.0, 0.0], [50.0, 0.0], simulated=(1000, 25)),
        {"x": [0.5] * 80 + [1.5]},
    )
    with pytest.raises(DataError, match="simulation_uncertainty=True"):
        model.loss(data)
    assert zgollum.fit(model.loss(data, simulation_uncertainty=True)).values["mu"] == pytest.approx(
        1, abs=1e-3
    )


@pytest.mark.filterwarnings(FEW)
def test_bins_agree_with_pyhfs_shapesys():
    signal, background, counts, sizes = [4.0, 9.0, 6.0], [60.0, 20.0, 5.0], [70, 33, 12], (40, 7)
    model = search.model(signal, background, size=0.1, simulated=sizes)
    loss = model.loss(
        {"x": np.arange(3) + 0.5, "n": np.array(counts, float)}, "n", simulation_uncertainty=True
    )
    spec = search.in_pyhf(
        signal, background, counts, size=0.1, errors=[b / 7**0.5 for b in background]
    )[1].spec
    noise = {"name": "few", "type": "shapesys", "data": [s / 40**0.5 for s in signal]}
    spec["channels"][0]["samples"][0]["modifiers"].append(noise)
    limit, found = zgollum.limit(loss, points=3), zgollum.significance(loss)
    for pdf in (
        pyhf.Model(spec, poi_name="mu"),
        pyhf.Workspace(zgollum.interop.to_pyhf(loss)).model(),
    ):
        data = [*counts, *pdf.config.auxdata]
        p0, expected = pyhf.infer.hypotest(0, data, pdf, test_stat="q0", return_expected=True)
        assert (found.p0, found.expected_p0) == pytest.approx(
            (float(p0), float(expected)), rel=5e-3
        )
        assert pyhf.infer.hypotest(limit.observed, data, pdf) == pytest.approx(0.05, rel=5e-3)


def test_toys_draw_the_simulation_too():
    n, k, weight = 16, 5, 2.0
    found = zgollum.significance(on_off(k, weight).loss({"x": np.ones(n)}), toys=400)
    # Without signal, both counts have the mean that they suggest together.
    b, grid = (n + k) / (1 + 1 / weight), np.arange(60)
    q = np.array([[on_off_q(i, j, weight, 0) * (i > j * weight) for j in grid[:25]] for i in grid])
    chance = np.outer(poisson.pmf(grid, b), poisson.pmf(grid[:25], b / weight))
    assert found.p0 == pytest.approx(chance[q >= found.q0 - 1e-4].sum(), abs=3 * found.p0_error)


def test_few_events_are_named_with_the_remedy():
    loss = search.loss(search.model([1.0], [0.1]), [0])
    for function in (zgollum.limit, zgollum.significance):
        with pytest.warns(FitWarning, match="too few for the asymptotic formulas; use toys"):
            assert function(loss).warnings


@pytest.mark.parametrize("binned", [False, True])
def test_the_derivatives_are_exact_and_asimov_data_return_their_truth(model, data, binned):
    truth = {"mu": 2.2, "top_rate": 0.8, "lumi": 0.5, "shift": -1.4, "tilt": 0.9}
    likelihood = likelihood_of(model.loss(data, binned=binned, simulation_uncertainty=True))
    theta = likelihood.point(truth)
    here = likelihood.function(theta)
    for i, step in enumerate(1e-5 * np.eye(len(theta))):
        up, down = (likelihood.function(theta + s * step) for s in (1, -1))
        assert here.gradient[i] == pytest.approx((up.value - down.value) / 2e-5, rel=1e-5, abs=1e-5)
        np.testing.assert_allclose(
            here.hessian[i], (up.gradient - down.gradient) / 2e-5, rtol=1e-5, atol=1e-5
        )
    found = zgollum.fit(model.asimov(truth, binned=binned, simulation_uncertainty=True)).parameters
    for name, value in truth.items():
        assert found[name].value == pytest.approx(value, abs=0.02 * found[name].error)


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
@pytest.mark.parametrize(("size", "negative"), [(3000, 0.0), (6000, 0.2)])
def test_asimov_data_return_their_truth_from_a_sparse_simulation(size, negative):
    content = exact.analysis(exact.simulation(size, 3, negative), **exact.QUICK)
    truth = {"mu": 1.6, "shift": 0.7, "tilt": -1.0}
    loss = zgollum.train(content, progress=False).asimov(truth)
    found = zgollum.fit(loss, intervals=list(truth)).parameters
    for name, value in truth.items():
        assert found[name].total_value == pytest.approx(value, abs=0.005 * found[name].error)


def test_with_dense_simulation_it_agrees_with_the_sandwich(model, data):
    names = ["mu", "shift", "top_rate"]
    for name, found in zgollum.fit(model.loss(data), intervals=names).parameters.items():
        if name in names:
            total = np.hypot(np.ptp(found.interval) / 2, found.simulation_error)
            assert np.ptp(found.total_interval) / 2 == pytest.approx(total, rel=0.02)
            assert found.total_value == pytest.approx(found.value, abs=0.15 * total)


def test_scans_and_impacts_show_it(model, data):
    loss = model.loss(data)
    mu, impacts = zgollum.fit(loss).parameters["mu"], zgollum.impacts(loss)
    scan = zgollum.scan(loss, "mu", mu.total_interval, simulation_uncertainty=True)
    assert scan.total.q == pytest.approx([1, 1], abs=5e-3) and "with the finite" in str(scan)
    assert sum(impacts.with_simulation) == pytest.approx(np.ptp(mu.total_interval), rel=1e-3)
    assert impacts.value_with_simulation == pytest.approx(mu.total_value, abs=1e-4)
    both, one = Figure().subplots(2)
    zgollum.plot.scan(scan, ax=both)
    zgollum.plot.scan(scan.total, ax=one)
    assert len(both.lines) > len(one.lines)


def test_events_outside_the_simulation_are_named_and_weigh_nothing(model, tmp_path):
    rng = np.random.default_rng(3)
    for name, strays in (("a", []), ("b", [(40, 3), (9, 900)] * 2)):
        table = pd.DataFrame(exact.observe({"mu": 0}, rng))[::2]
        rows = pd.DataFrame([(x, y, 0.1) for x, y in strays], columns=table.columns, dtype=float)
        pd.concat([table[:5], rows, table[5:]]).to_parquet(tmp_path / f"{name}.parquet")
    with pytest.warns(
        DataWarning, match=r"4 event\(s\) of signal lie outside.*b.parquet entry 5, .*entry 8\."
    ):
        loss = model.loss(tmp_path / "*.parquet", simulation_uncertainty=True)
    term = inside.regions(loss)["signal"]
    moved = term.event_losses(np.array([0, 1, 0, 0, 0.0])) - term.event_losses(
        np.array([1, 1, 0, 0, 0.0])
    )
    assert np.abs(moved[term.outside[: len(moved)]]).max() < 0.01 < moved.max()
    assert "outside all simulation" in zgollum.significance(loss).warnings[0]


@pytest.fixture(scope="module")
def discovery():
    return runpy.run_path(str(ROOT / "benchmarks" / "discovery.py"))


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
def test_retrained_searches_make_no_false_discoveries(discovery, monkeypatch):
    """A small version of the benchmark, whose plain likelihood fails it."""
    train, rows = zgollum.train, []
    small = {"training": {"classifier": exact.QUICK["classifier"]}}
    monkeypatch.setattr(zgollum, "train", lambda content, **rest: train(content | small, **rest))
    for name, size in (("tail", 1), ("mva", 1), ("weights", 3)):
        for seed in range(4):
            case, rng = discovery["CASES"][name], np.random.default_rng(seed)
            rows += discovery["study"](case, case.train(size, rng), 12, rng)
    z = np.array([row["null"] for row in rows])
    assert np.mean(z > 2) < 0.08 and z.max() < 3.5
    assert np.mean([[row["interval"], row["limit"]] for row in rows], axis=0).min() > 0.88
    medians = [
        np.median([row[key] for row in rows if key in row]) for key in ("binned", "signal", "exact")
    ]
    assert medians == sorted(medians)


@pytest.mark.filterwarnings(FEW)
@pytest.mark.parametrize("calibration", ["matching", "isotonic", "none"])
def test_a_corner_without_background_is_no_purer_than_the_simulation_shows(calibration):
    rng = np.random.default_rng(0)
    content = {
        "features": ["x"],
        "processes": {
            "sig": {"files": {"x": rng.normal(12, 0.3, 4000)}, "weight": 20 / 4000},
            "bkg": {"files": {"x": rng.exponential(1, 2000)}, "weight": 0.1},
        },
        "regions": {"all": {"kind": "unbinned"}},
        "parameters": {"mu": {"kind": "poi", "processes": ["sig"]}},
        "training": {**exact.QUICK, "calibration": calibration},
    }
    model = zgollum.train(content, progress=False)
    assert model.evaluate({"x": [12.0]}).fraction_bkg.item() > 0.1 / 20
    assert model.expected_yields()["all"]["sig"] == pytest.approx(20, rel=0.03)
    data = {"x": np.r_[rng.exponential(1, 200), 11.9, 12.0, 12.1, 12.3]}
    found = zgollum.significance(model.loss(data))
    assert found.q0 <= on_off_q(4, 0, 0.1, 0) + 0.1
    assert sorted(event.entry for event in found.driving_events) == [200, 201, 202, 203]
    (under,) = (
        c
        for c in zgollum.validate(model, simulation=False, progress=False).checks
        if c.name == "under the signal"
    )
    assert (under.status, under.value) == ("warn", 0)
    assert zgollum.check(content, progress=False).regions["all"].under_signal.effective["bkg"] == 0


def test_a_model_of_format_1_says_where_it_should_be_trained_again():
    folder = ROOT / "tests" / "fixtures" / "format_1"
    old = inside.surrogate(zgollum.load(folder / "matched.zg"))
    region = old.regions["signal"]
    part = region.reference.model_copy(update={"quadrature": region.reference.weight})
    regions = old.regions | {"signal": region.model_copy(update={"reference": part})}
    loss = zgollum.Model(old.model_copy(update={"regions": regions})).loss(folder / "data.csv")
    with pytest.warns(SimulationWarning, match="release 0.1, .* train it again with --reuse"):
        assert zgollum.significance(loss).simulation_uncertainty
