"""What `check` returns."""

from typing import Literal

from zgollum.results.base.entries import Rounded
from zgollum.results.base.record import ByName, Number, Record, since_format_2
from zgollum.results.base.result import Result
from zgollum.results.base.table import Table


class ProcessCount(Record):
    """The nominal simulation of a process in a region.

    `expected` is the sum of weights, `effective` the number of unweighted events that would be
    as precise, and `negative_share` the share of the events that have a negative weight.
    `changes` has, for each parameter that varies the process, pairs of a value and the relative
    change of the simulated yield there.
    """

    expected: float
    events: int
    effective: float
    negative_share: float
    changes: ByName[tuple[tuple[float, float], ...]] = since_format_2({})


class Passed(Record):
    """The events that pass a cut and all before it. `expected` is None if a weight is unknown."""

    events: int
    expected: float | None


class UnderSignal(Record):
    """The simulation where the purer half of a region's signal lies.

    `effective` has each process's effective events there, and `background` those of all
    backgrounds together; it is infinite if none of them has an uncertainty. `gain` is the share by
    which ten times the simulation would lower the error on the signal from this region alone.
    """

    effective: ByName[Number]
    background: Number
    gain: Number

    def __str__(self) -> str:
        listed = ", ".join(
            f"{count:{'.3g' if count < 100 else '.0f'}} of {name}"
            for name, count in self.effective.items()
        )
        return f"{listed}; ten times the simulation would lower the error by {self.gain:.0%}"


class RegionCount(Record):
    """One region. What could not be read in full is None, as is data that is not named.

    A region that cuts on `classifiers` has the counts of their selections, before that cut.
    """

    processes: ByName[ProcessCount | None]
    observed: int | None = None
    classifiers: tuple[str, ...] = ()
    under_signal: UnderSignal | None = since_format_2(None)


class CheckResult(Result):
    """The result of `check`. `errors` would stop a training or a fit; `warnings` would not.

    Attributes
    ----------
    regions
        By name. Each has the number of `observed` events, and for its `processes` the `expected`
        yield, the number of `events`, the `effective` number, the `negative_share` and the
        `changes` of the yield at each base point.
    errors
        One message for each fault.
    cut_flow
        By process and then by cut, the `events` and the `expected` yield that pass. The observed
        events are under "observed data".

    Examples
    --------
    >>> result = zgollum.check({
    ...     "processes": {"s": {"files": {"x": np.arange(1000.0)}, "weight": 0.1}},
    ...     "regions": {"high": {"kind": "counting", "select": "x >= 500"}},
    ...     "parameters": {"mu": {"kind": "poi", "processes": ["s"]}},
    ... }, progress=False)
    >>> result.regions["high"].processes["s"].events
    500
    """

    kind: Literal["check"] = "check"
    regions: ByName[RegionCount]
    errors: tuple[str, ...] = ()
    cut_flow: ByName[ByName[Passed]] = since_format_2({})

    @property
    def passed(self) -> bool:
        """Whether no error was found."""
        return not self.errors

    def _tables(self) -> list[Table]:
        tables = []
        for what in ("events", "expected") if self.cut_flow else ():
            flows = self.cut_flow.values()
            steps = [
                (_short(cut), *(getattr(flow.get(cut), what, None) for flow in flows))
                for cut in dict.fromkeys(cut for flow in flows for cut in flow)
            ]
            title = "Cut flow, " + ("unweighted" if what == "events" else "in expected events")
            tables.append(Table(title, ("cut", *self.cut_flow), steps, f"cut_flow_{what}"))
        for name, region in self.regions.items():
            rows = [self._row(process, count) for process, count in region.processes.items()]
            counts = [count for count in region.processes.values() if count]
            if len(counts) == len(rows):
                sums = _yield(counts), sum(c.events for c in counts)
                rows.append(("all processes", *sums, None, None))
            if region.observed is not None:
                rows.append(("observed", region.observed, None, None, None))
            title = f"Region {name}"
            if region.classifiers:
                title += f", before its cut on the classifier {' and '.join(region.classifiers)}"
            header = "process", "yield", "events", "effective", "negative"
            tables += [Table(title, header, rows, f"yields_{name}"), *_changes(name, region)]
            if region.under_signal:
                tables.append(Table(f"Effective events under the signal: {region.under_signal}"))
        return tables + [Table(f"Error: {error}") for error in self.errors]

    def _row(self, process: str, count: ProcessCount | None) -> tuple[object, ...]:
        if count is None:
            return process, "not read", None, None, None
        figures = _yield([count]), count.events, Rounded(count.effective, 1)
        return self._name("processes", process), *figures, f"{count.negative_share:.1%}"


def _yield(counts: list[ProcessCount]) -> Rounded:
    """Round a sum of weights by its error, but not beyond whole events, to compare with data."""
    variance = sum(c.expected**2 / c.effective for c in counts if c.effective)
    found = Rounded.by(sum(c.expected for c in counts), variance**0.5)
    return Rounded(found.value, found.places and max(found.places, 0))


def _short(cut: str) -> str:
    return cut if len(cut) <= 60 else cut[:57] + "..."


def _changes(name: str, region: RegionCount) -> list[Table]:
    varied = {p: count.changes for p, count in region.processes.items() if count and count.changes}
    rows = []
    for parameter in dict.fromkeys(parameter for own in varied.values() for parameter in own):
        cells = [dict(own.get(parameter, ())) for own in varied.values()]
        values = sorted({value for cell in cells for value in cell})
        texts = (" / ".join(f"{cell[v]:+z.2%}" for v in values if v in cell) for cell in cells)
        rows.append((parameter, " / ".join(f"{value:g}" for value in values), *texts))
    header = "parameter", "at", *varied
    return [Table(f"Change of yield in {name}", header, rows, f"changes_{name}")] if rows else []
