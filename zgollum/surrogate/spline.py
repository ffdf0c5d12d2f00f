"""The cross-section interpolation (CSI) of one process, as a tensor-product B-spline."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.interpolate import BSpline

from zgollum.surrogate.stored import Float64, Stored, require

MAX_AXES = 3


@dataclass(frozen=True)
class Pieces:
    """The B-splines of one axis as polynomials, which numba and TensorFlow both evaluate."""

    breaks: np.ndarray
    # For each interval: the first B-spline that is not zero there, and the coefficients
    # (B-spline, power) in a variable that runs from -1 to 1 over the interval.
    first: np.ndarray
    powers: np.ndarray


class Spline(Stored):
    """The sum of w g (S - 1) over the simulation, as a function of some nuisances."""

    parameters: list[str]
    degrees: list[int]
    knots: list[Float64]
    coefficients: Float64

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(0 < len(self.parameters) == len(self.degrees) <= MAX_AXES, "bad spline axes")
        axes = list(zip(self.knots, self.degrees, strict=True))
        require(self.coefficients.shape == tuple(t.size - k - 1 for t, k in axes), "bad spline")
        for knots, degree in axes:
            rising = knots.ndim == 1 and np.all(np.diff(knots) >= 0)
            require(
                0 <= degree <= 30 and rising and knots[degree] < knots[-degree - 1], "bad knots"
            )
        return self

    @cached_property
    def pieces(self) -> list[Pieces]:
        return [_pieces(t, k) for t, k in zip(self.knots, self.degrees, strict=True)]


def _pieces(knots: np.ndarray, degree: int) -> Pieces:
    count = len(knots) - degree - 1
    splines = BSpline(knots, np.eye(count), degree)
    spans = [i for i in range(degree, count) if knots[i] < knots[i + 1]]
    powers = np.empty((len(spans), degree + 1, degree + 1))
    for row, i in enumerate(spans):
        middle, half = (knots[i] + knots[i + 1]) / 2, (knots[i + 1] - knots[i]) / 2
        for power in range(degree + 1):
            derivative = splines(middle, power)[i - degree : i + 1]
            powers[row, :, power] = derivative * half**power / math.factorial(power)
    return Pieces(knots[[*spans, count]], np.array(spans) - degree, powers)
