"""Functions of one parameter, each with its first and second derivatives."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np

# Far from its base points, a learned exponential soon explodes. Beyond its linear range a
# nuisance therefore saturates, within this many standard deviations.
WIDTH = 2.0
# That range is never narrower than this many standard deviations.
LEAST_RANGE = 3.0


@dataclass(frozen=True)
class Curve:
    """The parameter as it is. A subclass has its constants as fields."""

    def __call__(self, x: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        """Compute it with NumPy, or with TensorFlow's NumPy interface."""
        return x, 1.0, 0.0

    @classmethod
    def stacked(cls, curves: Sequence[Self]) -> Self:
        """Return one whose constants are arrays, which computes all of these at once."""
        return cls(*np.array([astuple(curve) for curve in curves], float).T.copy())


@dataclass(frozen=True)
class Damped(Curve):
    low: float
    high: float

    def __call__(self, x: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        inside = xp.where(x < self.low, self.low, xp.where(x > self.high, self.high, x))
        excess = xp.tanh((x - inside) / WIDTH)
        slope = 1 - excess**2
        return inside + WIDTH * excess, slope, -2 / WIDTH * excess * slope


class EvenPart(Damped):
    def __call__(self, x: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        x, slope, curve = super().__call__(x, xp)
        inside = xp.abs(x) < 1
        first = xp.where(inside, x * (15 - 20 * x**2 + 9 * x**4) / 4, xp.sign(x))
        second = xp.where(inside, 15 * (1 - 4 * x**2 + 3 * x**4) / 4, 0 * x)
        return smooth_abs(x, xp), first * slope, second * slope**2 + first * curve


def smooth_abs(x: Any, xp: Any = np) -> Any:
    """Return |x| beyond 1, and inside the curve of sixth order that joins it in two derivatives."""
    return xp.where(xp.abs(x) < 1, x**2 * (15 - 10 * x**2 + 3 * x**4) / 8, xp.abs(x))
