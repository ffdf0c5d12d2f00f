"""The unbinned likelihood beside its binned reference."""

from typing import Any

import numpy as np

from zgollum.errors import InputError
from zgollum.inference.scan import scan
from zgollum.inference.shared import Question, minimised
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike, likelihood_of
from zgollum.results.scan import ComparisonResult, ScanResult, Side


def compare(unbinned: LossLike, binned: LossLike, poi: Any = None) -> ComparisonResult:
    """Compare two losses of the same data, such as `model.asimov()` with `binned=True`.

    Parameters
    ----------
    unbinned
        The unbinned loss.
    binned
        The loss of the same data, made with `binned`.
    poi
        The parameter, if the analysis has several POIs.

    Returns
    -------
    ComparisonResult
        The interval, significance and scan of each.

    Raises
    ------
    InputError
        If the losses are in the wrong order, or the POI is unknown or unnamed.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> result = zgollum.compare(model.asimov(), model.asimov(binned=2.0))
    >>> result.gain > 0
    True
    """
    question = Question(ComparisonResult, unbinned)
    first, second = question.likelihood, likelihood_of(binned)
    if first.in_bins or (second.regions and not second.in_bins):
        raise InputError("compare takes the unbinned loss first, then one made with binned=True")
    name = first.names[first.one_poi(poi)]
    scans = [scan(own, name, progress=False) for own in (first, second)]
    question.keep(*scans[0].warnings, *scans[1].warnings)
    sides = [_side(question, first, name, scans[0]), _side(question, second, name, scans[1])]
    widths = [side.interval[1] - side.interval[0] for side in sides]
    gain = 1 - widths[0] / widths[1]
    return question.answer(poi=name, unbinned=sides[0], binned=sides[1], gain=gain)


def _side(question: Question, likelihood: Likelihood, name: str, scanned: ScanResult) -> Side:
    fitted = minimised(likelihood)
    index = fitted.problem.index(name)
    # A negative rate is no signal, but a negative coefficient is as much an effect as a positive.
    signed = any(
        name in own.renamed(dict.fromkeys(own.analysis.coefficients))
        for own in likelihood.predictions
    )

    def measure() -> Side:
        value, profile = fitted.best.theta[index], fitted.profile(index)
        allowed = fitted.problem.lower[index] <= 0
        seen = value > 0 or signed
        return Side(
            value=value,
            interval=fitted.interval(index, 1, profile),
            significance=(np.sqrt(profile.q(0)) if seen else 0.0) if allowed else None,
            scan=scanned,
        )

    side = fitted.settled(measure)
    if side.significance:
        question.about(fitted, [fitted.profile(index).at(0).theta])
    return side
