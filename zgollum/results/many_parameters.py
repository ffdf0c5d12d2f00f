"""What `intervals` and `differential` return."""

import itertools
from typing import Literal

import numpy as np

from zgollum._util.text import decimal_places
from zgollum.results.base.entries import Measured, Rounded, Span, Words
from zgollum.results.base.levels import percent
from zgollum.results.base.record import ByName, Interval, Number, Numbers, Record
from zgollum.results.base.result import Result
from zgollum.results.base.table import Table
from zgollum.results.fisher import describe_direction


class Limits(Record):
    """A best fit, and for each of the levels the pieces of its confidence region."""

    value: Number
    pieces: tuple[tuple[Interval, ...], ...]


class Direction(Record):
    """A combination of the parameters, with its expected error. That of a flat one is infinite."""

    components: Numbers
    error: Number


class IntervalsResult(Result):
    """The result of `intervals`. Nuisances float in all its fits.

    Attributes
    ----------
    levels
        The confidence levels, rising.
    simulation_uncertainty
        Whether the likelihood was the joint one of the data and the finite simulation.
    nominal
        The nominal value of each listed parameter.
    individual
        By name, with the other listed parameters nominal: the best `value`, and for each level the
        `pieces` of the confidence region.
    profiled
        The same, with the others floating.
    directions
        The eigenvectors of the expected information at the nominal point, where only linear terms
        count; the best measured comes first. Each has `components` and an `error`, which is
        infinite if it is flat.

    Examples
    --------
    >>> result = zgollum.intervals(model.asimov(binned=True), levels=[0.95])
    >>> [(low, high)] = result.profiled["mu"].pieces[0]
    >>> low < 1 < high
    True
    """

    kind: Literal["intervals"] = "intervals"
    levels: tuple[float, ...]
    simulation_uncertainty: bool
    nominal: ByName[Number]
    individual: ByName[Limits]
    profiled: ByName[Limits]
    directions: tuple[Direction, ...]

    def _answer(self) -> list[Words]:
        lines = [Words(f"Profiled limits at {percent(self.levels[-1])}, on the {self._data}")]
        for name, own in self.profiled.items():
            lines.append(Words(self._named("parameters", name), " in ", _entries(own)[-1]))
        return lines

    def _tables(self) -> list[Table]:
        header = "parameter", "value", *(f"{percent(level)} interval" for level in self.levels)
        which = "with" if self.simulation_uncertainty else "without"
        tables = []
        for key, title in (("profiled", "Profiled"), ("individual", "One at a time")):
            found = getattr(self, key).items()
            limits = [(self._named("parameters", name), *_entries(own)) for name, own in found]
            tables.append(Table(f"{title}, {which} the finite simulation", header, limits, key))
        rows = [
            (
                describe_direction(own.components, list(self.nominal)),
                Rounded.by(own.error, own.error) if own.error < np.inf else "flat",
            )
            for own in self.directions
        ]
        title = "Directions, to linear order"
        return [*tables, Table(title, ("direction", "error"), rows, "directions")]


def _entries(own: Limits) -> list[Rounded | Span]:
    # Each side counts on its own, since a limit may be open on the other.
    centres = (min(max(own.value, low), high) for low, high in own.pieces[0])
    places = decimal_places(
        *(np.subtract(*pair).tolist() for pair in zip(own.pieces[0], centres, strict=True))
    )
    return [Rounded(own.value, places), *(Span(pieces, places) for pieces in own.pieces)]


class Spectrum(Record):
    """Values for each unit of the observable. `statistical` has the errors from the data alone."""

    values: Numbers
    errors: Numbers
    statistical: Numbers
    covariance: tuple[Numbers, ...]
    predicted: Numbers


class DifferentialResult(Result):
    """The result of `differential`.

    Attributes
    ----------
    poi
        The name of the spectrum.
    observable
        What it is a spectrum in.
    edges
        Those of its bins.
    in_events
        Whether it counts events, since the analysis has no luminosity.
    simulation_uncertainty
        Whether the likelihood was the joint one of the data and the finite simulation.
    absolute
        The cross section in each bin over the bin's width, in the inverse unit of the luminosity:
        `values`, their `errors` and `covariance`, the `statistical` errors and the `predicted`
        values.
    intervals
        The 68.27 % profile intervals of the absolute values.
    normalised
        The same as `absolute`, divided by `total`.
    total
        The sum of all bins.
    total_error
        Its error.

    Examples
    --------
    >>> t = np.linspace(0, 2, 4000, endpoint=False)
    >>> spectrum = zgollum.train({
    ...     "processes": {"top": {"files": {"t": t, "x": t}, "weight": 0.1}},
    ...     "regions": {"all": {"kind": "binned", "observable": "x", "bins": [0, 1, 2]}},
    ...     "parameters": {"xs": {
    ...         "kind": "poi", "processes": ["top"], "observable": "t", "bins": [0, 1, 2],
    ...     }},
    ... }, progress=False)
    >>> round(zgollum.differential(spectrum.asimov()).total)
    400
    """

    kind: Literal["differential"] = "differential"
    poi: str
    observable: str
    edges: Numbers
    in_events: bool
    simulation_uncertainty: bool
    absolute: Spectrum
    intervals: tuple[Interval, ...]
    normalised: Spectrum
    total: Number
    total_error: Number

    def _answer(self) -> list[Words]:
        which = "with" if self.simulation_uncertainty else "without"
        unit = None if self.in_events else self._named("parameters", f"{self.poi}_0").after_number
        return [
            Words(f"Fit to the {self._data}, {which} the finite simulation"),
            Words(f"{self._what} in all bins = ", Measured(self.total, self.total_error), unit),
        ]

    @property
    def _what(self) -> str:
        return "Events" if self.in_events else "Cross section"

    def _tables(self) -> list[Table]:
        observable = self._named("features", self.observable)
        header = observable, "value", "statistical", "total", "predicted"
        tables = []
        for key, what in (("absolute", self._what), ("normalised", "Normalised spectrum")):
            own, rows = getattr(self, key), []
            columns = own.values, own.statistical, own.errors, own.predicted
            for edges, value, *errors, predicted in zip(
                itertools.pairwise(self.edges), *columns, strict=True
            ):
                places = decimal_places(*errors)
                sizes = (Measured(None, error, places) for error in errors)
                rows.append((edges, Rounded(value, places), *sizes, Rounded(predicted, places)))
            tables.append(Table(Words(what, " per unit of ", observable), header, rows, key))
        return tables
