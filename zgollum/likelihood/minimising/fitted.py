"""A problem at its minimum, with what follows from there. It needs no zfit."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from zgollum.errors import FitError
from zgollum.likelihood.finite_simulation import simulation_variances
from zgollum.likelihood.minimising.newton import descend, minimise
from zgollum.likelihood.minimising.problem import Problem
from zgollum.likelihood.minimising.profile import LowerMinimumError, Profile, movable
from zgollum.likelihood.nll import Likelihood

T = TypeVar("T")
FURTHER_OUT = (
    "train with base points further out, or where no such variation exists, state this as an "
    "assumption"
)
_MAX_RESTARTS = 5


class Fitted:
    """`likelihood` is the model's own part of the problem, whose parameters come first."""

    def __init__(self, problem: Problem, likelihood: Likelihood | None = None) -> None:
        self.problem, self.likelihood = problem, likelihood
        # Each constrained parameter's auxiliary observation, if it is the model's own.
        self.constrained: dict[int, float | None] = {}
        self.trained_ranges: dict[str, tuple[float, float]] = {}
        if likelihood:
            self.constrained.update(
                zip(likelihood.constrained.tolist(), likelihood.observations.tolist(), strict=True)
            )
            self.trained_ranges.update(likelihood.prediction.surrogate.trained_ranges)
        self.best = minimise(problem)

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
                self.best = descend(self.problem, lower.point.theta)
                self.require_converged()
        return work()

    def profile(self, *index: int) -> Profile:
        return Profile(self.problem, self.best, index)

    def interval(self, index: int, q: float, profile: Profile | None = None) -> tuple[float, float]:
        """Return where the profile has risen by `q`, or the bounds if they come first."""
        profile = profile or self.profile(index)
        return profile.crossing(q, -1)[0], profile.crossing(q, 1)[0]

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

    def simulation_variances(self, index: int) -> tuple[dict[tuple[str, str], float], float] | None:
        """Return the finite simulation's variance of a parameter, by region and process.

        The second item is 1 + their sum over the data's variance. A test statistic divided by
        it includes the simulation's uncertainty.
        """
        if self.likelihood is None:
            return None
        among, own = (
            movable(self.problem, self.best),
            len(self.likelihood.prediction.parameters.names),
        )
        among[index] = True
        response = self.covariance(among)[index]
        if not 0 < response[index] < np.inf:
            return None
        parts = simulation_variances(self.likelihood, self.best.theta[:own], response[:own])
        return None if parts is None else (parts, 1 + sum(parts.values()) / response[index])

    def extrapolations(self, *points: np.ndarray) -> list[str]:
        """Describe each nuisance that is outside its trained range, at the minimum by default."""
        found = []
        for name, (low, high) in self.trained_ranges.items():
            values = [point[self.problem.index(name)] for point in points or [self.best.theta]]
            worst = max(values, key=lambda value: max(low - value, value - high))
            if not low - 1e-6 <= worst <= high + 1e-6:
                found.append(
                    f"{name} = {worst:.3g} is outside its trained range, {low:g} to {high:g}, so "
                    f"the model extrapolates; {FURTHER_OUT}"
                )
        return found
