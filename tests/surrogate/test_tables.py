import numpy as np
import pytest

from zgollum.surrogate.tables import interpolate


@pytest.mark.parametrize("size", [1, 2, 7, 300])
def test_a_look_up_is_numpy_s_also_on_repeated_knots_and_beyond_the_ends(size):
    rng = np.random.default_rng(size)
    knots, values = np.sort(rng.random(size).round(2)), rng.random(size)
    x = np.r_[knots, rng.uniform(-0.2, 1.2, 500)]
    interpolate(x, knots, values, found := np.empty(len(x)))
    assert found == pytest.approx(np.interp(x, knots, values), abs=1e-14)
