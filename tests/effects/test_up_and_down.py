"""What up and down variations become in bins."""

import bins
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import zgollum
from zgollum.errors import AnalysisError, DataError, SimulationWarning

NOMINAL, DOWN, UP = np.array([[100.0, 50.0], [90.0, 30.0], [104.0, 70.0]])
TABLE = bins.table(NOMINAL, down=DOWN, up=UP)
BOTH = {-1: "down", 1: "up"}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.5, 0.99), st.floats(1.01, 1.9), st.sampled_from([1.0, 2.0]))
def test_up_and_down_effects_go_on_as_exponentials(down, up, at):
    model = bins.train(TABLE, bins.shape(weights={-at: f"w * {down}", at: f"w * {up}"}))
    for value in (1, 1.7, 2, 3):
        found = [bins.yields(model, v=side * value) / NOMINAL for side in (-1, 1)]
        np.testing.assert_allclose(found, np.outer([down, up], [1, 1]) ** (value / at))


def test_that_holds_in_a_group_too_and_an_order_asks_for_the_parabola():
    parameters = bins.shape(weights=BOTH) | {"u": bins.shape(weights=BOTH)["v"]}
    model = bins.train(TABLE, parameters, groups={"g": {"parameters": ["u", "v"], "mixed": False}})
    assert bins.yields(model, v=2) == pytest.approx(UP**2 / NOMINAL)
    model = bins.train(TABLE, bins.shape(weights=BOTH, order=2))
    assert bins.yields(model, v=2) == pytest.approx(UP**3 * DOWN / NOMINAL**3)


@pytest.mark.parametrize(
    ("keys", "down", "up"),
    [
        ({"weights": {1: "up"}, "symmetrise": "linear"}, 2 * NOMINAL - UP, UP),
        ({"weights": {-1: "down"}, "symmetrise": "linear"}, DOWN, 2 * NOMINAL - DOWN),
        ({"weights": {1: "up"}, "symmetrise": "log"}, NOMINAL**2 / UP, UP),
        (
            {"files": {1: [bins.table(UP)]}, "independent": False, "symmetrise": "linear"},
            2 * NOMINAL - UP,
            UP,
        ),
        (
            {"weights": BOTH, "symmetrise": "linear"},
            NOMINAL - (UP - DOWN) / 2,
            NOMINAL + (UP - DOWN) / 2,
        ),
        (
            {"weights": BOTH, "symmetrise": "log"},
            NOMINAL * (DOWN / UP) ** 0.5,
            NOMINAL * (UP / DOWN) ** 0.5,
        ),
        ({"weights": BOTH, "effect": "shape"}, DOWN * 150 / 120, UP * 150 / 174),
        ({"weights": {1: "up"}, "effect": "shape"}, 2 * NOMINAL - UP * 150 / 174, UP * 150 / 174),
        ({"weights": BOTH, "effect": "rate"}, NOMINAL * 120 / 150, NOMINAL * 174 / 150),
        ({"envelope": ["up", "w * where(x > 1, 0.8, 1.1)"]}, [100, 40], [110, 70]),
    ],
)
def test_each_convention_at_its_base_points(keys, down, up):
    model = bins.train(TABLE, bins.shape(**keys))
    np.testing.assert_allclose([bins.yields(model, v=-1), bins.yields(model, v=1)], [down, up])
    assert not zgollum.fit(model.asimov({"v": -0.2}), intervals=[]).warnings
    assert zgollum.validate(model, progress=False).passed


def test_a_shape_keeps_the_yield_of_all_its_regions_together():
    regions = {n: {"kind": "counting", "select": f"{i} < x < {i + 1}"} for i, n in enumerate("abc")}
    table = bins.table([100, 50, 30], up=[104, 70, 60])
    keys = bins.shape(weights={1: "up"}, effect="shape", regions=["a", "b"])
    found = bins.train(table, keys, (1, 2, 3), regions=regions).expected_yields({"v": 1})
    assert [found[name]["b"] for name in "abc"] == pytest.approx(
        [104 * 150 / 174, 70 * 150 / 174, 30]
    )


@pytest.mark.parametrize("events", [1, 3, 8])
def test_reweighted_events_share_their_noise(events):
    table = {"x": [0.5] * 900 + [1.5] * events, "w": [0.1] * 900 + [2 / events] * events}
    weights = {1: "w * where(x > 1, 1.8, 1.02)", -1: "w * where(x > 1, 0.5, 0.98)"}
    model = bins.train(table, bins.shape(weights=weights))
    assert [bins.yields(model, v=v)[1] for v in (1, -1)] == pytest.approx([3.6, 1.0])


def test_a_mirror_that_would_be_negative_says_so():
    with pytest.warns(SimulationWarning, match=r"bin\(s\) 1 would be negative.*symmetrise: log"):
        model = bins.train(
            bins.table(NOMINAL, up=[100, 120]), bins.shape(weights={1: "up"}, symmetrise="linear")
        )
    assert bins.yields(model, v=-1) == pytest.approx([100, 0.5])
    with pytest.raises(DataError, match="makes the yield of b negative"):
        bins.train(TABLE, bins.shape(weights={1: "2.5 * w"}, interpolation="histfactory"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weights": {2: "up"}, "interpolation": "histfactory"}, "needs v at -1, at 1"),
        ({"weights": {1: "up", 2: "down"}, "symmetrise": "log"}, "two opposite ones"),
        ({"weights": BOTH, "symmetrise": "log", "order": 2}, "which symmetrise replaces"),
        ({"envelope": ["up", "down"], "effect": "shape"}, "cannot keep the yield"),
        ({"weights": BOTH, "independent": True}, "only for a parameter with files"),
        ({"weights": BOTH, "size": 0.1}, "both weights and size are given for b"),
        ({"weights": BOTH, "size": {"b": 0.1}, "effect": "shape"}, "a size is a change of yield"),
        ({"weights": BOTH, "regions": ["rr"]}, "there is no region 'rr'"),
        ({"weights": BOTH, "decorrelate": "bin"}, "takes region, process"),
        ({"weights": BOTH, "blind": "phrase"}, "only for kind: poi"),
        ({"weights": BOTH, "category": "simulation"}, "that of the finite simulation"),
        ({"shift": {"x": "x + v"}, "envelope": ["up", "down"]}, "exactly one of"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, message):
    with pytest.raises(AnalysisError, match=message):
        bins.train(TABLE, bins.shape(**keys))
