"""The unbinned likelihood beside its binned reference."""

from typing import Any, Literal

import numpy as np

from zgollum._util.text import decimal_places
from zgollum.errors import InputError
from zgollum.inference.cells import Rounded, Span, Words
from zgollum.inference.labels import described
from zgollum.inference.losses import in_bins, minimised, one_poi
from zgollum.inference.notes import Notes
from zgollum.inference.result import Interval, Number, Record, Result, since_format_2
from zgollum.inference.scan import ScanResult, scan
from zgollum.inference.table import Table
from zgollum.losses import LossLike, likelihood_of


class Side(Record):
    """One likelihood. `significance` is the root of q at a POI of zero, if that is allowed."""

    value: Number
    interval: Interval
    significance: Number | None
    scan: ScanResult


class ComparisonResult(Result):
    """The result of `compare`.

    Attributes
    ----------
    poi
        The parameter that is compared.
    unbinned
        That likelihood's best `value`, 68.27 % `interval` and `scan`. Its `significance` is the
        root of q at a POI of zero, if that value is allowed. It is 0 for a negative value, unless
        the POI is the coefficient of a polynomial.
    binned
        The same of the binned likelihood.
    gain
        The share by which the unbinned interval is narrower.
    simulation_uncertainty
        Whether the likelihood was the joint one of the data and the finite simulation.

    Examples
    --------
    >>> result = zgollum.compare(model.asimov(), model.asimov(binned=2.0))
    >>> result.unbinned.significance > result.binned.significance
    True
    """

    kind: Literal["comparison"] = "comparison"
    poi: str
    unbinned: Side
    binned: Side
    gain: Number
    simulation_uncertainty: bool = since_format_2(False)

    def _answer(self) -> list[Words]:
        size = f"{100 * abs(self.gain):.1f} % {'narrower' if self.gain >= 0 else 'wider'}"
        poi = self._name("parameters", self.poi)
        return [Words("The unbinned interval of ", poi, f" is {size} than the binned one.")]

    def _tables(self) -> list[Table]:
        sides = {"unbinned": self.unbinned, "binned": self.binned}
        widths = [side.interval[1] - side.interval[0] for side in sides.values()]
        # The widths are there to be compared, so they have one digit more.
        places = decimal_places(*(width / 2 for width in widths))
        finer = decimal_places(*(width / 2 for width in widths), 1e-300)
        rows = [
            (
                name,
                Rounded(side.value, places),
                Span([side.interval], places),
                Rounded(width, finer),
                Rounded(side.significance, 2),
            )
            for (name, side), width in zip(sides.items(), widths, strict=True)
        ]
        which = "with" if self.simulation_uncertainty else "without"
        title = f"Fits to the {self._data}, {which} the finite simulation"
        header = "likelihood", self._named("parameters", self.poi), "68.27 % interval", "width"
        return [Table(title, (*header, "significance"), rows, "comparison")]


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
