"""A measured value, with its total error split into the parts that a paper quotes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zgollum._util.text import decimal_places
from zgollum.results.base.entries import Measured, Named, Rounded, Span, Words
from zgollum.results.base.levels import ONE_SIGMA, percent
from zgollum.results.base.record import Interval, Number, Record
from zgollum.results.base.table import Table

Sides = tuple[Number | None, Number | None]
_SHORT = {"statistical": "stat", "systematic": "syst", "simulation": "sim"}


class ErrorParts(Record):
    """The (down, up) parts of a total error, whose squares add up to its square on each side.

    `statistical` is the error with the constrained parameters held at their best values,
    `systematic` what they add by floating, and `simulation` what the finite simulation adds to
    both; it is None if that is not known. A side is None where a bound ends the interval.
    """

    statistical: Sides
    systematic: Sides
    simulation: Sides | None = None


def split(
    statistical: Sequence[float],
    plain: Sequence[float],
    joint: Sequence[float] | None,
    at_bound: Sequence[bool],
) -> ErrorParts:
    """Split the error of the `joint` fit, or else the `plain` one. Each is (down, up)."""
    total = np.array(plain if joint is None else joint)
    free = ~np.array(at_bound) & np.isfinite(total)
    # The fits have minima of their own, so that a smaller error can come out a little larger.
    errors = np.where(free, np.array([total, plain, statistical]), 0)
    squares = np.minimum.accumulate(errors)[::-1] ** 2
    stat, syst, sim = (
        (down if free[0] else None, up if free[1] else None)
        for down, up in np.sqrt(np.diff(squares, axis=0, prepend=0)).tolist()
    )
    return ErrorParts(statistical=stat, systematic=syst, simulation=None if joint is None else sim)


@dataclass(frozen=True)
class Measurement:
    """A value with the confidence region that belongs to it."""

    name: Named
    value: float
    pieces: Sequence[Interval]
    parts: ErrorParts | None = None

    @property
    def total(self) -> Interval:
        """The distances to the ends of the piece that holds the value."""
        low, high = min(self.pieces, key=lambda p: max(p[0] - self.value, self.value - p[1]))
        return self.value - low, high - self.value

    @property
    def places(self) -> int | None:
        return decimal_places(self.total, *self._parts.values())

    @property
    def _parts(self) -> dict[str, Sides]:
        return {name: part for name, part in self.parts or () if part and part != (None, None)}

    def line(self) -> Words:
        """Return "mu = 1.02 +- 0.11 (stat) +- 0.05 (syst) +- 0.02 (sim)", or what stands for it."""
        name, places, unit = self.name, self.places, self.name.after_number
        start = name.name, name.remark, " = ", Rounded(self.value, places)
        if len(self.pieces) > 1:
            return Words(*start, unit, ", within ", Span(self.pieces, places))
        total = Measured(None, self.total, places)
        parts = [
            word
            for key, part in self._parts.items()
            for word in (" ", Measured(None, part, places, _SHORT[key]))
        ]
        if not parts:
            return Words(*start, " ", total, unit, "; both ends are bounds" * bool(self.parts))
        if None not in (sides := self._parts["statistical"]):
            return Words(*start, *parts, unit)
        end, side = ("lower", "upward") if sides[0] is None else ("upper", "downward")
        cut = f"; the {end} end is a bound, and the {side} error has the parts"
        return Words(*start, " ", total, unit, cut, *parts)

    def row(self, parts: Sequence[str]) -> list[object]:
        errors = [self._parts.get(key) for key in parts]
        errors.append(self.total if len(self.pieces) == 1 else None)
        return [
            self.name,
            Rounded(self.value, self.places),
            *(Measured(None, error, self.places) for error in errors),
            Span(self.pieces, self.places),
        ]


def uncertainties(title: str, found: Sequence[Measurement], level: float = ONE_SIGMA) -> Table:
    parts = [key for key in _SHORT if any(getattr(own.parts, key, None) for own in found)]
    header = "parameter", "value", *parts, "total", f"{percent(level)} interval"
    return Table(title, header, [own.row(parts) for own in found], "uncertainties")
