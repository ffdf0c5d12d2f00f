"""The cross-section interpolation (CSI) of one process, as a tensor-product B-spline."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from zgollum._util.stored import Float64, Stored, require
from zgollum.effects.terms import Variable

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

    variables: list[Variable]
    degrees: list[int]
    knots: list[Float64]
    coefficients: Float64

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(0 < len(self.variables) == len(self.degrees) <= MAX_AXES, "bad spline axes")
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
    """Follow the recursion of Cox and de Boor, on the coefficients of polynomials."""
    count = len(knots) - degree - 1
    spans = np.array([i for i in range(degree, count) if knots[i] < knots[i + 1]])
    low, high = knots[spans, None, None], knots[spans + 1, None, None]
    powers = np.zeros((len(spans), 1, degree + 1))
    powers[..., 0] = 1
    for order in range(1, degree + 1):
        first = spans[:, None, None] + np.arange(1 - order, 1)[:, None]
        # Each B-spline times a line that rises from 0 to 1 over its support.
        rising = ((low + high) / 2 - knots[first]) * powers
        rising[..., 1:] += (high - low) / 2 * powers[..., :-1]
        rising /= knots[first + order] - knots[first]
        powers = np.pad(powers - rising, [(0, 0), (0, 1), (0, 0)])
        powers[:, 1:] += rising
    return Pieces(knots[[*spans, count]], spans - degree, powers)
