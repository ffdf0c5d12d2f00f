"""The profile likelihood: minima with some parameters held, each started from the nearest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zgollum.errors import FitError
from zgollum.likelihood.minimising.minima import ordered, others
from zgollum.likelihood.minimising.newton import (
    MANY_PARAMETERS,
    descend,
    local_minimum,
    solve_positive,
)
from zgollum.likelihood.minimising.problem import Minimum, Problem

_MAX_ROOT_STEPS = 60
# Profiles are differences of order 1, which need less precision than the minimum's place.
_TOLERANCE = 1e-5
# The valley of another minimum is followed if that is no higher than this.
_FOLLOWED = 25.0
# With no more nonlinear parameters to fit than this, each point is searched for further minima.
_MOST_SEARCHED = 6
# A flat profile has no end if it has none within so many of the parameter's errors on its own.
_FLAT_FROM = 3e4


class LowerMinimumError(FitError):
    """A profile went below the fit's minimum."""

    def __init__(self, point: Minimum) -> None:
        super().__init__("the likelihood has several minima, and the fit keeps finding lower ones")
        self.point = point


def movable(problem: Problem, at: Minimum) -> np.ndarray:
    """Return which parameters are free and not on a bound."""
    return problem.free & (at.theta > problem.lower) & (at.theta < problem.upper)


class Profile:
    def __init__(
        self, problem: Problem, best: Minimum, index: Sequence[int], rivals: Sequence[Minimum] = ()
    ) -> None:
        self.best, self._index, self._whole = best, list(index), problem
        self._problem = replace(problem.fixing(self._index), tolerance=_TOLERANCE)
        self._rivals = [own.theta[self._index[0]] for own in rivals]
        searched = [i for i in problem.searched if self._problem.free[i]]
        self._searches = 0 < len(searched) <= _MOST_SEARCHED
        # Each minimum has a valley of its own, with the points that are known in it.
        close = (own for own in rivals if searched and own.value < best.value + _FOLLOWED)
        self._valleys = [[own] for own in (best, *close)]

    def at(self, *values: float) -> Minimum:
        """Return the minimum with the profile's parameters at these values."""
        target = np.array(values, dtype=float)
        # The held values may lie on or beyond a bound; the line search must not move them.
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        lower[self._index], upper[self._index] = target - 1, target + 1
        problem = replace(self._problem, lower=lower, upper=upper)
        found, *_ = every = ordered([self._follow(problem, own, target) for own in self._valleys])
        if self._searches and found.converged:
            found, *_ = ordered([found, *others(problem, found, quickly=True)])
            self._valleys += [[found]] * (found is not every[0] and len(self._valleys) < 8)
        inside = np.array_equal(self._whole.clip(found.theta), found.theta)
        if found.value < self.best.value - 1e-3 and inside:
            raise LowerMinimumError(found)
        return found

    def _follow(self, problem: Problem, known: list[Minimum], target: np.ndarray) -> Minimum:
        near = min(known, key=lambda m: float(np.abs(m.theta[self._index] - target).sum()))
        start = problem.clip(near.theta + self._response(near, target - near.theta[self._index]))
        start[self._index] = target
        found = descend(problem, start, near.hessian if len(start) > MANY_PARAMETERS else None)
        if not found.converged:
            found = local_minimum(replace(problem, start=start))
        if found.converged:
            known.append(found)
        return found

    def q(self, *values: float) -> float:
        """Return twice the rise over the minimum; infinite where the data are impossible."""
        return self.rise(self.at(*values))

    def crossing(
        self, q: float, side: int, start: Minimum | None = None
    ) -> tuple[float, Minimum | None]:
        """Return where a profile in one parameter rises to `q`, and the minimum there.

        It goes out from the best fit, or from the minimum `start`. Where it ends at a bound before
        that, return the bound, and no minimum.
        """
        (i,), start = self._index, start or self.best
        centre, goal = start.theta[i], np.sqrt(q)
        limit = side * ((self._whole.upper if side > 0 else self._whole.lower)[i] - centre)
        # Up to another minimum the steps are short, or one would jump the ridge between.
        ahead = [side * (x - centre) for x in (self.best.theta[i], *self._rivals)]
        # Distances from the start that are known to be inside and outside the interval.
        inside, outside = 0.0, np.inf
        distance = self.distance(q - self.rise(start), side, start)
        # Along a flat direction, rounding alone would end the interval somewhere.
        alone = abs(start.hessian[i, i])
        far = _FLAT_FROM / alone**0.5 if abs(self._curvature(start)) < 1e-9 * alone else 1e12
        for _ in range(_MAX_ROOT_STEPS):
            if min(limit, far) <= inside:
                return float((self._whole.upper if side > 0 else self._whole.lower)[i]), None
            longest = min((d for d in ahead if d > max(inside, 0.1 * distance)), default=np.inf) / 8
            distance = min(distance, limit, far, inside + longest)
            found = self.at(centre + side * distance)
            root, slope = np.sqrt(self.rise(found)), side * found.gradient[i]
            inside, outside = (distance, outside) if root < goal else (inside, distance)
            # The root of q is nearly linear in the parameter, so Newton's method is quick.
            rising = slope > 0 and 1e-4 < root < np.inf
            guess = distance + (goal - root) * root / slope if rising else -1.0
            if abs(root - goal) < 2e-3 and 0 < guess <= limit:
                return float(centre + side * guess), found
            if outside - inside < 1e-9 * inside:
                return float(centre + side * inside), found
            if not inside < guess < min(outside, 10 * distance):
                guess = (inside + outside) / 2 if outside < np.inf else 3 * distance
            distance = guess
        raise FitError(f"the profile of {self._whole.names[i]} does not settle at q = {q:g}")

    def rise(self, found: Minimum) -> float:
        """Return q at a point of the profile, or raise if its fit failed."""
        if not found.converged and np.isfinite(found.value):
            held = ", ".join(f"{self._whole.names[i]} = {found.theta[i]:g}" for i in self._index)
            raise FitError(f"the fit with {held} did not converge")
        return max(2 * (found.value - self.best.value), 0.0) if found.converged else np.inf

    def _response(self, at: Minimum, change: np.ndarray) -> np.ndarray:
        """Return how all parameters follow a change of the held ones, to first order."""
        step, free = np.zeros(len(at.theta)), np.flatnonzero(movable(self._problem, at))
        if free.size:
            rows = at.hessian[free]
            solution = solve_positive(rows[:, free], force := -rows[:, self._index] @ change)
            if (
                solution is None
                and np.isfinite(rows).all()
                and np.linalg.eigvalsh(rows[:, free])[0] > -1e-9 * rows.max()
            ):
                solution = np.linalg.lstsq(rows[:, free], force, 1e-12)[0]
            step[free] = 0 if solution is None else solution
        step[self._index] = change
        return step

    def _curvature(self, at: Minimum) -> float:
        direction = self._response(at, np.ones(1))
        return float(direction @ at.hessian @ direction)

    def distance(self, q: float, side: int, start: Minimum | None = None) -> float:
        """Return how far a parabola through a minimum goes until it has risen by `q`."""
        curvature = self._curvature(start := start or self.best)
        slope = max(side * start.gradient[self._index[0]], 0.0)
        denominator = slope + np.sqrt(slope**2 + max(curvature, 0) * q)
        return float(q / denominator) if denominator > 1e-9 else 1.0
