"""A likelihood at its minimum, with the finite simulation and without."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.profile import movable
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike, likelihood_of

T = TypeVar("T")
Fit = Fitted[Likelihood]


def minimised(loss: LossLike) -> Fit:
    """Fit a loss from where its parameters stand, without changing them."""
    fitted = Fitted(likelihood_of(loss))
    fitted.require_converged()
    return fitted


class Fits:
    """The fit of a likelihood as it was `given`, and of its other form when that is needed."""

    def __init__(self, given: Fit) -> None:
        self.given = given

    @cached_property
    def plain(self) -> Fit:
        """That of the data alone."""
        problem = self.given.problem
        return minimised(problem.with_simulation(False)) if problem.is_joint else self.given

    @cached_property
    def joint(self) -> Fit | None:
        """That of the data and the simulation together, if the simulation is known."""
        problem, start = self.given.problem, self.given.best.theta
        if problem.is_joint or not problem.knows_simulation:
            return self.given if problem.is_joint else None
        problem = replace(problem.with_simulation(True, start), start=start)
        found = Fitted(problem, [own.theta for own in self.given.others])
        found.require_converged()
        return found

    def required_joint(self) -> Fit:
        if self.joint is None:
            self.given.problem.require_simulation()
        assert self.joint is not None
        return self.joint

    def settled(self, own: Fit, work: Callable[[], T]) -> T:
        """Work on one of them. A lower minimum of the given one is left to the caller."""
        return work() if own is self.given else own.settled(work)


@dataclass(frozen=True)
class SimulationError:
    """The finite simulation's error on a parameter, beside the statistical one.

    It is the sandwich H^-1 (sum of w^2 (r S)^2 s s^T) H^-1 over the simulated events, a Gaussian
    estimate that cannot see events which are missing. Intervals come from the joint likelihood.
    """

    name: str
    error: float
    statistical: float
    # What a test statistic is divided by to include the error.
    inflation: float
    remedy: str

    def message(self, alternative: str) -> str:
        return (
            f"the finite simulation adds {self.error:.2g} to the error of {self.name}, over half "
            f"its statistical error of {self.statistical:.2g}; {alternative}, or {self.remedy}"
        )


def simulation_error(fitted: Fit, index: int) -> SimulationError | None:
    """Return None if the simulation is not known, or the data do not determine the parameter."""
    likelihood, variances = fitted.problem, Counter[tuple[str, str]]()
    if (
        likelihood.is_joint
        or not likelihood.knows_simulation
        or (response := fitted.response(index)) is None
    ):
        return None
    for term in likelihood.regions:
        own, prediction = likelihood.places(term), term.prediction
        variables, jacobian, *_ = term.variables.derivatives(fitted.best.theta[own])
        found = term.simulation_variances(variables, jacobian @ response[own])
        for process, variance in zip(prediction.analysis.processes, found, strict=True):
            variances[term.label, process] += variance * likelihood.sharing(term)
    among, total = movable(likelihood, fitted.best), variances.total()
    among[likelihood.constrained], among[index] = False, True
    (((region, process), largest),) = variances.most_common(1)
    share = largest / max(total, 1e-300)
    return SimulationError(
        name=likelihood.names[index],
        error=total**0.5,
        statistical=fitted.covariance(among)[index, index] ** 0.5,
        inflation=1 + total / response[index],
        remedy=f"simulate more {process} in {region}, which gives {share:.0%} of that variance",
    )
