"""What `distribution` returns."""

from typing import Any, Literal

import numpy as np

from zgollum.errors import InputError
from zgollum.inference.result import ByName, Interval, Number, Numbers, Record, Result
from zgollum.inference.table import Table


class Outside(Record):
    """The events beyond one end of the bins."""

    expected: ByName[Number]
    data: Number | None


class DistributionResult(Result):
    """The result of `distribution`.

    `band` holds the (down, up) error of each bin's total from the parameters, and
    `simulation_error` that from the finite simulation. `below` and `above` hold the events
    beyond the edges; with `overflow`, the region counts those in its outer bins.
    """

    kind: Literal["distribution"] = "distribution"
    region: str
    axis: Literal["feature", "observable", "classifier", "count"]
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
        def beyond(name: str, part: Outside) -> list[list[object]]:
            yields = list(part.expected.values())
            row: list[object] = [name, *yields, sum(yields), None, part.data]
            return [row] if any(yields) or part.data else []

        rows = [
            [
                "all" if self.axis == "count" else self.edges[i : i + 2],
                *(yields[i] for yields in self.expected.values()),
                total,
                (-self.band[i][0], self.band[i][1]),
                self.data and self.data[i],
            ]
            for i, total in enumerate(self.total.tolist())
        ]
        title = f"{self.region}, {'post' if self.post_fit else 'pre'}-fit"
        title += ", with all outliers in the outer bins" * self.overflow
        header = self.label, *self.expected, "total", "error", "data"
        every = [*beyond("below", self.below), *rows, *beyond("above", self.above)]
        return [Table(title, header, every)]
