"""What a pyhf workspace makes of a region, and how far its fit is from that of the loss."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from zgollum._util.warning import warn
from zgollum.effects.base import Templates
from zgollum.effects.curves import smooth_abs
from zgollum.effects.lognormal import Exponentials
from zgollum.effects.terms import parameters_of
from zgollum.errors import FitError, FitWarning
from zgollum.inference.shared import Fit
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.problem import Evaluation, Problem
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.binned import BinnedTerm

# A difference of this many standard deviations in a POI or its interval is worth a warning.
_NOTABLE = 0.05
_STEP = 1e-5


class Channel:
    """The bins of a region as the templates of a workspace."""

    def __init__(self, term: BinnedTerm) -> None:
        # The loss ignores the other bins, and pyhf would take their logarithm.
        self.term, self.keep, prediction = term, term.bins.rows.measure > 0, term.prediction
        self.count, self.nominal = term.counts[self.keep], term.bins.yields.nominal[:, self.keep]
        self.shapes = [i for i, p in enumerate(prediction.declared.values()) if p.kind == "shape"]
        steps = np.eye(len(term.names))[self.shapes]
        points = [float(not p.constrained) for p in prediction.declared.values()] + np.concatenate(
            [-steps, steps]
        )
        varied = np.reshape(
            [prediction.bin_yields(term.bins, point)[:, self.keep] for point in points],
            (2, len(steps), *self.nominal.shape),
        )
        # Magnitudes keep the factor positive where yields are negative.
        after, before = (np.abs(a).sum(axis=-1, keepdims=True) for a in (varied, self.nominal))
        # (down and up, shape nuisances, processes, bins): normsys, and histosys minus nominal.
        self.factors = np.divide(after, before, out=np.ones_like(after), where=before > 0)
        for process, name, *size in prediction.surrogate.regions[term.region].sizes:
            shape = self.shapes.index(list(prediction.analysis.spec.parameters).index(name))
            self.factors[:, shape, prediction.analysis.processes.index(process), 0] = size
        self.changes = varied / self.factors - self.nominal
        self._normsys = Exponentials.through(*self.factors.reshape(2, -1))

    def templates(self, parameter: int, process: int) -> Templates:
        if parameter not in self.shapes:
            return Templates(self.nominal[process], np.ones(2), np.zeros((2, 1)))
        own = slice(None), self.shapes.index(parameter), process
        return Templates(self.nominal[process], self.factors[own][:, 0], self.changes[own])

    def expected(self, theta: np.ndarray) -> np.ndarray:
        """Return the yields as pyhf reads them: normsys with code4, and histosys with code4p."""
        x, (down, up), others = theta[self.shapes, None, None], self.changes, theta.copy()
        others[self.shapes] = 0
        factors = self._normsys(np.repeat(x, len(self.nominal)))[0].reshape(self.factors.shape[1:])
        shapes = self.nominal + (x * (up - down) + smooth_abs(x) * (up + down)).sum(axis=0) / 2
        return self.term.variables(others)[: len(shapes)] @ (shapes * factors.prod(axis=0))


def _as_histfactory(likelihood: Likelihood, channels: list[Channel]) -> Fitted[Problem]:
    def difference(theta: np.ndarray) -> float:
        total = 0.0
        for channel in channels:
            term, own = channel.term, theta[likelihood.places(channel.term)]
            theirs = channel.expected(own)
            ours = term.prediction.bin_yields(term.bins, own).sum(axis=0)[channel.keep]
            with np.errstate(invalid="ignore", divide="ignore"):
                total += float(np.sum(theirs - ours - xlogy(channel.count, theirs / ours)))
        return total

    def function(theta: np.ndarray, order: int) -> Evaluation:
        # The loss's own Hessian is near enough to lead Newton's method to this minimum.
        own, slope = likelihood.function(theta, order), np.zeros(len(theta))
        for index in np.flatnonzero(likelihood.free) if order else ():
            step = _STEP * np.eye(len(theta))[index]
            slope[index] = (difference(theta + step) - difference(theta - step)) / (2 * _STEP)
        return replace(own, value=own.value + difference(theta), gradient=own.gradient + slope)

    return Fitted(Problem(**likelihood.state, function=function, tolerance=1e-5))


def warn_of_differences(fitted: Fit, channels: list[Channel]) -> None:
    """Warn if what the format cannot carry changes a POI."""
    problem = fitted.problem
    pois = [index for index in map(problem.index, problem.pois) if problem.free[index]]
    if not pois or not problem.trained_ranges:
        return
    try:
        ours = _estimates(fitted, pois)
        theirs = _estimates(_as_histfactory(problem, channels), pois)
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
                f"{wanted}: HistFactory cannot carry {_causes(fitted)}"
            )
            warn(message, FitWarning)


def _estimates(fitted: Fitted, pois: list[int]) -> np.ndarray:
    fitted.require_converged()
    ends = fitted.settled(lambda: [fitted.interval(index, 1.0) for index in pois])
    return np.column_stack([fitted.best.theta[pois], ends])


def _causes(fitted: Fit) -> str:
    shapes, every = list(fitted.problem.trained_ranges), fitted.problem.predictions
    declared = {n: [p.declared[n] for p in every if n in p.declared] for n in shapes}
    terms = [
        region.prediction.renamed(dict.fromkeys(parameters_of(term)))
        for region in fitted.problem.every(BinnedTerm)
        for _, term in region.bins.yields.slots
    ]
    causes = {
        "the mixed terms of": [n for n in shapes if any({n} < set(term) for term in terms)],
        "the even dependence on": [n for n in shapes if any(p.even for p in declared[n])],
        "the dependence beyond +-1 on": [
            n for n in shapes if abs(fitted.best.theta[fitted.problem.index(n)]) > 1
        ],
    }
    found = [f"{cause} {', '.join(names)}" for cause, names in causes.items() if names]
    return (
        "; nor ".join(found) or "the interpolation between -1, 0 and 1, unless that is histfactory"
    )
