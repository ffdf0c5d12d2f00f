"""The point at which a distribution is shown, and its (down, up) error in each bin."""

from collections.abc import Callable

import numpy as np

from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.shared import Notes, require_true_values
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.sum import Likelihood
from zgollum.results.fit import FitResult

Total = Callable[[np.ndarray], np.ndarray]
# The step of a numerical derivative, as a share of the parameter's error.
_STEP = 1e-3


def _moved(theta: np.ndarray, index: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(theta)) == index, value, theta)


def pre_fit(likelihood: Likelihood, total: Total) -> tuple[np.ndarray, np.ndarray]:
    theta = np.where(likelihood.free, likelihood.nominal, likelihood.start)
    centre = total(theta)
    squares = np.zeros((2, len(centre)))
    declared = (item for p in likelihood.predictions for item in p.declared.items())
    constrained = sorted({likelihood.index(name) for name, p in declared if p.constrained})
    for i in (i for i in constrained if likelihood.free[i]):
        ends = np.clip([theta[i] - 1, theta[i] + 1], likelihood.lower[i], likelihood.upper[i])
        changes = np.array([total(_moved(theta, i, end)) - centre for end in ends])
        squares += np.array([changes.min(axis=0, initial=0), changes.max(axis=0, initial=0)]) ** 2
    return theta, np.sqrt(squares)


def post_fit(
    own: Parameters, fit: FitResult, total: Total, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(fit, FitResult):
        raise InputError(f"fit must be the result of zgollum.fit, not {type(fit).__name__}")
    if not fit.converged:
        raise FitError("the fit did not converge, so there is no post-fit distribution")
    require_true_values(fit)
    if missing := [name for name in own.names if name not in fit.parameters]:
        raise InputError(f"the fit is of another model: it lacks {', '.join(missing)}")
    estimates = [fit.parameters[name] for name in own.names]
    theta = np.array([estimate.value for estimate in estimates])
    centre = total(theta)
    if lost := [name for name in own.names if fit.parameters[name].error == np.inf]:
        notes.warn(FitWarning, f"the fit does not determine {', '.join(lost)}, so it gives no band")
        return theta, np.full((2, len(centre)), np.nan)
    changes = np.zeros((len(theta), len(centre)))
    for i, estimate in enumerate(estimates):
        if estimate.error:
            # On a bound the slope may vanish, so there the whole error is stepped inwards.
            step = 1 if estimate.at_bound else _STEP
            side = 1 if own.upper[i] - theta[i] >= theta[i] - own.lower[i] else -1
            moved = _moved(theta, i, theta[i] + side * step * estimate.error)
            changes[i] = (total(moved) - centre) / (side * step)
    order = [list(fit.parameters).index(name) for name in own.names]
    correlation = np.array(fit.correlation)[np.ix_(order, order)]
    error = np.sqrt(np.maximum(np.sum(changes * (correlation @ changes), axis=0), 0))
    return theta, np.array([error, error])
