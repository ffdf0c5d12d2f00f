"""Sines and cosines of columns. NumPy's take one number at a time, and twenty times as long.

Each is a series that is exact to double precision. What it does not cover is left to NumPy.
"""

import math

import numpy as np

from zgollum._util.compiling import per_event
from zgollum._util.exponential import series

_SINE, _COSINE = (
    tuple((-1) ** n / math.factorial(2 * n + odd) for n in range(10, -1, -1)) for odd in (1, 0)
)
_LARGEST_ANGLE = 30.0


def sine(x: np.ndarray, *, cosine: bool = False) -> np.ndarray:
    result = np.empty(len(x))
    if _sines(np.require(x, float, ["C", "W"]), cosine, result):
        rest = np.isnan(result)
        result[rest] = (np.cos if cosine else np.sin)(x[rest])
    return result


@per_event
def _sines(x: np.ndarray, cosine: bool, result: np.ndarray) -> int:
    """Return how many are left as NaN."""
    left = 0
    for i in range(len(x)):
        half_turns = np.floor(x[i] * (1 / np.pi) + 0.5)
        rest = x[i] - half_turns * np.pi
        sign = 1 - 2 * (half_turns - 2 * np.floor(half_turns * 0.5))
        square = rest * rest
        value = sign * (series(_COSINE, square) if cosine else rest * series(_SINE, square))
        # Near a zero, the rounding of pi would decide the sign. Near 1, the sum might exceed it.
        covered = (abs(x[i]) < _LARGEST_ANGLE) & (abs(value) > 1e-9) & (abs(value) <= 1)
        result[i] = value if covered else np.nan
        left += not covered
    return left
