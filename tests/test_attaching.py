import exact
import inside
import numpy as np
import pytest

import zgollum
from zgollum.cli import main
from zgollum.errors import AnalysisError, DataError, ModelError, SimulationWarning

TRUTH = {"mu": 1.7, "top_rate": 0.8, "lumi": 0.5, "shift": -1.2, "tilt": 0.7}


def as_if_imported(model):
    surrogate, lost = inside.surrogate(model), dict.fromkeys(["reference", "templates", "cells"])
    regions = {name: region.model_copy(update=lost) for name, region in surrogate.unbinned.items()}
    update = {"regions": surrogate.regions | regions, "signatures": {}}
    return zgollum.Model(surrogate.model_copy(update=update))


@pytest.fixture
def bare(model):
    return as_if_imported(model)


def other_analysis(scale=1.1, negative=0.0):
    """Other events, with other yields, features and regions, and x under another name."""
    tables = exact.simulation(20_000, seed=5, negative=negative)
    for table in tables.values():
        table["w"], table["double_x"] = table["w"] * scale, 2 * table.pop("x")
    content = exact.analysis(dict(reversed(tables.items())))
    content |= {"define": {"x": "double_x / 2"}, "features": ["y"]}
    content["regions"] = {"all": {"kind": "counting"}}
    content["parameters"]["shift"]["shift"] = {"double_x": f"double_x + {2 * exact.SHIFT} * shift"}
    return content


def test_the_likelihood_of_data_stays_bit_for_bit(bare, data, study, tmp_path):
    bare.save(tmp_path / "bare.zg")
    arguments = [str(tmp_path / "bare.zg"), str(study / "analysis.yaml")]
    assert main(["attach", *arguments, "-q", "-o", str(tmp_path / "new.zg")]) == 0
    before = inside.evaluate(bare.loss(data), TRUTH)
    other = zgollum.attach(bare, other_analysis(), progress=False)
    for attached in (zgollum.load(tmp_path / "new.zg"), other):
        after = inside.evaluate(attached.loss(data), TRUTH)
        assert after.value == before.value and np.array_equal(after.hessian, before.hessian)
        # These events say nothing about the simulation that trained the networks.
        assert zgollum.fit(attached.loss(data)).parameters["mu"].simulation_error is None


@pytest.mark.parametrize("binned", [False, True])
def test_an_asimov_fit_returns_its_truth(bare, binned):
    attached = zgollum.attach(bare, other_analysis(), progress=False)
    found = zgollum.fit(attached.asimov(TRUTH, binned=binned)).parameters
    for name, value in TRUTH.items():
        assert found[name].value == pytest.approx(value, abs=0.01 * found[name].error)


@pytest.mark.parametrize("binned", [False, True])
def test_the_training_simulation_restores_the_expected_error(bare, model, study, binned):
    found, trained = (
        zgollum.fit(own.asimov(TRUTH, binned=binned), intervals=[]).parameters["mu"].error
        for own in (zgollum.attach(bare, study / "analysis.yaml", progress=False), model)
    )
    assert found == pytest.approx(trained, rel=0.01)


@pytest.mark.parametrize("negative", [0.0, 0.1])
def test_toys_and_templates_have_the_model_s_yields(bare, negative):
    attached = zgollum.attach(bare, other_analysis(negative=negative), progress=False)
    prediction, surrogate = inside.prediction(attached), inside.surrogate(attached)
    parts = prediction.reference("signal").parts(
        prediction.variables["signal"](prediction.parameters.point(TRUTH))
    )
    drawn = parts @ surrogate.reference("signal").draw_weight
    assert drawn == pytest.approx(list(bare.expected_yields(TRUTH)["signal"].values()), rel=1e-3)
    for process, histogram in surrogate.templates("signal").histograms.items():
        points = surrogate.analysis.points(process)
        expected = [bare.expected_yields(dict(point))["signal"][process] for point in points]
        assert histogram.sums.sum(axis=1) == pytest.approx(expected, rel=1e-9)


def test_far_yields_give_a_warning_that_the_model_keeps(bare):
    with pytest.warns(SimulationWarning, match="unlike the model in signal: sig has") as caught:
        attached = zgollum.attach(bare, other_analysis(scale=3), progress=False)
    assert str(caught[0].message) in attached.provenance["notes"]


def test_what_does_not_fit_is_refused(bare, model):
    with pytest.raises(ModelError, match="lacks no reference events"):
        zgollum.attach(model, other_analysis())
    with pytest.raises(DataError, match="yield of 0 in region signal"):
        zgollum.attach(bare, {**other_analysis(), "select": "z > 0.8"}, progress=False)
    content = other_analysis()
    del content["parameters"]["tilt"]
    with pytest.raises(AnalysisError, match="no shape parameter 'tilt'"):
        zgollum.attach(bare, content)
    del content["parameters"]["top_rate"], content["processes"]["top"]
    with pytest.raises(AnalysisError, match="but the model has sig, bkg, top"):
        zgollum.attach(bare, content)
