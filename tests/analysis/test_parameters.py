"""Parameters that act in some regions, in several ways, or as several."""

import bins
import inside
import numpy as np
import pytest

import zgollum
from zgollum.errors import AnalysisError
from zgollum.inference.toys.pool import Pool

pytestmark = pytest.mark.filterwarnings("ignore::zgollum.errors.ExtrapolationWarning")
REGIONS = {
    "low": {"kind": "counting", "select": "x < 1"},
    "high": {"kind": "counting", "select": "x > 1"},
}


def train(**parameters):
    return bins.train(bins.table([100, 50]), parameters, regions=REGIONS)


def factors(model, **values):
    before, after = model.expected_yields(), model.expected_yields(values)
    return [after[r][p] / before[r][p] for r in REGIONS for p in "sb"]


def test_any_kind_may_name_regions():
    model = train(
        k={"kind": "free", "processes": "b", "regions": "low"},
        n={
            "kind": "lognormal",
            "size": {"s": 0.1, "b": {"down": -0.3, "up": 0.2}},
            "regions": "high",
        },
        v={"kind": "shape", "weights": {-1: "0.9 * w", 1: "1.5 * w"}, "regions": "low"},
    )
    assert factors(model, k=2) == pytest.approx([1, 2, 1, 1])
    assert factors(model, n=-1) == pytest.approx([1, 1, 1 / 1.1, 0.7])
    assert factors(model, v=1) == pytest.approx([1.5, 1.5, 1, 1])
    truth = {"mu": 2, "k": 1.3, "n": 0.5, "v": 1}
    wanted = [sum(own.values()) for own in model.expected_yields(truth).values()]
    simulated = zgollum.yields(model.asimov(truth, simulation=True))
    assert [region.data for region in simulated.regions.values()] == pytest.approx(wanted)


def test_toys_from_simulation_follow_the_regions():
    model = train(k={"kind": "lognormal", "size": 1.0, "processes": "b", "regions": "high"})
    pool, rng = Pool(inside.component(model).simulation(True)), np.random.default_rng(0)
    drawn = [
        [e.weight.sum() for e in pool.draw({"k": 1}, rng).selected.values()] for _ in range(60)
    ]
    assert np.mean(drawn, axis=0) == pytest.approx([101, 120], abs=5)


def test_one_nuisance_is_a_weight_a_file_and_a_size(tmp_path):
    content = bins.analysis(bins.table([100, 50]), {}, regions=REGIONS)
    content["processes"] |= {p: {"files": bins.table([10, 10]), "weight": "w"} for p in "cd"}
    content["parameters"]["v"] = {
        "kind": "shape",
        "weights": {1: {"s": "1.1 * w"}, -1: {"s": "0.8 * w"}},
        "files": {1: {"b": {"files": bins.table([150, 40])}}},
        "size": {"c": 0.25},
        "independent": False,
    }
    model = zgollum.train(content, progress=False)
    assert zgollum.validate(model, progress=False).passed
    model.save(tmp_path / "model.zg")
    found = zgollum.load(tmp_path / "model.zg").expected_yields({"v": 1})
    assert list(found["low"].values()) == pytest.approx([1.1, 150, 12.5, 10])
    assert list(found["high"].values()) == pytest.approx([22, 40, 12.5, 10])


def test_decorrelate_makes_one_for_each():
    shift = {"kind": "shape", "shift": {"w": "w * 1.1 ** v"}, "decorrelate": ["region", "process"]}
    model = train(
        v=shift, n={"kind": "lognormal", "size": {"s": 0.1, "b": 0.2}, "decorrelate": "process"}
    )
    assert list(model.analysis["parameters"]) == [
        "mu",
        "v_low_s",
        "v_low_b",
        "v_high_s",
        "v_high_b",
        "n_s",
        "n_b",
    ]
    assert factors(model, v_high_s=1, n_b=1) == pytest.approx([1, 1.2, 1.1, 1.2])
    with pytest.raises(AnalysisError, match="n_s: another parameter is split"):
        train(
            n={"kind": "lognormal", "size": 0.1, "decorrelate": "process"},
            n_s={"kind": "lognormal", "size": 0.1},
        )


def test_the_members_of_a_group_act_in_the_same_regions():
    own = {"kind": "shape", "weights": {-1: "0.9 * w", 1: "1.1 * w"}}
    groups = {"g": {"parameters": ["u", "v"], "mixed": False}}
    with pytest.raises(AnalysisError, match="must have the regions and the effect of u"):
        bins.train(
            bins.table([9, 9]),
            {"u": own, "v": own | {"regions": "low"}},
            regions=REGIONS,
            groups=groups,
        )
