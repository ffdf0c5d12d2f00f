"""What `fit` returns."""

from typing import Literal

from zgollum._util.text import decimal_places
from zgollum.results.base.entries import Measured, Rounded, Span, Words
from zgollum.results.base.levels import percent
from zgollum.results.base.measurement import ErrorParts, Measurement, uncertainties
from zgollum.results.base.record import ByName, Interval, Number, Numbers, Record, since_format_2
from zgollum.results.base.result import Concealable, is_concealed
from zgollum.results.base.table import Table

_SHOWN_CORRELATIONS = 12


class Estimate(Record):
    """One fitted parameter.

    `value`, `error` and `interval` are those of the loss that was fitted. `error` is from the
    Hessian; on a bound, it is the distance to a rise of 1 in q. `total_value` and `total_interval`
    are those of the joint likelihood of the data and the finite simulation. `simulation_error` is
    a Gaussian estimate of what the simulation adds, which a joint loss does not need.
    `parts` splits the distances from `total_value` to the ends of `total_interval` into
    `statistical`, `systematic` and `simulation`; if the simulation is not known, it splits those
    of `interval`. A constrained parameter has none, and nor has a region with gaps.

    With several minima, a confidence region may have gaps. `pieces` and `total_pieces` list its
    parts, and an interval then runs from the first to the last.
    """

    value: Number
    error: Number | None = None
    interval: Interval | None = None
    simulation_error: Number | None = None
    total_interval: Interval | None = None
    total_value: Number | None = since_format_2(None)
    pieces: tuple[Interval, ...] = since_format_2(())
    total_pieces: tuple[Interval, ...] = since_format_2(())
    parts: ErrorParts | None = since_format_2(None)
    at_bound: bool = False
    fixed: bool = False


class OtherMinimum(Record):
    """A further local minimum, where -2 ln L is higher by `q`."""

    q: Number
    values: ByName[Number]


class FitResult(Concealable):
    """The result of `fit`.

    Attributes
    ----------
    converged
        Whether a minimum was found. If not, the values mean nothing.
    u_min
        -2 ln L at the minimum, less that at the nominal point. NaN if a value is hidden.
    level
        The confidence level of the intervals.
    parameters
        By name. Each has the `value`, Hessian `error` and profile `interval` of the loss that was
        fitted, and the flags `at_bound` and `fixed`. Quote `total_value` and `total_interval`,
        which include the finite simulation. `parts` splits that total error into (down, up) pairs:
        `statistical`, `systematic` and `simulation`. `simulation_error` is a Gaussian estimate of
        the last. Where a confidence region has gaps, `pieces` and `total_pieces` list its parts.
    correlation
        The correlation matrix, in the order of `parameters`.
    simulation_uncertainty
        Whether the loss itself was the joint one with the finite simulation.
    other_minima
        Further local minima, each with its `values` and the `q` by which it is higher.

    Examples
    --------
    >>> mu = zgollum.fit(model.asimov({"mu": 2}, binned=True)).parameters["mu"]
    >>> low, high = mu.total_interval
    >>> round(mu.total_value, 1), low < 2 < high
    (2.0, True)
    """

    kind: Literal["fit"] = "fit"
    converged: bool
    u_min: Number
    level: float
    parameters: ByName[Estimate]
    correlation: tuple[Numbers, ...]
    simulation_uncertainty: bool = since_format_2(False)
    other_minima: tuple[OtherMinimum, ...] = since_format_2(())

    @property
    def values(self) -> dict[str, float]:
        """The best-fit point, as `model.asimov` and `model.toy` take it."""
        return {name: estimate.value for name, estimate in self.parameters.items()}

    def _answer(self) -> list[Words]:
        if not self.converged:
            return [Words(f"The fit to the {self._data} FAILED, and its values mean nothing.")]
        lines = [own.line() for own in measurements(self) if own.name.name.name in self._leading]
        return [Words(self._title), *lines] if lines else []

    @property
    def _leading(self) -> list[str]:
        """Nuisances that were profiled beside a measurement are left to the tables."""
        profiled = {name: p for name, p in self.parameters.items() if p.interval}
        return [
            n for n, p in profiled.items() if p.parts or len(p.total_pieces or p.pieces) > 1
        ] or list(profiled)

    @property
    def _title(self) -> str:
        known = all(p.total_interval for p in self.parameters.values() if p.interval)
        title = f"Fit to the {self._data}, with errors at {percent(self.level)}"
        if any(p.total_interval and p.total_value is None for p in self.parameters.values()):
            return f"{title}, and a Gaussian estimate of the finite simulation"
        return title + ", without the finite simulation, which is not known" * (not known)

    def _tables(self) -> list[Table]:
        rows = []
        for name, p in self.parameters.items():
            places = decimal_places(p.error)
            value, error = Rounded(p.value, places), Measured(None, p.error, places)
            interval = Span(p.pieces or [p.interval], places)
            state = "fixed" if p.fixed else "at bound" if p.at_bound else None
            rows.append([self._named("parameters", name), value, error, interval, state])
        title = f"All parameters, {'with' if self.simulation_uncertainty else 'without'} the "
        title += "finite simulation" + ", of a fit that FAILED" * (not self.converged)
        title += "" if is_concealed(self) else f" (u_min = {self.u_min:z.2f})"
        header = ["parameter", "value", "Hessian error", f"{percent(self.level)} interval", "state"]
        if not any(row[-1] for row in rows):
            header, rows = header[:-1], [row[:-1] for row in rows]
        tables = [Table(title, header, rows, "parameters")]
        if found := measurements(self):
            title = f"Uncertainties, on the {self._data}"
            tables.insert(0, uncertainties(title, found, self.level))
        if self.other_minima:
            moved = [name for name, p in self.parameters.items() if p.interval] or list(self.values)
            others = []
            for own in self.other_minima:
                values = (Rounded.by(own.values[n], self.parameters[n].error) for n in moved)
                others.append((Rounded(own.q, 2), *values))
            names = [self._named("parameters", name) for name in moved]
            tables.append(Table("Other minima", ["q", *names], others, "minima"))
        if 1 < len(self.correlation) <= _SHOWN_CORRELATIONS:
            labels = [self._name("parameters", name) for name in self.parameters]
            pairs = zip(labels, self.correlation, strict=True)
            cells = [(name, *(Rounded(r, 2) for r in row)) for name, row in pairs]
            tables.append(Table("Correlations", ["", *labels], cells, "correlations"))
        return tables


def measurements(result: FitResult) -> list[Measurement]:
    """Return each profiled parameter, with the finite simulation wherever that is known."""
    found = []
    for name, p in result.parameters.items():
        if p.interval:
            value = p.value if p.total_value is None else p.total_value
            pieces = p.total_pieces if p.total_interval else p.pieces
            pieces = pieces or (p.total_interval or p.interval,)
            named = result._named("parameters", name)  # noqa: SLF001
            found.append(Measurement(named, value, pieces, p.parts))
    return found
