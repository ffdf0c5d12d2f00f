import numpy as np
import pytest
from scipy.interpolate import BSpline

from zgollum.surrogate.spline import _pieces


@pytest.mark.parametrize("degree", [0, 1, 3, 8])
def test_the_polynomials_are_scipy_s_b_splines(degree):
    knots = np.r_[[-3] * (degree + 1), -1, 0, 0, 0.5, [4] * (degree + 1)]
    splines, pieces = BSpline(knots, np.eye(degree + 5), degree), _pieces(knots, degree)
    inside = np.linspace(-0.9, 0.9, 11)
    for i, (first, powers) in enumerate(zip(pieces.first, pieces.powers, strict=True)):
        expected = splines(np.interp(inside, [-1, 1], pieces.breaks[i : i + 2]))
        found = np.polynomial.polynomial.polyval(inside, powers.T).T
        assert found == pytest.approx(expected[:, first : first + degree + 1], abs=1e-12)
