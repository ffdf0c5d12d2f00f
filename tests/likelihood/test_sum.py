import math
import os
import subprocess
import sys

import exact
import inside
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import NdBSpline

import zgollum
from zgollum.kernel import loops as kernel
from zgollum.kernel.loops import ROUGH
from zgollum.kernel.rows import Layout, Rows

RATES = {
    "sig": lambda v: v["mu"] * 1.025 ** v["lumi"],
    "bkg": lambda v: 1.025 ** v["lumi"],
    "top": lambda v: v["top_rate"] * 1.025 ** v["lumi"],
}


def random_points(count, reach=3):
    rng = np.random.default_rng(0)
    low, high = [0, 0.5, -reach, -reach, -reach], [3, 1.5, reach, reach, reach]
    return [dict(zip(exact.NOMINAL, rng.uniform(low, high), strict=True)) for _ in range(count)]


def slow_ratio(column, slots, values):
    """The paper's R of one event, from its fractions and coefficients."""
    column, total = [float(x) for x in column], 0.0
    for p, (process, rate) in enumerate(RATES.items()):
        exponent = sum(
            math.prod(values[v.parameter] for v in term) * delta
            for (owner, term), delta in zip(slots, column[3:], strict=True)
            if owner == process
        )
        total += rate(values) * column[p] / sum(column[:3]) * math.exp(exponent)
    return total


def slow_u(model, data, values):
    """The paper's u: the unbinned term with its CSI, the binned terms, and the penalty."""
    regions, half = inside.surrogate(model).regions, 0.0
    signal = regions["signal"]
    features = data[data.z < 0.7][["x", "y"]].to_numpy(np.float32).T
    for fold in range(2):
        columns = signal.ratio.outputs(features, fold).T
        half += math.fsum(math.log(slow_ratio(c, signal.slots, values)) for c in columns) / 2
    for (process, rate), constant in zip(RATES.items(), signal.nominal, strict=True):
        spline = signal.splines[process]
        csi = NdBSpline(tuple(spline.knots), spline.coefficients, spline.degrees)
        half -= rate(values) * csi([values[v.parameter] for v in spline.variables]).item()
        half -= (rate(values) - 1) * constant
    side = data[(data.z >= 0.7) & (data.z < 0.9)]
    counts = {
        "sideband": np.histogram(side.y, [-99, 0, 1, 99])[0],
        "control": [(data.z >= 0.9).sum()],
    }
    for name, observed in counts.items():
        table = regions[name]
        for i, n in enumerate(observed):
            column = [*table.nominal[:, i], *table.coefficients[:, i]]
            ratio = slow_ratio(column, table.slots, values)
            half += n * math.log(ratio) - table.nominal[:, i].sum() * (ratio - 1)
    return -2 * half + values["lumi"] ** 2 + values["shift"] ** 2 + values["tilt"] ** 2


def test_the_loss_is_the_papers_u(model, data):
    loss = model.loss(data)
    for values in random_points(4):
        u = 2 * float(loss.value(params=values) - loss.value())
        assert u == pytest.approx(slow_u(model, data, values), rel=1e-9)


def test_the_csi_is_the_direct_sum(model):
    region = inside.surrogate(model).regions["signal"]
    outputs = region.ratio.outputs(region.reference.features, region.reference.fold).astype(float)
    for values in random_points(10):
        expected = model.expected_yields(values)["signal"]
        for p, (process, rate) in enumerate(RATES.items()):
            terms = [
                math.prod(values[v.parameter] for v in t) * (o == process) for o, t in region.slots
            ]
            direct = (
                rate(values) * region.reference.weight @ (outputs[p] * np.exp(terms @ outputs[3:]))
            )
            assert expected[process] == pytest.approx(direct, abs=0.01)


def test_yields_stay_sane_far_outside_the_trained_range(model):
    nominal = model.expected_yields()
    for far in ({"shift": 50, "tilt": -50}, {"shift": -50, "tilt": 50}):
        for region, yields in model.expected_yields(far).items():
            assert all(0.9 < n / nominal[region][p] < 1.1 for p, n in yields.items())


def test_results_do_not_depend_on_the_thread_count(model, data, monkeypatch):
    found = []
    for threads in "137":
        monkeypatch.setenv("ZGOLLUM_THREADS", threads)
        values = dict(zip(exact.NOMINAL, [1.2, 0.9, 0.3, -1, 2], strict=True))
        found.append(inside.evaluate(model.loss(data.loc[data.index.repeat(8)]), values))
    for other in found[1:]:
        assert other.value == found[0].value
        assert np.array_equal(other.gradient, found[0].gradient)
        assert np.array_equal(other.hessian, found[0].hessian)


def test_the_kernel_gives_the_same_as_plain_python(model, tmp_path):
    model.save(tmp_path / "model.zg")
    code = (
        "import sys, zgollum; from zgollum.model import content_of;"
        "own = content_of(zgollum.load(sys.argv[1])).asimov({'mu': 2}, binned=True);"
        "print(own.function(own.point({'mu': 1.5, 'shift': 1}), 0).value)"
    )
    command, env = [sys.executable, "-c", code, tmp_path / "model.zg"], {"NUMBA_DISABLE_JIT": "1"}
    plain = float(subprocess.check_output(command, env=os.environ | env))
    compiled = model.asimov({"mu": 2}, binned=True).value(params={"mu": 1.5, "shift": 1})
    assert plain == pytest.approx(float(compiled), rel=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(1, 4),
    st.sampled_from([0, 1, 3, 20, 70]),
    st.sampled_from([1, 255, 600]),
)
def test_the_kernel_matches_numpy_for_any_layout(seed, count, nuisances, size):
    rng = np.random.default_rng(seed)
    processes = [f"p{i}" for i in range(count)]
    names = inside.term(*(f"n{i}" for i in range(nuisances)))
    slots = [
        (process, tuple(sorted(names[i] for i in rng.choice(nuisances, rng.integers(1, 4)))))
        for process in processes
        for _ in range(rng.integers(0, 3 * nuisances + 1))
    ]
    outputs = np.concatenate(
        [rng.dirichlet(np.ones(count), size).T, rng.normal(0, 0.05, (len(slots), size))]
    ).copy("C")
    rows = Rows(
        Layout(processes, names, slots), outputs, rng.poisson(1, size) * 1.0, rng.random(size)
    )
    variables = np.concatenate([rng.uniform(0.5, 2, count), rng.normal(size=nuisances)])

    def ratio(v):
        terms = [
            [math.prod(v[count + names.index(n)] for n in t) * (o == p) for o, t in slots]
            for p in processes
        ]
        return v[:count] @ (
            outputs[:count] * np.exp(np.reshape(terms, (count, -1)) @ outputs[count:])
        )

    def value(v):
        return rows.measure @ (ratio(v) - 1) - rows.count @ np.log(ratio(v))

    def run(v, order=2):
        total = np.zeros((len(v) + 2, len(v)))
        kernel.accumulate(
            outputs, rows.count, rows.measure, 0, size, *rows.layout.arrays, v, order, total
        )
        return total

    total, direction = run(variables), rng.normal(size=len(variables))
    assert total[-1, 0] == pytest.approx(value(variables), rel=1e-11, abs=1e-10)
    # A complex step gives the derivative to rounding.
    assert total[-2] @ direction == pytest.approx(
        value(variables + 1e-20j * direction).imag * 1e20, rel=1e-9, abs=1e-9
    )
    hessian = total[:-2] + np.tril(total[:-2], -1).T
    change = (run(variables + 1e-6 * direction) - run(variables - 1e-6 * direction))[-2] / 2e-6
    np.testing.assert_allclose(hessian @ direction, change, rtol=1e-5, atol=1e-5 * size)
    rough = run(variables, ROUGH)
    np.testing.assert_array_equal(rough[-2:], total[-2:])
    score = np.log(ratio(variables + 1e-20j * direction)).imag * 1e20
    outer = rough[:-2] + np.tril(rough[:-2], -1).T
    assert direction @ outer @ direction == pytest.approx(rows.count @ score**2, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("binned", [False, True])
def test_the_rough_hessian_is_the_exact_one_where_data_meet_expectation(model, binned):
    truth = random_points(1, reach=1)[0]
    loss = model.asimov(truth, binned=binned)
    rough, full = inside.evaluate(loss, truth, ROUGH), inside.evaluate(loss, truth)
    assert rough.value == full.value and np.array_equal(rough.gradient, full.gradient)
    scale = np.sqrt(np.outer(full.hessian.diagonal(), full.hessian.diagonal()))
    np.testing.assert_allclose(rough.hessian / scale, full.hessian / scale, atol=1e-3)


def test_evaluate_gives_each_events_ratio_and_fractions(model, data):
    table = model.evaluate(data, {"mu": 2})
    assert list(table.index) == list(data.index)
    assert (table.region == "control").equals(data.z >= 0.9)
    np.testing.assert_allclose(table.ratio, 1 + table.fraction_sig, atol=2e-3)
    densities = [
        n * np.exp(-((data.x - x) ** 2 + (data.y - y) ** 2) / 2) for n, x, y in exact.components({})
    ]
    errors = (table.fraction_sig - densities[0] / sum(densities))[table.region == "signal"]
    assert np.sqrt(np.mean(errors**2)) < 0.005


def test_the_fit_is_that_of_the_closed_form(model, data):
    truth, ratios = {"mu": 1.3, "shift": 0.5, "tilt": -0.4}, []
    for events in (data, *(exact.observe(truth, np.random.default_rng(k)) for k in (2, 3))):
        value, (low, high) = exact.fit(events)
        ours = zgollum.fit(model.loss(events)).parameters["mu"]
        assert ours.value == pytest.approx(value, abs=0.3 * ours.error + 2 * ours.simulation_error)
        ratios.append((ours.interval[1] - ours.interval[0]) / (high - low))
        assert ours.total_interval[1] - ours.total_interval[0] > 0.98 * (high - low)
    # The noise of one simulation of this size moves every width alike, by about 2 %.
    assert np.mean(ratios) == pytest.approx(1, rel=0.03)
