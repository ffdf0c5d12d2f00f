import json
import pickle

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.optimize import minimize

import zgollum
from zgollum.errors import ExtrapolationWarning, FitWarning, InputError, SimulationWarning


def counting(signal, background, size=100_000, **parameters):
    """A model of one bin for each pair of yields."""
    x = np.repeat(np.arange(len(signal)) + 0.5, size)
    return zgollum.train(
        {
            "processes": {
                name: {"files": {"x": x, "w": np.repeat(yields, size) / size}, "weight": "w"}
                for name, yields in (("s", signal), ("b", background))
            },
            "regions": {
                "all": {"kind": "binned", "observable": "x", "bins": list(range(len(signal) + 1))}
            },
            "parameters": {"mu": {"kind": "poi", "processes": ["s"]}, **parameters},
        },
        progress=False,
    )


def observed(model, *counts):
    return model.loss({"x": np.arange(len(counts)) + 0.5, "n": np.array(counts)}, "n")


def poisson_q(n, mean):
    return 2 * (mean - n - n * np.log(mean / n))


def test_a_counting_experiment_has_its_closed_form():
    loss = observed(counting([20], [100]), 150)
    for level, q in ((0.682689492, 1), (0.95, 3.841459)):
        result = zgollum.fit(loss, level=level)
        mu = result.parameters["mu"]
        assert (mu.value, mu.error) == pytest.approx((2.5, 150**0.5 / 20), rel=1e-4)
        np.testing.assert_allclose(poisson_q(150, 20 * np.array(mu.interval) + 100), q, rtol=1e-4)
    assert result.u_min == pytest.approx(-poisson_q(150, 120))
    scan = zgollum.scan(loss, "mu", [0, 1, 4])
    np.testing.assert_allclose(scan.q, poisson_q(150, np.array([100, 120, 180])), rtol=1e-6)
    assert zgollum.fisher(loss).matrix[0][0] == pytest.approx(20**2 / 120)


def test_the_finite_simulation_adds_its_own_error():
    with pytest.warns(SimulationWarning, match="simulate more b in all"):
        mu = zgollum.fit(observed(counting([20], [100], size=50), 150)).parameters["mu"]
    variance = (100**2 + 50**2) / 50
    assert mu.simulation_error == pytest.approx(variance**0.5 / 20, rel=1e-3)

    def deviance(logs, strength):
        s, b = np.exp(logs)
        return poisson_q(150, 20 * strength * s + 100 * b) + poisson_q(50, 50 * np.exp(logs)).sum()

    q = [minimize(deviance, [0, 0], args=(end,)).fun for end in mu.total_interval]
    np.testing.assert_allclose(q, 1, rtol=1e-3)


def test_impacts_of_a_background_rate():
    rate = {"kind": "lognormal", "size": 0.01, "processes": ["b"]}
    result = zgollum.impacts(counting([2000], [10_000], rate=rate).asimov())
    impact = result.nuisances["rate"]
    assert (impact.pull, impact.constraint) == pytest.approx((0, 1), abs=1e-3)
    assert (impact.down, impact.up) == pytest.approx((5 * (1 - 1 / 1.01), -0.05), rel=3e-3)
    assert np.mean(result.statistical) == pytest.approx(12_000**0.5 / 2000, rel=1e-3)
    assert np.mean(result.systematic) == pytest.approx(5 * np.log(1.01), rel=3e-3)


def test_an_impact_is_one_sided_on_a_bound():
    rate = {"kind": "lognormal", "size": 0.01, "processes": ["b"], "bounds": [0, 5]}
    impact = zgollum.impacts(counting([2000], [10_000], rate=rate).asimov()).nuisances["rate"]
    assert impact.down is None and impact.up == pytest.approx(-0.05, rel=3e-3)
    assert impact.interval == pytest.approx((0, 1), abs=2e-3)


def test_two_pois_have_elliptic_contours():
    model = counting([4000, 1000], [1000, 4000], other={"kind": "poi", "processes": ["b"]})
    loss = model.asimov()
    result, matrix = zgollum.scan(loss, points=15), np.array(zgollum.fisher(loss).matrix)
    np.testing.assert_allclose(matrix, [[3400, 1600], [1600, 3400]])
    (line,) = result.contours(0.95)
    np.testing.assert_allclose(
        np.einsum("ni,ij,nj->n", line - 1, matrix, line - 1), 5.99, rtol=0.06
    )
    assert all(p.interval for p in zgollum.fit(loss).parameters.values())
    with pytest.raises(InputError, match="the POIs are mu, other"):
        zgollum.impacts(loss)


def test_what_the_data_cannot_tell_is_said():
    model = counting([20], [100], rate={"kind": "free", "processes": ["b"]})
    with pytest.warns(FitWarning, match="do not determine mu, rate"):
        result = zgollum.fit(observed(model, 150))
    assert result.parameters["mu"].error == np.inf and result.parameters["mu"].interval[0] == 0


def test_a_fit_outside_the_trained_range_says_so(model):
    with pytest.warns(ExtrapolationWarning, match="shift = 4.0. is outside its trained range"):
        result = zgollum.fit(model.asimov({"shift": 3.8}))
    with pytest.warns(ExtrapolationWarning, match="shift = 3.8 is outside its trained range"):
        zgollum.fit(model.asimov({"shift": 3.8}), intervals=[])
    assert result.converged and "shift" in result.warnings[0]


def test_fixed_parameters_and_edited_bounds_are_respected(model, data):
    model.parameters["shift"].set_value(1)
    model.parameters["shift"].floating = False
    model.parameters["top_rate"].upper = 1.0
    found = zgollum.fit(model.loss(data)).parameters
    assert found["shift"].fixed and found["shift"].value == 1 and found["shift"].error is None
    assert found["top_rate"].at_bound and found["top_rate"].value == 1
    assert float(model.parameters["mu"].value()) == found["mu"].value


@pytest.mark.parametrize("binned", [False, True])
def test_asimov_data_return_their_truth(model, binned):
    truth = {"mu": 2.2, "top_rate": 0.8, "lumi": 0.5, "shift": -1.4, "tilt": 0.9}
    assert zgollum.fit(model.asimov(truth, binned=binned)).values == pytest.approx(truth, abs=2e-3)


def test_information_adds_up_and_unbinned_beats_binned(model):
    loss = model.asimov()
    alone = loss.create_new(loss.model[:1], loss.data[:1], [])
    found = zgollum.information(alone, feature="x")
    matrix = np.array(zgollum.fisher(alone).matrix)
    assert sum(found.statistical) == pytest.approx(matrix[0, 0], rel=1e-4)
    assert sum(found.profiled) == pytest.approx(1 / np.linalg.inv(matrix)[0, 0], rel=1e-2)
    fisher = zgollum.fisher(loss)
    vectors = np.array(fisher.eigenvectors)
    np.testing.assert_allclose(vectors.T * fisher.eigenvalues @ vectors, fisher.matrix, atol=1e-8)
    comparison = zgollum.compare(loss, model.asimov(binned=True))
    coarse = zgollum.compare(loss, model.asimov(binned=2.0))
    assert 0 < comparison.gain < coarse.gain
    assert comparison.unbinned.significance > comparison.binned.significance > 3


def test_results_are_immutable_and_round_trip(model, data, tmp_path):
    loss = model.loss(data)
    results = [
        function(loss) for function in (zgollum.fit, zgollum.scan, zgollum.impacts, zgollum.fisher)
    ]
    results += [
        zgollum.information(loss, feature="y"),
        zgollum.compare(loss, model.loss(data, binned=True)),
    ]
    for result in results:
        result.save(tmp_path / "result.json")
        assert json.loads((tmp_path / "result.json").read_text())["kind"] == result.kind
        assert (
            zgollum.load_result(tmp_path / "result.json")
            == result
            == pickle.loads(pickle.dumps(result))
        )
        assert "mu" in str(result) and "<table>" in result._repr_html_()
        with pytest.raises(ValidationError):
            result.warnings = ()
    with pytest.raises(TypeError):
        results[0].parameters["mu"] = None
    marked = results[0].model_copy(update={"warnings": ("<script>",)})
    assert "<script>" not in marked._repr_html_()


def test_an_empty_bin_is_no_wall_for_a_negative_strength():
    mu = {"kind": "poi", "processes": ["s"], "bounds": [-5, 10]}
    loss = observed(counting([20, 0], [100, 0], mu=mu), 50, 0)
    assert zgollum.fit(loss).values["mu"] == pytest.approx(-2.5, abs=1e-3)


def test_a_strength_on_its_bound_keeps_its_correlations():
    rate = {"kind": "lognormal", "size": 0.1, "processes": ["b"]}
    loss = observed(counting([20], [100], rate=rate), 99)
    result = zgollum.fit(loss)
    assert result.parameters["mu"].at_bound
    assert result.correlation[0][1] == pytest.approx(-0.69, abs=0.02)
    assert zgollum.impacts(loss).at_bound == (True, False)


def test_a_stock_loss_has_the_same_split_of_its_error(zfit):
    rate = {"kind": "lognormal", "size": 0.01, "processes": ["b"]}
    loss = counting([2000], [10_000], rate=rate).asimov()
    stock = zfit.loss.ExtendedBinnedNLL(loss.model, loss.data, constraints=loss.constraints)
    assert zgollum.impacts(stock).systematic == pytest.approx(
        zgollum.impacts(loss).systematic, rel=1e-3
    )
