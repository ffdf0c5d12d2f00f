"""What `distribution`, `yields` and `variation` return: the events that a model expects."""

import itertools
from typing import Any, Literal

import numpy as np

from zgollum._util.text import decimal_places
from zgollum.errors import InputError
from zgollum.results.base.entries import Measured, Rounded, Words
from zgollum.results.base.record import ByName, Interval, Number, Numbers, Record
from zgollum.results.base.result import Result
from zgollum.results.base.table import Table


class Outside(Record):
    """The events beyond one end of the bins."""

    expected: ByName[Number]
    data: Number | None


class DistributionResult(Result):
    """The result of `distribution`.

    Attributes
    ----------
    region
        Its name, or "all regions".
    axis, label
        What kind of quantity the bins are of, and its name.
    post_fit
        Whether the parameters are those of a fit.
    edges
        Of the bins.
    expected
        The events of each process in each bin.
    signals
        The processes that depend on a POI.
    band
        The (down, up) error of each bin's total from the parameters.
    simulation_error
        That from the finite simulation, if it is known.
    data
        The events of the loss in each bin, if it keeps their features.
    below, above
        The events beyond the edges.
    overflow
        Whether the outer bins hold those instead.

    Examples
    --------
    >>> result = zgollum.distribution(model.asimov(), "sideband")
    >>> result.edges, np.allclose(result.total, result.data)
    ((-3.0, 0.0, 1.0, 3.0), True)
    """

    kind: Literal["distribution"] = "distribution"
    region: str
    axis: Literal["feature", "observable", "classifier", "count", "log_s_over_b"]
    label: str
    post_fit: bool
    edges: Numbers
    expected: ByName[Numbers]
    signals: tuple[str, ...]
    band: tuple[Interval, ...]
    simulation_error: Numbers | None
    data: Numbers | None
    below: Outside
    above: Outside
    overflow: bool = False

    @property
    def total(self) -> np.ndarray:
        """The expected events of all processes in each bin."""
        return np.sum(list(self.expected.values()), axis=0)

    def hist(self, *, data: bool = False) -> Any:
        """Return a `hist.Hist` with the axes `process` and `x`, or the data's with `x` alone.

        Its flow bins hold `below` and `above`.

        Parameters
        ----------
        data
            Return the data's histogram.

        Returns
        -------
        hist.Hist

        Raises
        ------
        InputError
            If the data are asked for, and the result has none.

        Examples
        --------
        >>> zgollum.distribution(model.asimov(), "sideband").hist().axes.name
        ('process', 'x')
        """
        import hist

        axis = hist.axis.Variable(self.edges, name="x", label=self.label)
        if data:
            if self.data is None:
                raise InputError("Asimov data from simulation keep no features to histogram")
            return hist.Hist(axis, data=np.array([self.below.data, *self.data, self.above.data]))
        processes = hist.axis.StrCategory(self.expected, name="process", overflow=False)
        made: Any = hist.Hist(processes, axis)
        made.view(flow=True)[:] = [
            [self.below.expected[name], *inside, self.above.expected[name]]
            for name, inside in self.expected.items()
        ]
        return made

    def _tables(self) -> list[Table]:
        def row(place: object, yields: list[float], error: Any, data: float | None) -> list[object]:
            # A yield is read beside its Poisson error, whatever its band.
            places = decimal_places(error, abs(sum(yields)) ** 0.5)
            seen = Rounded(data, 0 if data is None or data % 1 == 0 else places)
            cells = (Rounded(own, places) for own in (*yields, sum(yields)))
            return [place, *cells, Measured(None, error, places), seen]

        def beyond(name: str, part: Outside) -> list[list[object]]:
            yields = list(part.expected.values())
            return [row(name, yields, None, part.data)] if any(yields) or part.data else []

        rows = [
            row(
                "all" if self.axis == "count" else self.edges[i : i + 2],
                [yields[i] for yields in self.expected.values()],
                error,
                self.data[i] if self.data else None,
            )
            for i, error in enumerate(self.band)
        ]
        when = f", {'post' if self.post_fit else 'pre'}-fit"
        when += ", with all outliers in the outer bins" * self.overflow
        processes = (self._name("processes", name) for name in self.expected)
        axis = self._named("features", self.label)
        header = axis, *processes, "all processes", "error from the parameters", self._data
        every = [*beyond("below", self.below), *rows, *beyond("above", self.above)]
        return [
            Table(Words(self._name("regions", self.region), when), header, every, "distribution")
        ]


class Yield(Record):
    """Expected events, with the error from the parameters and that from the finite simulation."""

    value: Number
    error: Number
    simulation_error: Number | None


class RegionYields(Record):
    """`total` has all processes. Its error is not the sum of theirs, which a fit correlates."""

    processes: ByName[Yield]
    total: Yield
    data: Number


class YieldsResult(Result):
    """The result of `yields`.

    Attributes
    ----------
    post_fit
        Whether the values are a fit's.
    regions
        By name. Each has its `processes` by name, their sum `total`, and the number of events in
        the `data`. A yield has a `value`, an `error` from the parameters, and a `simulation_error`
        from the finite simulation.

    Examples
    --------
    >>> result = zgollum.yields(model.asimov())
    >>> round(result.regions["signal"].processes["bkg"].value, -2)
    4200.0
    """

    kind: Literal["yields"] = "yields"
    post_fit: bool
    regions: ByName[RegionYields]

    def _tables(self) -> list[Table]:
        when, regions = "Post-fit" if self.post_fit else "Pre-fit", self.regions.values()
        columns = [{**region.processes, None: region.total} for region in regions]
        names: dict[str | None, object] = {
            name: self._name("processes", name) for region in regions for name in region.processes
        }
        names[None] = "all processes"
        rows = [
            [label, *(_measured(own.get(name)) for own in columns)] for name, label in names.items()
        ]
        rows.append([self._data, *(_count(own.data, _total(own.total)) for own in regions)])
        header = "process", *(self._name("regions", name) for name in self.regions)
        errors = []
        for region, own in zip(header[1:], columns, strict=True):
            for name, y in own.items():
                sizes = y.error, y.simulation_error, _total(y)
                places = decimal_places(*sizes)
                parts = (Measured(None, size, places) for size in sizes)
                errors.append((region, names[name], Rounded(y.value, places), *parts))
        title = f"{when} yields, with total errors"
        if any(region.total.simulation_error is None for region in regions):
            title += ", without the finite simulation where it is not known"
        details = f"Uncertainties of the {when.lower()} yields"
        sources = "region", "process", "events", "parameters", "simulation", "total"
        return [
            Table(title, header, rows, "yields"),
            Table(details, sources, errors, "uncertainties"),
        ]


def _total(own: Yield) -> float:
    return float(np.hypot(own.error, own.simulation_error or 0))


def _measured(own: Yield | None) -> Measured | None:
    return Measured(own.value, _total(own)) if own else None


def _count(events: float, error: float) -> Rounded:
    """Counted events are never rounded."""
    return Rounded(events, 0) if events.is_integer() else Rounded.by(events, error)


class Varied(Record):
    """The events in each bin at one value of the parameter."""

    value: float
    learned: Numbers
    simulated: Numbers
    error: Numbers


class VariationResult(Result):
    """The result of `variation`.

    Attributes
    ----------
    parameter, region, processes
        What was varied, and where.
    feature
        What the bins are of; None in a counting region.
    edges
        Of the bins.
    overflow
        Whether the outer bins hold all events beyond them.
    nominal
        The simulated events in each bin.
    varied
        For each `value` of the parameter, the `learned` and the `simulated` events. `error` is that
        of the simulated change, in events; NaN for ready-made histograms.

    Examples
    --------
    >>> result = zgollum.variation(model, "tilt", "sideband")
    >>> result.processes, result.feature
    (('bkg',), 'y')
    """

    kind: Literal["variation"] = "variation"
    parameter: str
    region: str
    processes: tuple[str, ...]
    feature: str | None
    edges: Numbers
    overflow: bool
    nominal: Numbers
    varied: tuple[Varied, ...]

    def _tables(self) -> list[Table]:
        bins = list(itertools.pairwise(self.edges)) if self.feature else ["all"]
        axis = self._named("features", self.feature) if self.feature else "bin"
        processes = [word for p in self.processes for word in (self._name("processes", p), ", ")]
        where = *processes[:-1], " in ", self._name("regions", self.region), ", at "

        def table(own: Varied) -> Table:
            columns = zip(bins, self.nominal, own.learned, own.simulated, own.error, strict=True)
            rows = []
            for place, *events, error in columns:
                # Where all weights change alike, the error is only that of rounding.
                places = decimal_places(max(error, 1e-5 * abs(events[0])))
                known = None if np.isnan(error) else error
                rows.append([place, *(Rounded(x, places) for x in (*events, known))])
            title = Words(*where, self._name("parameters", self.parameter), f" = {own.value:g}")
            header = axis, "nominal", "learned", "simulated", "error of the change"
            return Table(title, header, rows, f"{own.value:g}")

        return list(map(table, self.varied))
