"""A function to minimise, its value at a point, and its minimum."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zgollum._util.names import require_name


@dataclass(frozen=True)
class Evaluation:
    """A function at one point. Derivatives above the order that was asked for are zero."""

    theta: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray

    @property
    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.value, self.gradient, self.hessian))


Function = Callable[[np.ndarray, int], Evaluation]
"""Takes a point and the order of the derivatives that are needed, or `ROUGH`."""

# Like order 2, but the Hessian only has to steer steps, so a cheap guess at it will do.
ROUGH = 3

TOLERANCE = 1e-7


@dataclass(frozen=True)
class Problem:
    """A function to minimise over its `free` parameters, within their bounds."""

    function: Function
    names: list[str]
    lower: np.ndarray
    upper: np.ndarray
    free: np.ndarray
    start: np.ndarray
    # A point near which the minimum is expected, whatever the start.
    nominal: np.ndarray
    tolerance: float = TOLERANCE

    def index(self, parameter: object) -> int:
        """Return the place of a parameter, given as its name or as a zfit parameter."""
        name = str(getattr(parameter, "name", parameter))
        require_name("parameter", name, self.names)
        return self.names.index(name)

    def fixing(self, index: list[int] | np.ndarray) -> "Problem":
        free = self.free.copy()
        free[index] = False
        return replace(self, free=free)

    def clip(self, theta: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(theta, self.lower), self.upper)


@dataclass(frozen=True)
class Minimum(Evaluation):
    converged: bool
    # The estimated distance of the value from the true minimum.
    edm: float
    method: str = "newton"
