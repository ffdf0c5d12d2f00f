import exact
import inside
import numpy as np
import pytest
from scipy.special import ndtr

import zgollum
from zgollum.cli import main
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.shared import round_edges

EDGES = [-1.5, -0.5, 0.5, 1.0, 2.0]


def exact_bins(values):
    """Return the closed-form events in x, with a bin beyond each end: (processes, bins)."""
    edges = np.array([-np.inf, *EDGES, np.inf])
    parts = exact.components(values)
    return np.array([exact.SIGNAL_SHARE * n * np.diff(ndtr(edges - x)) for n, x, _ in parts])


def counting(**parameters):
    processes = {"s": 20.0, "b": 100.0}
    return zgollum.train(
        {
            "processes": {
                name: {"files": {"x": np.ones(400)}, "weight": total / 400}
                for name, total in processes.items()
            },
            "regions": {"all": {"kind": "counting"}},
            "parameters": {"mu": {"kind": "poi", "processes": ["s"]}, **parameters},
        },
        progress=False,
    )


def test_a_feature_matches_the_closed_form_and_the_data(model, data):
    result = zgollum.distribution(model.loss(), "signal", "x", bins=EDGES)
    truth = exact_bins({})
    np.testing.assert_allclose(result.hist().values(flow=True), truth, rtol=0.06, atol=4)
    assert np.all(
        np.abs(result.total - truth.sum(axis=0)[1:-1]) < 4 * np.r_[result.simulation_error]
    )
    seen = np.histogram(data.x[data.z < exact.SIGNAL_SHARE], [-np.inf, *EDGES, np.inf])[0]
    np.testing.assert_allclose(result.hist(data=True).values(flow=True), seen)
    changes = np.array(
        [
            [(exact_bins({name: side}) - truth).sum(axis=0)[1:-1] for side in (-1, 1)]
            for name in ("lumi", "shift", "tilt")
        ]
    )
    band = np.linalg.norm([changes.min(axis=1), changes.max(axis=1)], axis=1)
    np.testing.assert_allclose(result.band, band.T, rtol=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_no_event_is_lost_whatever_the_bins(model, seed):
    rng, loss = np.random.default_rng(seed), model.toy(seed=seed)
    result = zgollum.distribution(loss, "signal", "y", bins=np.sort(rng.normal(size=2 + seed)))
    events = inside.regions(loss)["signal"].counts.sum()
    assert result.hist(data=True).sum(flow=True) == events
    yields = list(model.expected_yields()["signal"].values())
    np.testing.assert_allclose(result.hist().values(flow=True).sum(axis=1), yields, rtol=1e-5)
    assert "below" in str(result) and "above" in str(result)


@pytest.mark.parametrize(
    ("region", "feature", "binned", "axis"),
    [
        ("signal", "x", False, "feature"),
        ("signal", None, True, "classifier"),
        ("sideband", None, False, "observable"),
        ("control", None, False, "count"),
    ],
)
def test_the_fit_to_asimov_data_returns_them(model, region, feature, binned, axis, tmp_path):
    loss = model.asimov({"mu": 2, "shift": 0.7, "top_rate": 1.2}, binned=binned)
    result = zgollum.distribution(loss, region, feature, fit=zgollum.fit(loss, intervals=[]))
    assert result.axis == axis
    np.testing.assert_allclose(result.total, result.data, rtol=1e-3)
    # A fit to these events and others knows their expectation at least as well as they do alone.
    assert np.all(np.array(result.band)[:, 1] <= 1.01 * np.sqrt(result.data))
    result.save(tmp_path / "result.json")
    assert zgollum.load_result(tmp_path / "result.json") == result


def test_one_count_has_the_poisson_error_after_a_fit_and_the_rate_s_before():
    model = counting(rate={"kind": "lognormal", "size": 0.1, "processes": ["b"]})
    loss = model.loss({"x": np.ones(144)})
    after = zgollum.distribution(loss, "all", fit=zgollum.fit(loss, intervals=[]))
    np.testing.assert_allclose([after.total[0], *after.band[0]], [144, 12, 12], rtol=1e-3)
    before = zgollum.distribution(loss, "all")
    np.testing.assert_allclose([before.total[0], *before.band[0]], [120, 100 - 100 / 1.1, 10])
    np.testing.assert_allclose(before.simulation_error, np.hypot(20, 100) / 20)
    model.parameters["rate"].set_value(1)
    model.parameters["rate"].floating = False
    fixed = zgollum.distribution(loss, "all")
    np.testing.assert_allclose([fixed.total[0], *fixed.band[0]], [130, 0, 0])


def test_an_undetermined_fit_gives_no_band():
    loss = counting(rate={"kind": "free", "processes": ["b"]}).asimov()
    with pytest.warns(FitWarning):
        fit = zgollum.fit(loss, intervals=[])
    with pytest.warns(FitWarning, match="no band"):
        assert np.isnan(zgollum.distribution(loss, "all", fit=fit).band).all()


def test_asimov_data_from_simulation_have_no_features(model):
    result = zgollum.distribution(model.asimov(simulation=True), "signal", "x")
    assert result.data is None and result.total.sum() > 5000
    with pytest.raises(InputError, match="no features"):
        result.hist(data=True)


def test_bad_requests(model):
    loss = model.asimov()
    fit = zgollum.fit(loss, intervals=[])
    for arguments, options, message in (
        (["signl"], {}, "Did you mean 'signal'"),
        (["signal"], {}, "needs a feature"),
        (["signal", "z"], {}, "no feature 'z'"),
        (["control", "x"], {}, "bins of its own"),
        (["signal", "x"], {"bins": [0, np.inf]}, "finite"),
        (["control"], {"fit": fit.model_copy(update={"parameters": {}})}, "another model"),
    ):
        with pytest.raises(InputError, match=message):
            zgollum.distribution(loss, *arguments, **options)
    with pytest.raises(FitError):
        zgollum.distribution(loss, "control", fit=fit.model_copy(update={"converged": False}))


def test_command(study, tmp_path, capsys):
    command = ["distribution", str(study / "model.zg")]
    assert main(command) == 2
    assert "--region" in capsys.readouterr().err
    wanted = ["--region", "signal", "--feature", "x", "--edges", "-1", "0", "2", "--post-fit"]
    assert main([*command, *wanted, "--plot", str(tmp_path / "x.png")]) == 0
    assert "signal, post-fit" in capsys.readouterr().out
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


def test_events_in_bins_of_purity_are_those_of_the_exact_ratio(model, data):
    edges = [-4, -2, -1.5, -1, 0]
    result = zgollum.distribution(model.loss(data), "signal", log_s_over_b=True, bins=edges)
    events = data[data.z < exact.SIGNAL_SHARE]
    signal, *rest = (
        n * np.exp(-((events.x - x) ** 2 + (events.y - y) ** 2) / 2)
        for n, x, y in exact.components({})
    )
    counts = np.histogram(np.log10(signal / sum(rest)).clip(-3, -0.5), edges)[0]
    assert sum(result.data) == len(events) and np.all(np.mod(result.data, 1) == 0)
    np.testing.assert_allclose(result.data, counts, rtol=0.1)
    purity = np.log10(result.expected["sig"] / (result.total - result.expected["sig"]))
    assert np.all((purity > edges[:-1]) & (purity < edges[1:]))


def test_bins_of_purity_hold_all_regions_before_and_after_a_fit(model):
    truth = {"mu": 2, "shift": 1}
    loss = model.asimov(truth)
    after = zgollum.distribution(loss, log_s_over_b=True, fit=zgollum.fit(loss, intervals=[]))
    np.testing.assert_allclose(after.total, after.data, rtol=2e-3)
    before, yields = zgollum.distribution(loss, log_s_over_b=True), model.expected_yields()
    assert before.edges == after.edges and before.origin == "asimov"
    for name, own in before.expected.items():
        assert sum(own) == pytest.approx(sum(region[name] for region in yields.values()), rel=1e-3)


def test_default_bins_reach_the_cuts_but_no_far_outlier():
    values = np.random.default_rng(0).uniform(110, 250, 5000)
    assert round_edges(values, np.ones(5000), 20).tolist() == list(range(110, 251, 7))
    assert round_edges(np.append(values, 900), np.ones(5001), 20)[-1] < 260
