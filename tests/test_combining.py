import json
import pickle
import subprocess
import sys

import binned_search as search
import numpy as np
import pyhf
import pytest

import zgollum
from zgollum.cli import main
from zgollum.errors import AnalysisError, DataError, InputError, ModelError, SimulationWarning

pytestmark = pytest.mark.filterwarnings("ignore:jsonschema.RefResolver:DeprecationWarning")
FIRST, SECOND = ([3.0, 8.0, 6.0], [60.0, 30.0, 8.0]), ([5.0, 9.0], [40.0, 20.0])


@pytest.fixture(scope="module")
def halves(study, tmp_path_factory):
    """The model of `study` as two files: its unbinned region, and the others."""
    folder, whole = tmp_path_factory.mktemp("halves"), zgollum.load(study / "model.zg")
    for name, regions in (("a", ["signal"]), ("b", ["sideband", "control"])):
        content = whole.analysis
        content["regions"] = {region: content["regions"][region] for region in regions}
        if name == "b":
            del content["parameters"]["shift"]  # It moves nothing that these regions use.
        zgollum.train(content, reuse=whole, progress=False).save(folder / f"{name}.zg")
    return {name: folder / f"{name}.zg" for name in "ab"}


def counts(*bins):
    return {"x": np.arange(len(bins)) + 0.5, "n": np.array(bins, float)}


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_split_analysis_is_whole_again(model, data, halves, order, tmp_path):
    zgollum.combine({name: halves[name] for name in order}).save(tmp_path / "both.zg")
    both = pickle.loads(pickle.dumps(zgollum.load(tmp_path / "both.zg")))
    whole, limit = zgollum.fit(model.loss()).parameters, zgollum.limit(model.loss(), points=3)
    for loss in (both.loss(), both.loss(data), both.loss({"a": data, "b": data.copy()})):
        parameters = zgollum.fit(loss).parameters
        for name, found in parameters.items():
            assert found.value == pytest.approx(whole[name].value, abs=1e-3)
            assert found.error == pytest.approx(whole[name].error, rel=1e-3)
        mu = parameters["mu"]
        assert mu.simulation_error == pytest.approx(whole["mu"].simulation_error, rel=1e-3)
        assert mu.total_interval == pytest.approx(whole["mu"].total_interval, abs=1e-3)
    found = zgollum.limit(loss, points=3)
    assert [found.observed, *found.expected] == pytest.approx(
        [limit.observed, *limit.expected], rel=1e-3
    )
    assert (
        both.expected_yields({"tilt": 1})["b.control"]
        == model.expected_yields({"tilt": 1})["control"]
    )
    np.testing.assert_allclose(
        both.evaluate(data, {"mu": 2}).ratio, model.evaluate(data, {"mu": 2}).ratio
    )
    assert list(both.pdfs) == list(both.data()) and len(both.constraints) == 3


def test_a_binned_combination_agrees_with_pyhfs():
    models = {"one": search.model(*FIRST, size=0.2), "two": search.model(*SECOND, size=0.1)}
    seen = {"one": [70, 45, 17], "two": [41, 30]}
    loss = zgollum.combine(models).loss({name: counts(*n) for name, n in seen.items()}, "n")
    spaces = []
    for name, yields, size in (("one", FIRST, 0.2), ("two", SECOND, 0.1)):
        (channel,) = search.in_pyhf(*yields, seen[name], size=size)[1].spec["channels"]
        measurement = {"name": "m", "config": {"poi": "mu", "parameters": []}}
        spec = {"channels": [channel | {"name": name}], "measurements": [measurement]}
        spec |= {"observations": [{"name": name, "data": seen[name]}], "version": "1.0.0"}
        spaces.append(pyhf.Workspace(spec))
    ours, limit = zgollum.fit(loss).values, zgollum.limit(loss, simulation_uncertainty=False)
    for space in (
        pyhf.Workspace.combine(*spaces, join="outer"),
        pyhf.Workspace(zgollum.interop.to_pyhf(loss)),
    ):
        pdf = space.model()
        theirs = dict(
            zip(pdf.config.par_names, pyhf.infer.mle.fit(space.data(pdf), pdf), strict=True)
        )
        assert ours == pytest.approx(theirs, abs=2e-3)
        assert pyhf.infer.hypotest(limit.observed, space.data(pdf), pdf) == pytest.approx(
            0.05, rel=3e-3
        )


def test_a_renamed_nuisance_keeps_its_effect(model, halves, tmp_path):
    options = {"rename": {"a": {"shift": "scale"}}, "separate": ["tilt"]}
    zgollum.combine(halves, **options).save(tmp_path / "both.zg")
    both = zgollum.load(tmp_path / "both.zg")
    assert list(both.parameters) == ["mu", "top_rate", "lumi", "scale", "tilt_a", "tilt_b"]
    truth, same = {"scale": 1.0, "tilt_a": -1.0, "tilt_b": -1.0}, {"shift": 1.0, "tilt": -1.0}
    for simulation in (False, True):
        ours, whole = (
            both.asimov(truth, simulation=simulation),
            model.asimov(same, simulation=simulation),
        )
        moved = [
            float(own.value(params=at | {"mu": 2}) - own.value(params=at))
            for own, at in ((ours, truth), (whole, same))
        ]
        assert moved[0] == pytest.approx(moved[1], rel=1e-6)
    nested = zgollum.combine({"old": both, "new": search.model(*FIRST, bounds=(0, 10))})
    assert list(nested.analysis) == ["old.a", "old.b", "new"] and "scale" in nested.parameters


def test_it_serves_every_function(model, halves, tmp_path):
    both = zgollum.combine(halves, rename={"a": {"shift": "scale"}})
    loss, whole = both.loss(), model.loss()
    assert zgollum.impacts(loss).total == pytest.approx(zgollum.impacts(whole).total, rel=1e-3)
    np.testing.assert_allclose(zgollum.fisher(loss).matrix, zgollum.fisher(whole).matrix, rtol=1e-6)
    shown = zgollum.distribution(loss, "a.signal", "x"), zgollum.distribution(whole, "signal", "x")
    np.testing.assert_allclose(shown[0].band, shown[1].band, rtol=1e-6)
    assert zgollum.goodness(loss, toys=19).p_value == zgollum.goodness(whole, toys=19).p_value
    for simulation in (False, True):
        found = zgollum.toys(
            both, 3, truth={"mu": 3, "scale": 1}, simulation=simulation, progress=False
        )
        assert not found.failed and abs(found.parameters["mu"].overall.bias.value) < 0.4
    checks = zgollum.validate(both, points=[{"mu": 2, "scale": 1}], progress=False)
    assert checks.passed and {curve.region for curve in checks.curves} == {"a.signal"}
    assert "a.signal/up/scale/bkg" in zgollum.interop.to_hists(both.loss(binned=True))
    skip = ["validation", "goodness", "scan", "impacts", "distributions", "limit", "comparison"]
    assert (
        zgollum.report(both, loss, output=tmp_path / "page.html", skip=skip, progress=False) == ()
    )


def test_conflicts_are_refused_by_name():
    first, narrow = search.model(*FIRST, size=0.2), search.model(*SECOND, bounds=(0, 5))
    with pytest.raises(
        AnalysisError, match=r"mu has the bounds \[0.0, 50.0\] in a, \[0.0, 5.0\] in b"
    ):
        zgollum.combine({"a": first, "b": narrow})
    chosen = zgollum.combine({"a": first, "b": narrow}, bounds={"mu": [-1, None]}).parameters["mu"]
    assert (float(chosen.lower), float(chosen.upper)) == (-1, np.inf)
    for options, message in (
        ({"rename": {"b": {"mu": "norm"}}}, "norm is lognormal in a, poi in b"),
        ({"rename": {"a": {"mu": "norm"}}}, "two parameters of a would be named 'norm'"),
        ({"rename": {"c": {}}}, "no model 'c'"),
        ({"rename": {"a": {"nu": "x"}}}, "no parameter of a named 'nu'"),
        ({"separate": ["nrom"]}, "Did you mean 'norm'"),
        ({"bounds": {"mu": [2, 3]}}, "must rise and include 1"),
    ):
        with pytest.raises(InputError, match=message):
            zgollum.combine({"a": first, "b": narrow}, **options)
    with pytest.raises(InputError, match="dict of models"):
        zgollum.combine([first, narrow])


def test_no_event_counts_twice_in_silence(study, model, halves, data):
    with pytest.warns(SimulationWarning, match="same simulated events"):
        twice = zgollum.combine({"a": model, "b": halves["b"]})
    with pytest.raises(DataError, match=r"both a.sideband and b.sideband, and would count twice"):
        twice.loss()
    with pytest.raises(InputError, match="no component 'c'"):
        twice.loss({"c": data})
    with pytest.raises(ModelError, match="a combination cannot be refined"):
        zgollum.train(study / "analysis.yaml", reuse=twice)


def test_the_commands_combine_and_fit_without_tensorflow(model, study, halves, tmp_path):
    both, data = str(tmp_path / "both.zg"), study / "data.parquet"
    arguments = ["combine", str(halves["a"]), f"rest={halves['b']}", "-o", both]
    assert (
        main([*arguments, "--rename", "a.mu=r", "--rename", "rest.mu=r", "--bounds", "r=0:"]) == 0
    )
    assert (
        main([*arguments[:3], "-o", str(halves["b"])]) == main([*arguments, "--rename", "mu"]) == 2
    )
    code = (
        "import sys; from zgollum.cli import main; assert main(sys.argv[1:]) == 0;"
        "assert not {'zfit', 'tensorflow'} & set(sys.modules)"
    )
    command = ["fit", both, f"a={data}", f"rest={data}", "--json", tmp_path / "fit.json"]
    subprocess.run([sys.executable, "-c", code, *command], check=True, capture_output=True)
    found = json.loads((tmp_path / "fit.json").read_text())["parameters"]["r"]
    assert found["interval"] == pytest.approx(
        zgollum.fit(model.loss()).parameters["mu"].interval, abs=1e-3
    )
