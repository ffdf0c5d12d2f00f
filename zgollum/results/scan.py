"""What `scan` and `compare` return."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.special import chdtri

from zgollum._util.text import decimal_places
from zgollum.errors import InputError
from zgollum.results.base.entries import Rounded, Span, Words
from zgollum.results.base.levels import ONE_SIGMA, threshold
from zgollum.results.base.measurement import Measurement
from zgollum.results.base.record import ByName, Interval, Number, Numbers, Record, since_format_2
from zgollum.results.base.result import Concealable, Result
from zgollum.results.base.table import Table


class ScanResult(Concealable):
    """The result of `scan`.

    Attributes
    ----------
    parameters
        The one or two names.
    best
        Their values at the minimum.
    values
        The grid of each.
    q
        -2 ln of the profile likelihood ratio, with an index for each parameter; NaN where a fit
        failed.
    total_best, total_q
        Those of the joint likelihood with the finite simulation.
    toys
        How many were fitted at each point.
    p_values
        For each point, the share of its toys whose q is at least the data's. `contours` are then
        drawn from these. They belong to `total`, if there is one.
    statistical_q
        `q` with the constrained nuisances held at their best values.
    intervals
        With `statistical_q`, in one parameter and without toys: where `q`, `total_q` and
        `statistical_q`, by these names, are below 1. One that has gaps, or whose ends cannot be
        found, is left out.

    Examples
    --------
    >>> result = zgollum.scan(model.asimov(binned=True), "mu", [0.5, 1, 1.5])
    >>> result.values, round(result.q[1], 3)
    (((0.5, 1.0, 1.5),), 0.0)
    """

    kind: Literal["scan"] = "scan"
    parameters: tuple[str, ...]
    best: Numbers
    values: tuple[Numbers, ...]
    q: Numbers | tuple[Numbers, ...]
    total_best: Numbers | None = since_format_2(None)
    total_q: Numbers | tuple[Numbers, ...] | None = since_format_2(None)
    toys: int = since_format_2(0)
    p_values: Numbers | tuple[Numbers, ...] | None = since_format_2(None)
    statistical_q: Numbers | tuple[Numbers, ...] | None = since_format_2(None)
    intervals: ByName[Interval] = since_format_2({})

    @property
    def total(self) -> "ScanResult | None":
        """The scan with the finite simulation, if it was asked for, as a result of its own."""
        update = {"best": self.total_best, "q": self.total_q, "total_best": None, "total_q": None}
        own = {"q": self.intervals["total_q"]} if "total_q" in self.intervals else {}
        rest = {"statistical_q": None, "intervals": own}
        return self.model_copy(update=update | rest) if self.total_q else None

    @property
    def calibrated_q(self) -> np.ndarray:
        """`q`; or with toys, the values that Wilks's theorem would give the same p-values."""
        if self.p_values is None or self.total_q:
            return np.array(self.q)
        # No toy beyond the data means less than one.
        beyond = np.maximum(self.q, chdtri(len(self.parameters), 0.5 / self.toys))
        p = np.array(self.p_values)
        return np.where(p == 0, beyond, chdtri(len(self.parameters), p))

    def contours(self, level: float = ONE_SIGMA) -> list[np.ndarray]:
        """Return the border of a confidence region in two parameters, as arrays of (x, y).

        Parameters
        ----------
        level
            The confidence level, between 0 and 1.

        Returns
        -------
        list of numpy.ndarray
            One array for each line of the border.

        Raises
        ------
        InputError
            If the scan is in one parameter.

        Examples
        --------
        >>> result = zgollum.scan(model.asimov(binned=True), ["mu", "top_rate"], points=5)
        >>> result.contours(0.95)[0].shape[1]
        2
        """
        from contourpy import contour_generator

        if len(self.parameters) != 2:
            raise InputError("contours need a scan in two parameters")
        # The root of q is nearly linear between grid points, where q itself is not.
        grid = contour_generator(
            self.values[0], self.values[1], np.ma.masked_invalid(np.sqrt(self.calibrated_q)).T
        )
        return [np.asarray(line) for line in grid.lines(threshold(level, 2) ** 0.5)]

    def _answer(self) -> list[Words]:
        own, which = self.total or self, ", with the finite simulation" * bool(self.total_q)
        lines = [Words(f"Profile scan of the {self._data}{which}; its minimum is at")]
        for name, best, grid in zip(self.parameters, own.best, self.values, strict=True):
            named = self._named("parameters", name)
            if interval := own.intervals.get("q"):
                lines.append(Measurement(named, best, [interval]).line())
            else:
                value = Rounded(best, _places(grid) if grid[1:] else None)
                lines.append(Words(named.name, named.remark, " = ", value, named.after_number))
        return lines

    def _tables(self) -> list[Table]:
        total = self.total
        curves = {"with the finite simulation": total, "without it": self} if total else {"": self}
        if self.statistical_q:
            update = {"q": self.statistical_q, "p_values": None}
            curves["statistical only"] = self.model_copy(update=update)
        title = "Profile scan" + f", with {self.toys} toys a point" * bool(self.toys)
        names = [self._named("parameters", name) for name in self.parameters]
        if len(names) == 1:
            columns = {f"q, {k}" if k else "q": own.q for k, own in curves.items()}
            cells = [[Rounded(x, _places(self.values[0])) for x in self.values[0]]]
            cells += [[Rounded(q, 2) for q in np.ravel(own)] for own in columns.values()]
            if self.p_values is not None:
                cells.append([Rounded.to_digits(p) for p in np.ravel(self.p_values)])
            header = [*names, *columns, *["p-value"] * (self.p_values is not None)]
            return [Table(title, header, list(zip(*cells, strict=True)), "scan")]
        rows: list[list[object]] = [
            [name, len(grid), Span([(grid[0], grid[-1])], _places(grid))]
            for name, grid in zip(names, self.values, strict=True)
        ]
        for own in curves.values():
            lines = own.contours() if min(map(len, self.values)) > 1 else []
            border = np.concatenate([np.zeros((0, 2)), *lines]).T
            for row, x, grid in zip(rows, border, self.values, strict=True):
                row.append(Span([(x.min(), x.max()) if lines else None], _places(grid)))
        contours = (f"68 % contour, {k or 'within the range'}" for k in curves)
        return [Table(title, ("parameter", "points", "range", *contours), rows, "scan")]


def _places(grid: Sequence[float]) -> int | None:
    """Return the decimal places that tell the values of a grid well apart."""
    return decimal_places(np.diff(np.unique(grid)).min(initial=np.inf) / 3)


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
