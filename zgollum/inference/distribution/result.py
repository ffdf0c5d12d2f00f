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
        data = {"asimov": "Asimov", "toy": "toy"}.get(self.origin or "", "data")
        header = self.label, *self.expected, "total", "error", data
        every = [*beyond("below", self.below), *rows, *beyond("above", self.above)]
        return [Table(title, header, every)]
