"""How the finite simulation's error compares with the data's, and what would lower it."""

from dataclasses import dataclass

from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.profile import movable


@dataclass(frozen=True)
class Shortfall:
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


def simulation_shortfall(fitted: Fitted, index: int) -> Shortfall | None:
    if (simulation := fitted.simulation_variances(index)) is None:
        return None
    variances, inflation = simulation
    among, total = movable(fitted.problem, fitted.best), sum(variances.values())
    among[list(fitted.constrained)], among[index] = False, True
    (region, process), largest = max(variances.items(), key=lambda item: item[1])
    share = largest / max(total, 1e-300)
    return Shortfall(
        name=fitted.problem.names[index],
        error=total**0.5,
        statistical=fitted.covariance(among)[index, index] ** 0.5,
        inflation=inflation,
        remedy=f"simulate more {process} in {region}, which gives {share:.0%} of that variance",
    )
