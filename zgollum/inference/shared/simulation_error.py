"""The error that the finite simulation gives a fitted parameter, and what would lower it.

It is the sandwich H^-1 (sum of w^2 (r S)^2 s s^T) H^-1 over the simulated events, a Gaussian
estimate that cannot see events which are missing. Intervals come from the joint likelihood.
"""

from collections import Counter
from dataclasses import dataclass, replace

from zgollum.inference.shared.fits import Fit
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.profile import movable


@dataclass(frozen=True)
class SimulationError:
    """The finite simulation's error on a parameter, beside the statistical one."""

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


def with_simulation(fitted: Fit) -> Fit | None:
    """Return the fit of the joint likelihood of the data and the simulation, if that is known."""
    if fitted.problem.is_joint or not fitted.problem.knows_simulation:
        return fitted if fitted.problem.is_joint else None
    problem = fitted.problem.with_simulation(True, fitted.best.theta)
    found = Fitted(replace(problem, start=fitted.best.theta), [own.theta for own in fitted.others])
    found.require_converged()
    return found
