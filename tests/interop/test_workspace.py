import json
from pathlib import Path

import cabinetry
import exact
import numpy as np
import pyhf
import pytest
from scipy.optimize import brentq

import zgollum
from zgollum.cli import main
from zgollum.errors import DataWarning, FitWarning, InputError, SimulationWarning
from zgollum.interop import to_pyhf

pytestmark = pytest.mark.filterwarnings("ignore:jsonschema.RefResolver:DeprecationWarning")

YIELDS = {"sig": [4.0, 12.0, 30.0], "bkg": [200.0, 90.0, 25.0], "top": [20.0, 60.0, 10.0]}
COUNTS = [231.0, 180.5, 77.0]
RATES = {
    "mu": {"kind": "poi", "processes": ["sig"], "bounds": [0, 10]},
    "top_rate": {"kind": "free", "processes": ["top"]},
    "lumi": {"kind": "lognormal", "size": 0.05},
    "theory": {"kind": "lognormal", "size": {"down": -0.08, "up": 0.2}, "processes": ["bkg"]},
}


def table(weights, copies=1):
    x = np.arange(len(weights)) + 0.5
    return {"x": np.repeat(x, copies), "w": np.repeat(weights, copies) / copies}


def train(parameters=RATES, yields=YIELDS, copies=1000):
    edges = list(range(len(yields["sig"]) + 1))
    analysis = {
        "processes": {p: {"files": table(y, copies), "weight": "w"} for p, y in yields.items()},
        "regions": {"all": {"kind": "binned", "observable": "x", "bins": edges}},
        "parameters": parameters,
    }
    return zgollum.train(analysis, progress=False)


def reweighting(factor, **more):
    weights = {v: "w * " + factor.format(v=f"({v})") for v in (-1, 1)}
    return {"kind": "shape", "processes": ["bkg"], "weights": weights, **more}


def read(spec):
    workspace = pyhf.Workspace(json.loads(json.dumps(spec, allow_nan=False)), validate=True)
    pdf = workspace.model()
    return pdf, workspace.data(pdf)


def point(pdf, values):
    return [values[name.rstrip("_")] for name in pdf.config.par_order]


def pyhf_estimate(pdf, data):
    """Return the POI and the ends of its interval."""
    options = {"return_fitted_val": True, "tolerance": 1e-10}
    best, lowest = pyhf.infer.mle.fit(data, pdf, **options)
    value = best[pdf.config.poi_index]

    def rise(poi):
        return pyhf.infer.mle.fixed_poi_fit(poi, data, pdf, **options)[1] - lowest - 1

    return [value, *(brentq(rise, value, end, xtol=1e-4) for end in (0.05, value + 2))]


def estimate(loss):
    mu = zgollum.fit(loss).parameters["mu"]
    return [mu.value, *mu.interval]


def assert_same_differences(loss, pdf, data, points):
    ours = [float(loss.value(params=values)) for values in points]
    theirs = [-pdf.logpdf(point(pdf, values), data)[0] for values in points]
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), atol=1e-7)


def rate_points(seed):
    drawn = np.random.default_rng(seed).uniform([0, 0.2, -2, -2], [3, 2, 2, 2], (40, 4))
    return [dict(zip(RATES, row, strict=True)) for row in drawn]


def test_rates_match_a_pyhf_model_that_was_written_independently():
    lumi = {"name": "lumi", "type": "normsys", "data": {"lo": 1 / 1.05, "hi": 1.05}}
    own = {
        "sig": {"name": "mu", "type": "normfactor", "data": None},
        "bkg": {"name": "theory", "type": "normsys", "data": {"lo": 0.92, "hi": 1.2}},
        "top": {"name": "top_rate", "type": "normfactor", "data": None},
    }
    samples = [{"name": p, "data": y, "modifiers": [lumi, own[p]]} for p, y in YIELDS.items()]
    pdf = pyhf.Model({"channels": [{"name": "all", "samples": samples}]}, poi_name="mu")
    data, loss = COUNTS + pdf.config.auxdata, train().loss(table(COUNTS), "w")
    assert_same_differences(loss, pdf, data, rate_points(0))
    np.testing.assert_allclose(estimate(loss), pyhf_estimate(pdf, data), atol=1e-3)


def test_rates_are_exact_with_negative_and_absent_yields_and_drawn_auxiliary_data():
    loss = train(yields=YIELDS | {"top": [-5.0, 60.0, 0.0]}).toy({"lumi": 1.0}, seed=2)
    pdf, data = read(to_pyhf(loss))
    assert all(pdf.config.auxdata)
    assert_same_differences(loss, pdf, data, rate_points(1))


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
def test_shapes_are_exact_at_one_standard_deviation():
    shape = reweighting("exp(0.05 * {v} * x)", processes=["bkg", "top"])
    model = train(RATES | {"tilt": shape}, YIELDS | {"top": [-30.0, 30.5, 0.0]})
    loss = model.loss(table(COUNTS), "w")
    points = [p | {"tilt": i % 3 - 1.0} for i, p in enumerate(rate_points(2))]
    assert_same_differences(loss, *read(to_pyhf(loss)), points)


# The fit takes tilt just beyond its base points, where both continue in a straight line.
@pytest.mark.filterwarnings("ignore::zgollum.errors.ExtrapolationWarning")
def test_pyhf_and_cabinetry_fit_the_binned_reference(study, data, task_cache):
    content = exact.analysis({p: str(study / f"{p}.parquet") for p in exact.MEANS}, **exact.QUICK)
    shift, tilt = (content["parameters"][name] for name in ("shift", "tilt"))
    shift["interpolation"] = tilt["interpolation"] = "histfactory"
    tilt["weights"] = {value: tilt["weights"][value] for value in (-1, 1)}
    loss = zgollum.train(content, cache=task_cache, progress=False).loss(data, binned=True)
    spec, ours = to_pyhf(loss), zgollum.fit(loss)
    mu = ours.parameters["mu"]
    np.testing.assert_allclose(pyhf_estimate(*read(spec)), estimate(loss), atol=0.02 * mu.error)
    found = cabinetry.fit.fit(*cabinetry.model_utils.model_and_data(spec))
    labels = [label.rstrip("_") for label in found.labels]
    assert sorted(labels) == sorted(ours.parameters)
    for name, value, error in zip(labels, found.bestfit, found.uncertainty, strict=True):
        assert value == pytest.approx(ours.parameters[name].value, abs=0.05 * error)
        assert error == pytest.approx(ours.parameters[name].error, rel=0.05)


def test_settings_follow_the_zfit_parameters():
    model = train(RATES | {"top_rate": {"kind": "poi", "processes": ["top"]}})
    model.parameters["theory"].set_value(0.3)
    model.parameters["theory"].floating = False
    model.parameters["mu"].upper = 7
    spec = to_pyhf(model.asimov({"top_rate": 40.0}))
    assert [m["config"]["poi"] for m in spec["measurements"]] == ["mu", "top_rate"]
    config = read(spec)[0].config
    assert config.param_set("theory").suggested_init == [0.3]
    assert config.suggested_fixed() == [name == "theory" for name in config.par_order]
    assert config.param_set("mu").suggested_bounds == [[0, 7]]
    assert config.param_set("top_rate").suggested_bounds[0][1] > 400


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
def test_bins_without_a_prediction_are_left_out_aloud():
    yields = {name: [0.0, *y, 0.0] for name, y in YIELDS.items()}
    loss = train(yields=yields).loss(table([0.0, *COUNTS]), "w")
    with pytest.warns(DataWarning, match=r"bin\(s\) 0, 4 of region all"):
        spec = to_pyhf(loss)
    assert_same_differences(loss, *read(spec), rate_points(3))


@pytest.mark.filterwarnings("ignore::zgollum.errors.ExtrapolationWarning")
@pytest.mark.parametrize(
    ("shape", "value", "cause"),
    [
        (reweighting("exp(0.1 * x)", even=True), 0.5, "even dependence on tilt"),
        (reweighting("exp((0.02 * {v} + 0.04) * x)", order=2), 2.0, r"beyond \+-1 on tilt"),
    ],
)
def test_a_difference_that_matters_is_reported_as_pyhf_finds_it(shape, value, cause):
    model = train({"mu": RATES["mu"], "tilt": shape})
    with pytest.warns(FitWarning, match=cause) as caught:
        spec = to_pyhf(model.asimov({"tilt": value}))
    said = str(caught[0].message).split(" = ")[1].split("]")[0]
    numbers = [float(word.strip("[,")) for word in said.split()]
    np.testing.assert_allclose(numbers, pyhf_estimate(*read(spec)), atol=3e-3)


def test_a_parameter_named_lumi_survives_the_way_through_xml(tmp_path):
    from pyhf import readxml, writexml

    loss = train().asimov()
    (tmp_path / "top.xml").write_bytes(writexml.writexml(to_pyhf(loss), tmp_path, tmp_path, "a"))
    pdf, data = read(readxml.parse(tmp_path / "top.xml", Path.cwd()))
    assert "lumi_" in pdf.config.par_order
    np.testing.assert_allclose(pyhf_estimate(pdf, data), estimate(loss), atol=3e-3)


def test_staterror_gives_the_total_interval():
    loss = train(copies=100).asimov()
    with pytest.warns(SimulationWarning, match="quote the total interval"):
        mu = zgollum.fit(loss).parameters["mu"]
    ends = pyhf_estimate(*read(to_pyhf(loss, simulation_uncertainty=True)))[1:]
    assert np.ptp(ends) > 1.05 * np.ptp(mu.interval)
    assert np.ptp(ends) == pytest.approx(np.ptp(mu.total_interval), rel=0.03)


def test_what_the_format_cannot_hold_is_refused(model):
    with pytest.raises(InputError, match=r"region signal is unbinned.*binned=True"):
        to_pyhf(model.asimov())
    with pytest.raises(InputError, match="no constraint on lumi"):
        to_pyhf(train().asimov().create_new(constraints=[]))
    with pytest.raises(InputError, match="expected a loss"):
        to_pyhf(model)


def test_the_command(study, model, data, tmp_path, capsys):
    start, spec, root = (
        ["export", str(study / "model.zg")],
        tmp_path / "w.json",
        tmp_path / "h.root",
    )
    assert main([*start, str(study / "data.parquet"), f"--pyhf={spec}", f"--root={root}"]) == 0
    assert json.loads(spec.read_text()) == to_pyhf(model.loss(data, binned=True))
    assert root.read_bytes().startswith(b"root")
    for arguments, message in (
        ([], "say what to write"),
        ([f"--root={root}", "--simulation-uncertainty"], "goes with --pyhf"),
        ([str(root), f"--root={root}"], "would overwrite the data"),
    ):
        assert main(start + arguments) == 2
        assert message in capsys.readouterr().err
