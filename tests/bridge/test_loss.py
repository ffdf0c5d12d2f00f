import numpy as np
import pytest

import zgollum
from zgollum.errors import InputError

POINTS = [
    {"mu": 0.0, "top_rate": 1.2, "lumi": -1.0, "shift": 0.7, "tilt": -1.5},
    {"mu": 2.5, "top_rate": 0.7, "lumi": 0.4, "shift": -2.5, "tilt": 2.0},
    {"mu": 1.1, "top_rate": 1.0, "lumi": 2.0, "shift": 4.5, "tilt": -4.0},
]


def stock_losses(zfit, model, data):
    pdfs = model.pdfs
    binned = ["sideband", "control"]
    return (
        zfit.loss.ExtendedUnbinnedNLL(
            pdfs["signal"], data["signal"], constraints=model.constraints
        ),
        zfit.loss.ExtendedBinnedNLL([pdfs[n] for n in binned], [data[n] for n in binned]),
    )


def second_derivatives(loss, parameters):
    """By automatic differentiation, a row at a time: zfit's own way compiles for a minute."""
    import tensorflow as tf

    with tf.GradientTape(persistent=True) as outer:
        with tf.GradientTape() as inner:
            value = loss.value(full=True)
        slopes = inner.gradient(value, parameters, unconnected_gradients="zero")
    return np.array([outer.gradient(s, parameters, unconnected_gradients="zero") for s in slopes])


def test_stock_losses_and_their_autodiff_agree_with_the_kernel(zfit, model, data):
    loss, stock = model.loss(data), stock_losses(zfit, model, model.data(data))
    parameters = list(model.parameters.values())
    reference, stock_reference = float(loss.value()), sum(float(s.value()) for s in stock)
    for point in POINTS:
        zfit.param.set_values(parameters, list(point.values()))
        value, gradient, hessian = map(np.asarray, loss.value_gradient_hessian(parameters))
        expected = sum(float(s.value()) for s in stock) - stock_reference
        assert value - reference == pytest.approx(expected, rel=1e-9)
        expected = sum(np.asarray(s.gradient(parameters)) for s in stock)
        np.testing.assert_allclose(gradient, expected, rtol=1e-8, atol=1e-8)
        with zfit.run.set_graph_mode(False):
            expected = sum(second_derivatives(s, parameters) for s in stock)
        np.testing.assert_allclose(hessian, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
def test_they_agree_for_every_kind_of_poi(zfit, every_kind):
    model, events = zgollum.load(every_kind / "model.zg"), every_kind / "data.parquet"
    loss, pdfs, data = model.loss(events), model.pdfs, model.data(events)
    point = {"a": 0.2, "b": -0.3, "k": 1.3, "m": 84, "xs_0": 0.7, "xs_1": 1.2, "jes": 0.8}
    parameters = [model.parameters[name] for name in point]
    with zfit.run.set_graph_mode(False):
        stock = (
            zfit.loss.ExtendedUnbinnedNLL(
                pdfs["near"], data["near"], constraints=model.constraints
            ),
            zfit.loss.ExtendedBinnedNLL(pdfs["far"], data["far"]),
        )
        offset = float(loss.value()) - sum(float(s.value(full=True)) for s in stock)
        zfit.param.set_values(parameters, list(point.values()))
        value, _, hessian = map(np.asarray, loss.value_gradient_hessian(parameters))
        assert value - offset == pytest.approx(sum(float(s.value(full=True)) for s in stock))
        expected = sum(second_derivatives(s, parameters) for s in stock)
    np.testing.assert_allclose(hessian, expected, rtol=1e-6, atol=1e-6)


def test_minuit_newton_and_fit_agree(zfit, model, data):
    loss, mu = model.loss(data), model.parameters["mu"]
    minuit = zfit.minimize.Minuit(tol=1e-6).minimize(loss)
    minos = minuit.errors([mu])[0][mu]
    ours = zgollum.fit(loss)
    mu.set_value(8)
    newton = zgollum.Newton().minimize(loss)
    assert newton.converged and newton.valid and newton.fmin <= minuit.fmin + 1e-7
    for name, estimate in ours.parameters.items():
        parameter = model.parameters[name]
        assert estimate.value == pytest.approx(minuit.values[name], abs=0.01 * estimate.error)
        assert estimate.value == pytest.approx(newton.values[name], abs=0.002 * estimate.error)
        assert estimate.error == pytest.approx(newton.hesse()[parameter]["error"], rel=0.01)
    ends = minuit.values["mu"] + np.array([minos["lower"], minos["upper"]])
    np.testing.assert_allclose(ours.parameters["mu"].interval, ends, atol=1e-3)
    np.testing.assert_allclose(ours.correlation, minuit.correlation(), atol=0.01)
    assert newton.errors([mu])[0][mu]["upper"] == pytest.approx(minos["upper"], abs=1e-3)


@pytest.mark.filterwarnings("ignore:The root finding did not converge")
@pytest.mark.parametrize("simulation", [False, True])
def test_zfit_gives_asimov_data_uncorrected_errors(zfit, model, simulation):
    loss, mu = model.asimov(simulation=simulation), model.parameters["mu"]
    ours = zgollum.fit(loss)
    estimate, result = ours.parameters["mu"], zfit.minimize.Minuit().minimize(loss)
    assert result.hesse()[mu]["error"] == pytest.approx(estimate.error, rel=0.01)
    assert result.covariance()[0, 0] ** 0.5 == pytest.approx(estimate.error, rel=0.01)
    np.testing.assert_allclose(result.correlation(), ours.correlation, atol=0.01)
    upper = result.errors([mu], method="zfit_errors")[0][mu]["upper"]
    assert upper == pytest.approx(estimate.interval[1] - estimate.value, rel=0.02)


def test_weights_count_as_repeated_events(zfit, model, data):
    counts = np.random.default_rng(0).integers(0, 3, len(data))
    weighted = data.assign(n=counts, one=1.0)
    repeated = zgollum.fit(model.loss(data.loc[data.index.repeat(counts)])).parameters["mu"]
    counted = zgollum.fit(model.loss(weighted, "n")).parameters["mu"]
    assert counted.error == pytest.approx(repeated.error, rel=1e-4)
    assert counted.interval == pytest.approx(repeated.interval, abs=1e-4)
    plain, ones = (zgollum.fit(model.loss(weighted, w)).parameters["mu"] for w in (None, "one"))
    assert ones.error == pytest.approx(plain.error, rel=1e-4)
    stock = stock_losses(zfit, model, model.data(weighted, "n"))[0]
    ours = model.loss(weighted, "n").create_new(stock.model, stock.data)
    mu = model.parameters["mu"]
    error = zfit.minimize.Minuit().minimize(stock).hesse()[mu]["error"]
    assert error == pytest.approx(zgollum.fit(ours).parameters["mu"].error, rel=0.01)


def test_an_analysts_pdf_shares_a_parameter(zfit, model, data):
    space, mean = zfit.Space("m", -5, 5), zfit.Parameter("mean", 0.3, -2, 2)
    events = zfit.ComposedParameter("n", lambda mu: 100 * mu, params=[model.parameters["mu"]])
    peak = zfit.pdf.Gauss(mean, 1.0, space, extended=events)
    sample = zfit.Data(np.random.default_rng(0).normal(size=200), obs=space)
    alone = zgollum.fit(model.loss(data)).parameters["mu"]
    loss = model.loss(data) + zfit.loss.ExtendedUnbinnedNLL(peak, sample)
    joint = zgollum.fit(loss).parameters
    assert alone.value < joint["mu"].value < 2 and joint["mu"].error < alone.error
    assert joint["mean"].value == pytest.approx(np.mean(sample.numpy()), abs=1e-3)
    assert joint["mean"].error == pytest.approx(200**-0.5, rel=1e-3)

    pdfs, sets = [model.pdfs["signal"], peak], [model.data(data)["signal"], sample]
    stock = zfit.loss.ExtendedUnbinnedNLL(pdfs, sets, constraints=model.constraints)
    expected = zfit.minimize.Minuit(tol=1e-5).minimize(stock).values["mu"]
    assert zgollum.fit(loss.create_new(pdfs, sets)).values["mu"] == pytest.approx(
        expected, abs=2e-3
    )
    with pytest.raises(InputError, match="count twice"):
        loss + stock
    twin = zfit.pdf.Gauss(zfit.Parameter("mu", 0), 1.0, space)
    with pytest.raises(InputError, match="two different parameters are named 'mu'"):
        loss + zfit.loss.UnbinnedNLL(twin, sample)


def test_constraints_can_be_replaced(zfit, model, data):
    loss, lumi = model.loss(data), model.parameters["lumi"]
    narrow = zfit.constraint.GaussianConstraint(lumi, 0.5, sigma=0.1)
    changed = loss.create_new(constraints=[narrow, *loss.constraints[1:]])
    assert len(changed.constraints) == 3

    def rise(which):
        return float(which.value(params={"lumi": 1.0}) - which.value(params={lumi: 0.0}))

    assert rise(changed) - rise(loss) == pytest.approx(-0.5, abs=1e-8)
    assert np.ravel(changed.gradient([lumi]) - loss.gradient([lumi])) == pytest.approx([-50])
    assert np.ravel(changed.hessian([lumi]) - loss.hessian([lumi])) == pytest.approx([99])


def test_samplers_fluctuate_and_the_loss_follows_them(zfit, model):
    zfit.settings.set_seed(3)
    samplers = [pdf.create_sampler() for pdf in model.pdfs.values()]
    loss = model.asimov().create_new(data=samplers)
    stock = stock_losses(zfit, model, dict(zip(model.pdfs, samplers, strict=True)))
    totals, fitted = [], []
    for _ in range(60):
        for sampler in samplers:
            sampler.resample({"mu": 2.0})
        totals.append([int(samplers[0].num_entries), float(np.sum(samplers[2].values()))])
        fitted.append(zgollum.fit(loss, intervals=[]).parameters["mu"])
    expected = model.expected_yields({"mu": 2.0})
    expected = np.array([sum(expected[name].values()) for name in ("signal", "control")])
    assert np.all(np.abs(np.mean(totals, axis=0) - expected) < 4 * np.sqrt(expected / 60))
    np.testing.assert_allclose(np.std(totals, axis=0), np.sqrt(expected), rtol=0.35)
    assert np.mean([f.value for f in fitted]) == pytest.approx(2, abs=4 * fitted[0].error / 60**0.5)
    moves = [float(s.value(params={"mu": 1.0}) - s.value()) for s in (loss, *stock)]
    assert moves[0] == pytest.approx(sum(moves[1:]), rel=1e-8)


def test_a_region_without_events_counts_through_its_yield(zfit, model, data):
    rest = data[data.z >= 0.7]
    loss = model.loss(rest)
    alone = loss.create_new([model.pdfs["signal"]], [model.data(rest)["signal"]], [])
    move = float(alone.value(params={"mu": 2.0}) - alone.value())
    assert move == pytest.approx(model.expected_yields()["signal"]["sig"], rel=1e-10)
