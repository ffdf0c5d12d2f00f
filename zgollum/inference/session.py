"""What all inference functions do with the loss that they are given."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from zgollum.errors import ExtrapolationWarning, InputError, ZgollumWarning
from zgollum.likelihood.fitted import Fitted
from zgollum.likelihood.nll import Likelihood
from zgollum.likelihood.profile import movable


def minimised(loss: Any) -> Fitted:
    """Fit any zfit loss from where its parameters stand, without changing them."""
    from zgollum.fitting.problem import problem_of

    fitted = Fitted(problem_of(loss)[0], getattr(loss, "likelihood", None))
    for stock in getattr(loss, "others", [loss]):
        for parameter in (p for constraint in stock.constraints for p in constraint.get_params()):
            fitted.constrained.setdefault(fitted.problem.index(parameter))
        for pdf in (pdf for pdf in stock.model if hasattr(pdf, "prediction")):
            fitted.trained_ranges.update(pdf.prediction.surrogate.trained_ranges)
    return fitted


def own_likelihood(loss: Any, purpose: str) -> Likelihood:
    """Return the model behind a loss that holds nothing else."""
    if not hasattr(loss, "likelihood") or loss.others:
        raise InputError(
            f"{purpose} needs a loss from model.loss, model.asimov or model.toy, with no other "
            "loss added, since it must know what data the whole loss expects"
        )
    return loss.likelihood


def pois_of(loss: Any) -> list[str]:
    """Return the POIs of the model in a loss, whether that is zgollum's or a stock one."""
    if hasattr(loss, "likelihood"):
        return list(loss.bindings.prediction.parameters.pois)
    models = (pdf.prediction for pdf in getattr(loss, "model", []) if hasattr(pdf, "prediction"))
    return list(dict.fromkeys(name for model in models for name in model.parameters.pois))


def one_poi(loss: Any, poi: Any) -> str:
    """Return the name of the parameter that was asked for, or else of the only POI."""
    if poi is not None:
        return str(getattr(poi, "name", poi))
    pois = pois_of(loss)
    if len(pois) != 1:
        raise InputError(f"name the parameter: the POIs are {', '.join(pois) or 'none'}")
    return pois[0]


def threshold(level: float, dimensions: int = 1) -> float:
    """Return the rise of the test statistic at a confidence level."""
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level}")
    return float(chdtri(dimensions, 1 - level))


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


class Notes:
    """Warnings that are both given and kept in the result."""

    def __init__(self) -> None:
        self.given: tuple[str, ...] = ()

    def warn(self, category: type[ZgollumWarning], *messages: str) -> None:
        for message in messages:
            if message not in self.given:
                self.given += (message,)
                warnings.warn(message, category, stacklevel=3)

    def extrapolations(self, fitted: Fitted, points: Sequence[np.ndarray] = ()) -> None:
        self.warn(ExtrapolationWarning, *fitted.extrapolations(*points))
