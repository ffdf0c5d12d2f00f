"""The unbinned likelihood beside its binned reference."""

from typing import Any

import numpy as np

from zgollum.errors import InputError
from zgollum.inference.scan import scan
from zgollum.inference.shared.fits import in_bins, minimised, one_poi
from zgollum.inference.shared.labels import described
from zgollum.inference.shared.question import Notes
from zgollum.losses import LossLike, likelihood_of
from zgollum.results.scan import ComparisonResult, Side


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
        If the losses are in the wrong order, or the POI is unknown, unnamed or blinded.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> result = zgollum.compare(model.asimov(), model.asimov(binned=2.0))
    >>> result.gain > 0
    True
    """
    first, second = likelihood_of(unbinned), likelihood_of(binned)
    if in_bins(first) or (second.regions and not in_bins(second)):
        raise InputError("compare takes the unbinned loss first, then one made with binned=True")
    name, notes = first.names[one_poi(first, poi)], Notes()
    sides = [_side(own, name, notes) for own in (first, second)]
    widths = [side.interval[1] - side.interval[0] for side in sides]
    return ComparisonResult(
        poi=name,
        unbinned=sides[0],
        binned=sides[1],
        gain=1 - widths[0] / widths[1],
        simulation_uncertainty=first.is_joint,
        **described(first),
        warnings=tuple(
            dict.fromkeys((*sides[0].scan.warnings, *sides[1].scan.warnings, *notes.given))
        ),
    )


def _side(loss: LossLike, name: str, notes: Notes) -> Side:
    scanned, fitted = scan(loss, name, progress=False), minimised(loss)
    index = fitted.problem.index(name)
    # A negative rate is no signal, but a negative coefficient is as much an effect as a positive.
    signed = any(
        name in own.renamed(dict.fromkeys(own.analysis.coefficients))
        for own in likelihood_of(loss).predictions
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
        notes.about(fitted, [fitted.profile(index).at(0).theta])
    return side
