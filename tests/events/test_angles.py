import numpy as np
import pytest

from zgollum.events import angles
from zgollum.events.frame import Frame
from zgollum.language.definitions import Definitions

SPECIAL = [0.0, -0.0, 1e-300, 1, -1, np.pi, -np.pi, np.pi / 2, -25, 1e9, 1e308, np.inf, np.nan]


@np.errstate(invalid="ignore")
def test_they_are_numpy_s_to_rounding_wherever_an_event_stands():
    rng = np.random.default_rng(0)
    x = np.r_[SPECIAL, np.negative(SPECIAL), rng.normal(size=20_000) * rng.lognormal(0, 2, 20_000)]
    for cosine, theirs in ((False, np.sin(x)), (True, np.cos(x))):
        found = angles.sine(x, cosine=cosine)
        np.testing.assert_allclose(found, theirs, rtol=0, atol=2e-15)
        np.testing.assert_array_equal(np.sign(found), np.sign(theirs))
        single = [angles.sine(x[i : i + 1], cosine=cosine)[0] for i in range(1000)]
        np.testing.assert_array_equal(single, found[:1000])


@pytest.mark.parametrize("text", ["arctan2(y, x)", "arctan2(y, 2)", "arctan(x)", "tan(x)"])
def test_numpy_s_own_do_not_depend_on_how_the_columns_lie_in_memory(text):
    node, table = Definitions({}).resolve(text), np.random.default_rng(0).normal(size=(1000, 2))

    def evaluate(y, x):
        return Frame({"y": y, "x": x}, np.arange(len(x)), "events").numbers(node, text)

    found = evaluate(*table.T.copy())
    np.testing.assert_array_equal(evaluate(*table.T), found)
    np.testing.assert_array_equal(evaluate(*table[::-1].T)[::-1], found)
    np.testing.assert_array_equal([evaluate(*row[:, None])[0] for row in table], found)
