"""Files that earlier versions stored. They are never regenerated, and must open for ever."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import zgollum
from zgollum.results.base.result import result_types

FORMATS = sorted((Path(__file__).parent / "fixtures").glob("format_*"))
pytestmark = pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")


@pytest.mark.parametrize(
    "path",
    [p for f in FORMATS for p in sorted(f.rglob("*.zg"))],
    ids=lambda p: "-".join(p.with_suffix("").parts[-3:]),
)
def test_a_stored_model_gives_the_numbers_that_it_gave(path, tmp_path):
    zgollum.load(path).save(tmp_path / "again.zg")
    expected, data = json.loads(path.with_suffix(".json").read_text()), path.with_name("data.csv")
    for model in map(zgollum.load, (path, tmp_path / "again.zg")):
        losses = {
            "observed": model.loss(data),
            "binned": model.loss(data, binned=True),
            "asimov": model.asimov(),
        }
        if "joint" in expected:
            losses["joint"] = model.loss(data, simulation_uncertainty=True)
        for name, loss in losses.items():
            moves = [float(loss.value(params=point) - loss.value()) for point in expected["points"]]
            np.testing.assert_allclose(moves, expected[name], rtol=1e-5, atol=1e-3)
        if "total_interval" in expected:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", zgollum.errors.FitWarning)
                warnings.simplefilter("ignore", zgollum.errors.ExtrapolationWarning)
                mu = zgollum.fit(losses["observed"]).parameters["mu"]
            assert mu.total_interval == pytest.approx(expected["total_interval"], abs=1e-3)


# Format 3 changed only models.
@pytest.mark.parametrize("folder", FORMATS[:2], ids=lambda folder: folder.name)
def test_stored_results_open_whole(folder):
    kinds = set()
    for path in (folder / "results").glob("*.json"):
        result, stored = zgollum.load_result(path), json.loads(path.read_text())
        assert json.loads(result.model_dump_json()) == stored and str(result)
        kinds.add(result.kind)
    later = {"yields", "intervals", "differential"} if folder.name == "format_1" else set()
    assert kinds == set(result_types()) - later - {"variation"}
