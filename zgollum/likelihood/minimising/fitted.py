"""A problem at its minimum, with what follows from there."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from zgollum.errors import FitError
from zgollum.likelihood.minimising.minima import minima, ordered
from zgollum.likelihood.minimising.newton import descend
from zgollum.likelihood.minimising.problem import Minimum, Problem
from zgollum.likelihood.minimising.profile import LowerMinimumError, Profile, movable

T = TypeVar("T")
P = TypeVar("P", bound=Problem)
_MAX_RESTARTS = 5


class Fitted(Generic[P]):
    def __init__(self, problem: P, starts: Sequence[np.ndarray] | None = None) -> None:
        """`starts` are where its other minima are known to be, which spares the search."""
        self.problem, (self.best, *self.others) = problem, minima(problem, starts)
        self._ends: list[np.ndarray] = []
        # By parameter, the two ends of the last interval around the best fit.
        self.ends: dict[int, list[Minimum | None]] = {}

    @property
    def reached(self) -> list[np.ndarray]:
        """All parameters at the minimum, and at the ends of each interval found so far."""
        return [self.best.theta, *self._ends]

    def require_converged(self) -> None:
        if not self.best.converged:
            raise FitError(f"the fit did not converge: {self.failure()}")

    def failure(self) -> str:
        if not np.isfinite(self.best.value):
            return (
                "the loss is not finite at the start or at the nominal point, as when events "
                "are observed where the fixed parameters predict none"
            )
        return "neither Newton's method nor Minuit found a minimum; bound or fix weak parameters"

    def settled(self, work: Callable[[], T]) -> T:
        """Return `work()`, starting it again whenever its profiles find a lower minimum."""
        for _ in range(_MAX_RESTARTS):
            try:
                return work()
            except LowerMinimumError as lower:
                before, self.best = self.best, descend(self.problem, lower.point.theta)
                self._ends = []
                self.require_converged()
                if self.problem.searched:
                    self.best, *self.others = ordered([self.best, before, *self.others])
        return work()

    def profile(self, *index: int) -> Profile:
        return Profile(self.problem, self.best, index, self.others)

    def interval(self, index: int, q: float, profile: Profile | None = None) -> tuple[float, float]:
        """Return the outermost ends of `pieces`."""
        pieces = self.pieces(index, q, profile)
        return pieces[0][0], pieces[-1][1]

    def pieces(
        self, index: int, q: float, profile: Profile | None = None
    ) -> list[tuple[float, float]]:
        """Return where the profile lies below `q`. An end is a bound if that comes first."""
        profile, pieces = profile or self.profile(index), list[tuple[float, float]]()
        within = [own for own in (self.best, *self.others) if 2 * (own.value - self.best.value) < q]
        for centre in within:
            if any(low <= centre.theta[index] <= high for low, high in pieces):
                continue
            (low, below), (high, above) = (profile.crossing(q, side, centre) for side in (-1, 1))
            ends = [
                profile.at(end) if found is None and np.isfinite(end) else found
                for end, found in ((low, below), (high, above))
            ]
            self._ends += [found.theta for found in ends if found is not None and found.converged]
            if centre is self.best:
                self.ends[index] = ends
            touching = [(a, b) for a, b in pieces if a <= high and b >= low]
            joined = min([low, *(a for a, _ in touching)]), max([high, *(b for _, b in touching)])
            pieces = [piece for piece in pieces if piece not in touching] + [joined]
        return sorted(pieces)

    def covariance(self, among: np.ndarray | None = None) -> np.ndarray:
        """Invert the Hessian of some parameters; by default the free ones not on a bound.

        A parameter that the data leave undetermined has an infinite variance.
        """
        index = np.flatnonzero(movable(self.problem, self.best) if among is None else among)
        hessian = self.best.hessian[np.ix_(index, index)]
        unit = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-100))
        values, axes = np.linalg.eigh(hessian * np.outer(unit, unit))
        flat = values < 1e-9
        block = (axes[:, ~flat] / values[~flat]) @ axes[:, ~flat].T * np.outer(unit, unit)
        lost = np.flatnonzero((axes[:, flat] ** 2).sum(axis=1) > 1e-6)
        block[lost, lost] = np.inf
        covariance = np.zeros(self.best.hessian.shape)
        covariance[np.ix_(index, index)] = block
        return covariance

    def response(self, index: int) -> np.ndarray | None:
        """Return a parameter's row of the covariance, also on a bound, if it has one."""
        among = movable(self.problem, self.best)
        among[index] = True
        row = self.covariance(among)[index]
        return row if 0 < row[index] < np.inf else None
