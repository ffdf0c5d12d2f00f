"""The profile likelihood ratio of one parameter on one data set."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from zgollum.errors import FitWarning, InputError
from zgollum.inference.shared import Notes, Question, minimised
from zgollum.likelihood.minimising.problem import Minimum
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike, likelihood_of

# The asymptotic formulas need about this many events where the hypotheses differ.
_FEW = 10


class Statistic:
    """q = -2 ln of the profile likelihood ratio, which is two-sided."""

    def __init__(self, problem: Likelihood, index: int) -> None:
        self.problem, self.index, self.name = problem, index, problem.names[index]
        self.lower, self.upper = float(problem.lower[index]), float(problem.upper[index])
        self.fitted = minimised(problem)
        self._profile = self.fitted.profile(index)
        self._minima: dict[float, Minimum] = {}

    @classmethod
    def of(cls, loss: LossLike, poi: Any, floor: float | None = None) -> "Statistic":
        """Fit a loss as it stands. A `floor` is the least value that the POI may take."""
        problem = likelihood_of(loss)
        name = problem.names[index := problem.one_poi(poi)]
        if not problem.free[index]:
            raise InputError(f"{name} is fixed, so it cannot be tested; let it float")
        if floor is not None:
            lower, high = problem.lower.copy(), problem.upper[index]
            if not lower[index] <= floor < high:
                raise InputError(
                    f"the test needs {name} = {floor:g} and values above it, but its bounds are "
                    f"{lower[index]:g} to {high:g}; widen them"
                )
            lower[index] = floor
            problem = replace(problem, lower=lower)
        return cls(problem, index)

    @property
    def best(self) -> float:
        return float(self.fitted.best.theta[self.index])

    def require_within(self, values: Iterable[float]) -> None:
        for value in values:
            if not (self.lower <= value <= self.upper and np.isfinite(value)):
                raise InputError(
                    f"{self.name} = {value:g} is not a number within its bounds, "
                    f"{self.lower:g} to {self.upper:g}"
                )

    def grid(self, values: Any) -> np.ndarray:
        """Return the values that a user wants tested, checked and sorted."""
        try:
            grid = np.array(values, dtype=float)
        except (TypeError, ValueError):
            grid = np.zeros(0)
        if grid.ndim != 1 or len(np.unique(grid)) < 2:
            raise InputError(f"values must list at least two different values of {self.name}")
        self.require_within(grid)
        return np.unique(grid)

    def conditional(self, value: float) -> np.ndarray:
        """Return all parameters at the best fit with the POI held at `value`."""
        return self._minimum(value).theta

    def q(self, values: Iterable[float]) -> np.ndarray:
        # Any of these fits may find a lower minimum, from which all are then measured.
        minima = [self._minimum(value) for value in values]
        profile = self.fitted.profile(self.index)
        return np.array([profile.rise(minimum) for minimum in minima])

    def interval(self, q: float) -> tuple[float, float]:
        return self.fitted.settled(lambda: self.fitted.interval(self.index, q))

    def pieces(self, q: float) -> list[tuple[float, float]]:
        return self.fitted.settled(lambda: self.fitted.pieces(self.index, q))

    def asimov(self, value: float) -> "Statistic":
        """Return it on the data expected at `value`, with the nuisances that fit best there."""
        theta = self.conditional(value)
        return Statistic(replace(self.problem.asimov(theta), start=theta), self.index)

    def caution(
        self, question: Question, values: Iterable[float], more: Iterable[np.ndarray] = ()
    ) -> None:
        """Warn of what limits any test of these hypotheses.

        `more` are the points of the fits behind an expected result.
        """
        question.about_simulation_left_out(self.fitted, self.index)
        if self.best >= self.upper:
            question.warn(
                FitWarning,
                f"the best fit of {self.name} is at its upper bound, {self.upper:g}, which "
                "limits the result; raise the bound",
            )
        points = [self.fitted.best.theta, *map(self.conditional, values), *more]
        question.about(self.fitted, points)

    def _minimum(self, value: float) -> Minimum:
        def search() -> Minimum:
            if self._profile.best is not self.fitted.best:
                self._profile = self.fitted.profile(self.index)
            return self._profile.at(value)

        if value not in self._minima:
            found = self.fitted.settled(search)
            self._profile.rise(found)  # Raises if the fit failed.
            self._minima[value] = found
        return self._minima[value]


def warn_of_few_events(notes: Notes, data: Statistic, null: float, other: float) -> None:
    """Count events by the skewness of the statistic, which for one bin is their mean number."""
    likelihood, theta, sums = data.problem, data.conditional(null), np.zeros(2)
    if not all(term.auxiliary for term in likelihood.terms if term not in likelihood.regions):
        return  # An analyst's own loss may hold any number of events.
    for term in likelihood.regions:
        points = (np.where(np.arange(len(theta)) == data.index, x, theta) for x in (null, other))
        without, with_signal = (term.coarse_yields(at[likelihood.places(term)]) for at in points)
        mean = (without + with_signal) / 2 + 1e-300
        sums += [mean @ (np.abs(with_signal - without) / mean) ** power for power in (2, 3)]
    if sums[1] > 0 and (events := sums[0] ** 3 / sums[1] ** 2) < _FEW:
        notes.warn(
            FitWarning,
            f"this result rests on about {events:.1f} events, too few for the asymptotic "
            "formulas; use toys, as with toys=5000 (--toys 5000)",
        )
