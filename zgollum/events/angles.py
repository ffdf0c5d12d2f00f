"""Sines, cosines and arctangents of columns. Without AVX-512, NumPy's take one number at a time.

Each is a series that is exact to double precision. What it does not cover is left to NumPy.
"""

import math

import numpy as np

from zgollum._util.compiling import compiled

_SINE, _COSINE = (
    tuple((-1) ** n / math.factorial(2 * n + odd) for n in range(10, -1, -1)) for odd in (1, 0)
)
# Every other term, since two short series vectorise where a long one does not.
_EVEN, _ODD = (tuple((-1) ** n / (2 * n + 1) for n in range(last, -1, -2)) for last in (18, 19))
_LARGEST_ANGLE = 30.0


def sine(x: np.ndarray, *, cosine: bool = False) -> np.ndarray:
    result = np.empty(len(x))
    if _sines(np.require(x, float, ["C", "W"]), cosine, result):
        rest = np.isnan(result)
        result[rest] = (np.cos if cosine else np.sin)(x[rest])
    return result


def arctan2(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    result = np.empty(len(x))
    if _arctangents(np.require(y, float, ["C", "W"]), np.require(x, float, ["C", "W"]), result):
        rest = np.isnan(result)
        result[rest] = np.arctan2(y[rest], x[rest])
    return result


@compiled
def _series(coefficients: tuple[float, ...], square: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * square + coefficient
    return total


@compiled
def _sines(x: np.ndarray, cosine: bool, result: np.ndarray) -> int:
    """Return how many are left as NaN."""
    left = 0
    for i in range(len(x)):
        half_turns = np.floor(x[i] * (1 / np.pi) + 0.5)
        rest, sign = (
            x[i] - half_turns * np.pi,
            1 - 2 * (half_turns - 2 * np.floor(half_turns * 0.5)),
        )
        square = rest * rest
        value = sign * (_series(_COSINE, square) if cosine else rest * _series(_SINE, square))
        # Near a zero, the rounding of pi would decide the sign. Near 1, the sum might exceed it.
        covered = (abs(x[i]) < _LARGEST_ANGLE) & (abs(value) > 1e-9) & (abs(value) <= 1)
        result[i] = value if covered else np.nan
        left += not covered
    return left


@compiled
def _arctangents(y: np.ndarray, x: np.ndarray, result: np.ndarray) -> int:
    """Return how many are left as NaN."""
    left = 0
    for i in range(len(x)):
        steep = abs(y[i]) > abs(x[i])
        short, long = (abs(x[i]), abs(y[i])) if steep else (abs(y[i]), abs(x[i]))
        # Beyond an eighth of a half turn, the angle is measured from the diagonal.
        far = short > (2**0.5 - 1) * long
        slope = (short - long if far else short) / (short + long if far else long)
        square = slope * slope
        series = _series(_EVEN, square * square) + square * _series(_ODD, square * square)
        angle = slope * series + (np.pi / 4 if far else 0.0)
        angle = np.pi / 2 - angle if steep else angle
        angle = np.pi - angle if x[i] < 0 else angle
        covered = (short > 1e-150) & (long < 1e150)
        result[i] = (-angle if y[i] < 0 else angle) if covered else np.nan
        left += not covered
    return left
