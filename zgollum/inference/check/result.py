"""What `check` returns."""

from typing import Literal

from zgollum.inference.result import ByName, Record, Result, since_format_2
from zgollum.inference.table import Table
from zgollum.inference.under_signal import UnderSignal


class ProcessCount(Record):
    """The nominal simulation of a process in a region.

    `expected` is the sum of weights, `effective` the number of unweighted events that would be
    as precise, and `negative_share` the share of the events that have a negative weight.
    """

    expected: float
    events: int
    effective: float
    negative_share: float


class RegionCount(Record):
    """One region. What could not be read in full is None, as is data that is not named.

    A region that cuts on `classifiers` has the counts of their selections, before that cut.
    """

    processes: ByName[ProcessCount | None]
    observed: int | None = None
    classifiers: tuple[str, ...] = ()
    under_signal: UnderSignal | None = since_format_2(None)


class CheckResult(Result):
    """The result of `check`. `errors` would stop a training or a fit; `warnings` would not."""

    kind: Literal["check"] = "check"
    regions: ByName[RegionCount]
    errors: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether no error was found."""
        return not self.errors

    def _tables(self) -> list[Table]:
        tables = []
        for name, region in self.regions.items():
            rows: list[tuple[object, ...]] = [
                (process, c.expected, c.events, f"{c.effective:.1f}", f"{c.negative_share:.1%}")
                if c
                else (process, "not read", None, None, None)
                for process, c in region.processes.items()
            ]
            counts = [count for count in region.processes.values() if count]
            if len(counts) == len(rows):
                sums = sum(c.expected for c in counts), sum(c.events for c in counts)
                rows.append(("total", *sums, None, None))
            if region.observed is not None:
                rows.append(("observed", region.observed, None, None, None))
            title = f"Region {name}"
            if region.classifiers:
                title += f", before its cut on the classifier {' and '.join(region.classifiers)}"
            tables.append(
                Table(title, ("process", "yield", "events", "effective", "negative"), rows)
            )
            if region.under_signal:
                tables.append(
                    Table(f"Effective events under the signal: {region.under_signal}", (), ())
                )
        return tables + [Table(f"Error: {error}", (), ()) for error in self.errors]
