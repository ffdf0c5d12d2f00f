import shutil
from pathlib import Path

import pytest

import zgollum

EXAMPLE = Path(__file__).parents[1] / "examples" / "cms_drell_yan.yaml"


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
@pytest.mark.filterwarnings("ignore::zgollum.errors.ExtrapolationWarning")
def test_the_drell_yan_strength_in_real_collisions(reference_data, tmp_path):
    for path in (reference_data / "cms_htautau").glob("*.root"):
        (tmp_path / path.name).symlink_to(path)
    model = zgollum.train(shutil.copy(EXAMPLE, tmp_path), progress=False)
    result = zgollum.fit(model.loss())
    mu = result.parameters["mu"]
    assert result.converged and 0.8 < mu.value < 1.2 and mu.error < 0.1
    # The factor is a known function of one feature, from which the data learn about this much.
    assert result.parameters["fake_pt"].error == pytest.approx(0.7, abs=0.1)

    counting = {**model.analysis, "select": "iso_1 < 0.1"}
    counting["regions"] = {"signal": {"kind": "counting", "select": "muon_mt < 30"}}
    counting["parameters"] = {"mu": counting["parameters"]["mu"]}
    model = zgollum.train(counting, progress=False)
    yields = model.expected_yields()["signal"]
    assert len(model.evaluate()) == 7527
    assert [yields[p] for p in ("drell_yan", "w_jets", "top")] == pytest.approx(
        [5062, 837, 160], abs=1
    )
    assert zgollum.fit(model.loss()).values["mu"] == pytest.approx(1.0, abs=0.05)
