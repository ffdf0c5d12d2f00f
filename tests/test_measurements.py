"""Interference, masses and spectra, from the analysis to the result."""

import re

import exact
import measurements
import numpy as np
import pytest
import yaml

import zgollum
from zgollum import cli
from zgollum.errors import AnalysisError, ExtrapolationWarning, InputError
from zgollum.model import content_of

pytestmark = pytest.mark.filterwarnings("ignore:Wilks", "ignore::zgollum.errors.SimulationWarning")
LONGER = {name: own | {"steps": 1000} for name, own in exact.QUICK.items()}


@pytest.fixture(scope="module")
def train(task_cache):
    def trained(case, size):
        content = case.analysis(size, np.random.default_rng(0)) | {"training": LONGER}
        return zgollum.train(content, cache=task_cache, progress=False)

    return trained


@pytest.mark.parametrize(
    ("case", "truth"),
    [
        (measurements.Interference(), {"mu": 2.5}),
        (measurements.Mass("shift"), {"mass": 175.0}),
        (measurements.Mass("files"), {"mass": 169.5}),
        (measurements.Mass("weights"), {"mass": 171.0}),
    ],
    ids=["interference", "shift", "files", "weights"],
)
def test_the_fit_is_the_exact_one(train, case, truth):
    content, data = content_of(train(case, 40)), case.observe(truth, np.random.default_rng(1))
    ((name, (value, ends)),) = case.fit(data, truth).items()
    for binned, excess in ((False, 0.04), (True, 0.12)):
        found = zgollum.fit(content.observed(data, binned=binned)).parameters[name]
        assert found.value == pytest.approx(value, abs=(0.25 + excess) * np.ptp(ends))
        assert np.ptp(found.interval) == pytest.approx(np.ptp(ends), rel=excess)
        assert 1 < np.ptp(found.total_interval) / np.ptp(found.interval) < 1.15
    if name == "mass":
        with pytest.warns(ExtrapolationWarning, match="mass = 177.5 is outside .* 168.5 to 176.5"):
            zgollum.fit(content.asimov({"mass": 177.5}), intervals=[])


def test_a_spectrum_has_the_exact_values_and_covariance(train, tmp_path, monkeypatch):
    case, truth = measurements.Spectrum(), {"xs_0": 0.8, "xs_3": 1.4}
    model, data = train(case, 20), case.observe(truth, np.random.default_rng(1))
    result = zgollum.differential(content_of(model).observed(data), simulation_uncertainty=False)
    widths = np.diff(case.EDGES)
    predicted = case.truth_yields()[1:-1] / case.LUMINOSITY / widths
    np.testing.assert_allclose(result.absolute.predicted, predicted, rtol=0.03)
    values, ends = zip(*case.fit(data, truth).values(), strict=True)
    errors = np.ptp(ends, axis=1) / 2 * predicted
    assert np.all(np.abs(result.absolute.values - predicted * values) < 0.6 * errors)
    np.testing.assert_allclose(result.absolute.errors, errors, rtol=0.04)
    drawn = np.random.default_rng(0).multivariate_normal(
        result.absolute.values, result.absolute.covariance, 100_000
    )
    shares = drawn / (drawn @ widths)[:, None]
    covariance = np.array(result.normalised.covariance)
    np.testing.assert_allclose(covariance, np.cov(shares.T), atol=0.02 * covariance.max())
    assert widths @ result.normalised.values == pytest.approx(1)
    assert (drawn @ widths).std() == pytest.approx(result.total_error, rel=0.02)

    pytest.importorskip("hepdata_lib")
    monkeypatch.chdir(tmp_path)
    zgollum.interop.to_hepdata(result, unit="pb", observable_unit="GeV").create_files("out")
    table = yaml.safe_load((tmp_path / "out" / "absolute_cross_section.yaml").read_text())
    measured = table["dependent_variables"][0]
    assert measured["header"]["units"] == "pb/GeV"
    assert [v["value"] for v in measured["values"]] == pytest.approx(result.absolute.values)
    assert table["independent_variables"][0]["values"][1] == {"low": 60, "high": 100}


def test_every_kind_closes_on_really_varied_simulation(every_kind):
    result = zgollum.validate(zgollum.load(every_kind / "model.zg"), progress=False)
    subjects = " ".join(check.subject for check in result.checks if check.name == "closure fit")
    assert all(f"{name} = " in subjects for name in ("a", "b", "k", "m", "xs_0", "xs_1", "jes"))
    assert result.passed, result


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
def test_a_negative_coefficient_has_a_significance(every_kind):
    model = zgollum.load(every_kind / "model.zg")
    for name, parameter in model.parameters.items():
        parameter.floating = name == "a"
    losses = [model.asimov({"a": -0.1}, binned=binned) for binned in (False, True)]
    found = zgollum.compare(*losses, "a").unbinned
    assert found.significance == pytest.approx(0.2 / np.ptp(found.interval), rel=0.15)


@pytest.mark.parametrize("binned", [False, True])
def test_every_kind_combines_and_has_a_consistent_joint_likelihood(every_kind, binned):
    model, truth = zgollum.load(every_kind / "model.zg"), {"a": 0.1, "m": 82, "xs_1": 1.2, "k": 1.1}
    single = content_of(model).asimov(truth, binned=binned)
    both = content_of(zgollum.combine({"x": model, "y": model}, separate=["jes"])).asimov(
        truth, binned=binned
    )
    one, two = (zgollum.fit(loss, intervals=[]).parameters for loss in (single, both))
    for name, value in truth.items():
        assert two[name].value == pytest.approx(value, abs=0.01 * two[name].error)
        assert two[name].error == pytest.approx(one[name].error / 2**0.5, rel=1e-3)
    joint = content_of(model).observed(
        every_kind / "data.parquet", binned=binned, simulation_uncertainty=True
    )
    theta = joint.point(truth)
    here, steps = joint.function(theta), 1e-5 * np.eye(len(theta))
    ups, downs = ([joint.function(theta + side * step) for step in steps] for side in (1, -1))
    for key, found in (("value", here.gradient), ("gradient", here.hessian)):
        expected = [
            (getattr(a, key) - getattr(b, key)) / 2e-5 for a, b in zip(ups, downs, strict=True)
        ]
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)


def test_the_commands(every_kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = [str(every_kind / "model.zg"), "--asimov", "--binned", "--json", "r.json"]
    assert cli.main(["intervals", *model, "--linear", "--parameter", "a", "--plot", "a.png"]) == 0
    assert list(zgollum.load_result("r.json").profiled) == ["a"]
    pytest.importorskip("hepdata_lib")
    assert cli.main(["differential", *model, "--hepdata", "tables"]) == 0
    assert zgollum.load_result("r.json").edges == (0, 1, 5)
    assert (tmp_path / "tables" / "submission.tar.gz").exists()
    assert "Normalised" in capsys.readouterr().out


@pytest.mark.parametrize("source", ["shift", "files", "weights"])
def test_a_peak_that_moves_by_several_widths_is_refused(source):
    case = measurements.Mass(source)
    case.WIDTH = 1.2
    content = case.analysis(5, np.random.default_rng(0))
    with pytest.raises(
        AnalysisError, match=r"widths from the nominal .* Keep the base points within"
    ):
        zgollum.train(content, progress=False)
    assert not zgollum.check(content, progress=False).passed


POI = {"kind": "poi"}
MOVED = POI | {"nominal": 5, "shift": {"x": "x + k - 5"}}
SPECTRUM = POI | {"processes": ["sig"], "observable": "x", "bins": [0, 1]}


@pytest.mark.parametrize(
    ("rate", "parameters", "message"),
    [
        ("kk", {"k": POI | {"processes": ["bkg"]}}, "rate: there is no parameter 'kk'"),
        ("k * (k > 0)", {"k": POI}, "a rate is made of parameters"),
        ("k", {"k": POI | {"processes": ["sig"]}}, "would multiply by it again"),
        ("1 / k", {"k": POI | {"nominal": 0}}, "it is inf at the nominal point"),
        ("k", {"k": POI | {"nominal": -1}}, "include the nominal value, -1"),
        (1, {"k": POI}, "processes must list"),
        (1, {"k": POI | {"shift": {"x": "x + k"}}}, "give nominal"),
        (1, {"k": MOVED}, "give base_points or bounds"),
        (1, {"k": MOVED | {"symmetrise": "log"}}, "symmetrise is only for kind: shape"),
        (1, {"k": MOVED | {"nominal": 4, "bounds": [3, 6]}}, "changes the events at the nominal"),
        (1, {"k": POI | {"nominal": 5, "weights": {5: 1}}}, "5 is the nominal sample"),
        (1, {"k": {"kind": "lognormal", "size": 0.1, "nominal": 1}}, "a nuisance's is 0"),
        (1, {"k": SPECTRUM, "j": SPECTRUM}, "k splits sig already"),
        (1, {"k": SPECTRUM | {"bins": [1, 0]}}, "rising order"),
        ("k", {"k": SPECTRUM | {"processes": ["bkg"]}}, "becomes several parameters"),
    ],
)
def test_mistakes_get_their_remedy(rate, parameters, message):
    content = measurements.counting(rate, parameters)
    content["regions"]["all"] = {"kind": "binned", "observable": "x", "bins": [-9, -0.5, 9]}
    with pytest.raises(AnalysisError, match=re.escape(message)):
        zgollum.train(content, progress=False)


def test_other_nominal_values_or_edges_do_not_combine():
    def model(**keys):
        return zgollum.train(measurements.counting(1, {"k": SPECTRUM | keys}), progress=False)

    for keys, message in (
        ({"nominal": 2}, "nominal values 1 in a, 2 in b"),
        ({"bins": [0, 2]}, "other edges"),
    ):
        with pytest.raises(AnalysisError, match=message):
            zgollum.combine({"a": model(), "b": model(**keys)})
    with pytest.raises(InputError, match="no process with a polynomial"):
        model().linear()
