import shutil
from pathlib import Path

import pytest
import yaml

import zgollum
from zgollum.model import content_of

EXAMPLE = Path(__file__).parents[1] / "examples" / "smeft_vbf.yaml"


def test_the_error_on_chw_beats_every_histogram(reference_data, tmp_path, task_cache):
    for path in (reference_data / "smeft").glob("*.lhe.gz"):
        (tmp_path / path.name).symlink_to(path)
    model = zgollum.train(shutil.copy(EXAMPLE, tmp_path), cache=task_cache, progress=False)
    assert model.expected_yields()["all"]["vbf"] == pytest.approx(10_000, abs=1)
    assert zgollum.fisher(content_of(model.linear()).asimov()).matrix[0][0] ** -0.5 < 0.023

    # The mean of the weights in the files' text, and the terms that are published with them.
    content = yaml.safe_load(EXAMPLE.read_text()) | {"select": True, "luminosity": 1}
    content["processes"]["vbf"]["files"] = str(tmp_path / "*.lhe.gz")
    model = zgollum.train(content | {"regions": {"all": {"kind": "counting"}}}, progress=False)
    found = [model.expected_yields({"cHW": c})["all"]["vbf"] for c in (0, 1, -1)]
    assert found == pytest.approx([3.32851 * ratio for ratio in (1, 1.2329, 1.0233)], rel=1e-4)
