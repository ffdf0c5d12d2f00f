"""What `distribution` returns."""

from typing import Any, Literal

import numpy as np

from zgollum._util.text import decimal_places
from zgollum.errors import InputError
from zgollum.inference.cells import Measured, Rounded, Words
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
