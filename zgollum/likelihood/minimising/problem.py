"""A function to minimise, its value at a point, and its minimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zgollum.likelihood.parameters import Parameters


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

TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Problem(Parameters):
    """A function to minimise over its `free` parameters, within their bounds."""

    function: Function
    tolerance: float = TOLERANCE

    @property
    def searched(self) -> list[int]:
        """The parameters along which it may have further minima."""
        return []

    @property
    def size(self) -> int:
        """How many numbers an evaluation reads."""
        return 0

    def sketch(self, theta: np.ndarray) -> "Problem":
        """Return a quick stand-in, with about the same minima if one lies at this point."""
        return self


@dataclass(frozen=True)
class Minimum(Evaluation):
    converged: bool
    # The estimated distance of the value from the true minimum.
    edm: float
    method: str = "newton"
