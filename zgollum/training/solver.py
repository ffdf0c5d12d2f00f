"""Solving the small convex problems that match sums of weights."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
# In standard deviations of the data, since the objectives are in units of events.
_PRECISION = 2e-4


def solve(
    objective: Objective, curvature: np.ndarray, ridge: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Minimise `objective(x) + ridge . x^2 / 2` from zero, given its rough `curvature`.

    Negative weights can make it unbounded, so the ridge grows until there is a minimum.
    The second item tells whether that left it weak enough for the sums to match.
    """
    for factor in (1, 10, 1e2, 1e3, 1e4):
        found = _attempt(objective, curvature, factor * ridge)
        if found is not None:
            return found, factor <= 10
    return np.zeros(len(ridge)), False


def _attempt(objective: Objective, curvature: np.ndarray, ridge: np.ndarray) -> np.ndarray | None:
    unit = (curvature.diagonal() + ridge) ** -0.5
    values, axes = np.linalg.eigh((curvature + np.diag(ridge)) * np.outer(unit, unit))
    whitening = unit[:, None] * axes / np.sqrt(np.maximum(values, 1e-12))

    def whitened(y: np.ndarray) -> tuple[float, np.ndarray]:
        x = whitening @ y
        with np.errstate(all="ignore"):
            value, gradient = objective(x)
            if not np.isfinite(value + gradient.sum()):
                return 1e30, np.zeros(len(y))
        return value + ridge @ x**2 / 2, whitening.T @ (gradient + ridge * x)

    options = {"gtol": _PRECISION, "ftol": 0, "maxiter": 200, "maxcor": 30}
    found = minimize(whitened, np.zeros(len(ridge)), jac=True, method="L-BFGS-B", options=options)
    settled = np.abs(found.jac).max() < 100 * _PRECISION and abs(found.fun) < 1e29
    return whitening @ found.x if settled else None
