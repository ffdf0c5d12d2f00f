"""A stored model keeps the thresholds that it was trained with."""

import inside
import pytest

import zgollum
from zgollum.likelihood.simulated import merged_cells
from zgollum.model import Model
from zgollum.simulation.policy import TODAY, Policy
from zgollum.surrogate import migration

POINT = {"mu": 2.0, "shift": 0.5}


def rise(model, data, **options):
    loss = model.loss(data, simulation_uncertainty=True, **options)
    return inside.evaluate(loss, POINT, 0).value - inside.evaluate(loss, {}, 0).value


def test_retuning_changes_no_stored_model(study, data, monkeypatch):
    before = [rise(zgollum.load(study / "model.zg"), data, binned=b) for b in (False, True)]
    for name, value in TODAY:
        if not isinstance(value, list | None):
            monkeypatch.setitem(vars(TODAY), name, type(value)(3 * value + 1))
    assert before == [rise(zgollum.load(study / "model.zg"), data, binned=b) for b in (False, True)]


@pytest.mark.parametrize(
    ("change", "binned"), [({"cell_events": 5000}, False), ({"bin_events": 5000}, True)]
)
def test_fits_follow_the_stored_policy(model, data, tmp_path, change, binned):
    other = inside.surrogate(model).model_copy(update={"policy": Policy(**change)})
    Model(other).save(tmp_path / "other.zg")
    other = zgollum.load(tmp_path / "other.zg")
    assert abs(rise(other, data, binned=binned) - rise(model, data, binned=binned)) > 0.01
    fewer, more = (len(merged_cells(inside.prediction(own), "signal")) for own in (other, model))
    assert fewer == more if binned else fewer < more


def test_an_older_model_takes_no_threshold_from_today():
    assert migration._POLICY.keys() == Policy.model_fields.keys()
