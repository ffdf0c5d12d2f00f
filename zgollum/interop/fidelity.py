"""How far the fit of a pyhf workspace is from that of its loss."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from zgollum._util.warning import warn
from zgollum.errors import FitError, FitWarning
from zgollum.interop.histfactory import HistFactory
from zgollum.interop.histograms import regions_of
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.problem import Evaluation
from zgollum.likelihood.nll import Likelihood
from zgollum.likelihood.parameters import bridge

# A difference of this many standard deviations in a POI or its interval is worth a warning.
_NOTABLE = 0.05
_STEP = 1e-5


def _as_histfactory(fitted: Fitted, likelihood: Likelihood, templates: HistFactory) -> Fitted:
    """Fit the workspace as pyhf reads it: normsys with code4, and histosys with code4p."""
    prediction, parameters = likelihood.prediction, likelihood.prediction.parameters
    every, logs = regions_of(likelihood), np.log(templates.factors)
    ends, which = np.unique(logs.reshape(2, -1), axis=1, return_inverse=True)
    bridges = np.array([bridge(-down, up) for down, up in ends.T])[which.reshape(logs[0].shape)]
    bridges, (down, up) = np.moveaxis(bridges, -1, 0), templates.changes

    def difference(theta: np.ndarray) -> float:
        x = theta[parameters.shapes, None, None]
        inside = np.abs(x) < 1
        joined = np.polynomial.polynomial.polyval(x, bridges, tensor=False)
        factors = np.where(inside, joined, np.exp(np.abs(x) * np.where(x > 0, logs[1], logs[0])))
        even = np.where(inside, x**2 * (15 - 10 * x**2 + 3 * x**4) / 8, np.abs(x))
        shapes = templates.nominal + (x * (up - down) + even * (up + down)).sum(axis=0) / 2
        theirs = prediction.variables(theta)[: len(shapes)] @ (shapes * factors.prod(axis=0))
        ours = np.concatenate(
            [
                prediction.bin_yields(b, theta).sum(axis=0)[b.rows.measure > 0]
                for b in every.values()
            ]
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            return float(np.sum(theirs - ours - xlogy(templates.count, theirs / ours)))

    def function(theta: np.ndarray, order: int) -> Evaluation:
        # The loss's own Hessian is near enough to lead Newton's method to this minimum.
        own, slope = likelihood(theta, order), np.zeros(len(theta))
        for index in np.flatnonzero(fitted.problem.free) if order else ():
            step = _STEP * np.eye(len(theta))[index]
            slope[index] = (difference(theta + step) - difference(theta - step)) / (2 * _STEP)
        return replace(own, value=own.value + difference(theta), gradient=own.gradient + slope)

    return Fitted(replace(fitted.problem, function=function, tolerance=1e-5))


def warn_of_differences(fitted: Fitted, likelihood: Likelihood, templates: HistFactory) -> None:
    """Warn if what the format cannot carry changes a POI."""
    problem, parameters = fitted.problem, likelihood.prediction.parameters
    pois = [index for index in map(problem.index, parameters.pois) if problem.free[index]]
    if not pois or not parameters.shape_names:
        return
    try:
        ours = _estimates(fitted, pois)
        theirs = _estimates(_as_histfactory(fitted, likelihood, templates), pois)
    except FitError as error:
        message = f"the workspace could not be compared with the loss: {error}"
        warn(message, FitWarning)
        return
    for index, a, b in zip(pois, ours, theirs, strict=True):
        finite = np.isfinite(a)
        if not np.allclose(a, b, rtol=0, atol=_NOTABLE * np.ptp(a[finite]) / 2):
            found, wanted = (f"{v:.4g} [{low:.4g}, {high:.4g}]" for v, low, high in (b, a))
            message = (
                f"the workspace gives {problem.names[index]} = {found}, where the loss gives "
                f"{wanted}: HistFactory cannot carry {_causes(fitted, likelihood)}"
            )
            warn(message, FitWarning)


def _estimates(fitted: Fitted, pois: list[int]) -> np.ndarray:
    fitted.require_converged()
    ends = fitted.settled(lambda: [fitted.interval(index, 1.0) for index in pois])
    return np.column_stack([fitted.best.theta[pois], ends])


def _causes(fitted: Fitted, likelihood: Likelihood) -> str:
    specs = likelihood.prediction.analysis.spec.parameters
    shapes = likelihood.prediction.parameters.shape_names
    terms = {t for bins in regions_of(likelihood).values() for _, t in bins.yields.slots}
    causes = {
        "the mixed terms of": [n for n in shapes if any({n} < set(term) for term in terms)],
        "the even dependence on": [n for n in shapes if specs[n].even],
        "the dependence beyond +-1 on": [
            n for n in shapes if abs(fitted.best.theta[fitted.problem.index(n)]) > 1
        ],
    }
    found = [f"{cause} {', '.join(names)}" for cause, names in causes.items() if names]
    return "; nor ".join(found) or "the log-polynomials between -1, 0 and 1"
