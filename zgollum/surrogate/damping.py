"""Keeping exp(polynomial) sane far from the base points.

Inside its linear range a nuisance enters the polynomials as it is. Beyond, it saturates
smoothly, so that no term grows further than `WIDTH` past that range.
"""

import numpy as np

WIDTH = 2.0
# The range is never narrower than this many standard deviations.
LEAST_RANGE = 3.0


def damp(
    values: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the damped values, and their first and second derivatives."""
    inside = np.minimum(np.maximum(values, low), high)
    excess = np.tanh((values - inside) / WIDTH)
    slope = 1 - excess**2
    return inside + WIDTH * excess, slope, -2 / WIDTH * excess * slope
