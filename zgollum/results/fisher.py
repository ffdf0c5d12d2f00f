"""What `fisher` and `information` return."""

import itertools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from zgollum.results.base.entries import Rounded, Words
from zgollum.results.base.record import Number, Numbers
from zgollum.results.base.result import Result
from zgollum.results.base.table import Table


def describe_direction(vector: Sequence[float], names: Sequence[str]) -> str:
    leading = sorted(zip(vector, names, strict=True), key=lambda pair: -abs(pair[0]))
    return " ".join(f"{size:+.2f} {name}" for size, name in leading[:4] if abs(size) > 0.1)


class FisherResult(Result):
    """The result of `fisher`.

    Attributes
    ----------
    binned
        Whether it is that of the binned reference likelihood.
    parameters
        The free parameters, in the order of all that follows.
    values
        The point at which it is taken.
    matrix
        The information, whose inverse is the expected covariance.
    eigenvalues
        Those of the matrix, largest first.
    eigenvectors
        `eigenvectors[i]` belongs to `eigenvalues[i]`.

    Examples
    --------
    >>> result = zgollum.fisher(model.asimov())
    >>> errors = np.linalg.inv(result.matrix).diagonal() ** 0.5
    >>> result.parameters[0], round(float(errors[0]), 1)
    ('mu', 0.2)
    """

    kind: Literal["fisher"] = "fisher"
    binned: bool
    parameters: tuple[str, ...]
    values: Numbers
    matrix: tuple[Numbers, ...]
    eigenvalues: Numbers
    eigenvectors: tuple[Numbers, ...]

    def _tables(self) -> list[Table]:
        rows = []
        for value, vector in zip(self.eigenvalues, self.eigenvectors, strict=True):
            direction = describe_direction(vector, self.parameters)
            error = value**-0.5 if value > 0 else np.inf
            rows.append((Rounded.to_digits(value, 3), Rounded.by(error, error), direction))
        title = f"Fisher information, {'binned' if self.binned else 'unbinned'}"
        return [Table(title, ("eigenvalue", "error", "direction"), rows, "directions")]


class InformationResult(Result):
    """The result of `information`: the Fisher information on a POI in each bin of a feature.

    Fitting the other parameters lowers the sum, but moves information to the bins that tell them
    from the POI.

    Attributes
    ----------
    poi
        The parameter.
    feature
        The feature.
    regions
        The regions that are summed.
    edges
        Those of the bins. The outer bins take all events beyond them.
    expected
        The expected events in each bin.
    statistical
        The information with all other parameters known.
    profiled
        The information with them fitted.
    total
        The profiled information of the whole loss.

    Examples
    --------
    >>> result = zgollum.information(model.asimov(), feature="x")
    >>> sum(result.statistical) > sum(result.profiled)
    True
    """

    kind: Literal["information"] = "information"
    poi: str
    feature: str
    regions: tuple[str, ...]
    edges: Numbers
    expected: Numbers
    statistical: Numbers
    profiled: Numbers
    total: Number

    def _tables(self) -> list[Table]:
        bins = itertools.pairwise([-np.inf, *self.edges[1:-1], np.inf])
        columns = self.expected, self.statistical, self.profiled
        rows = [
            (edges, *(Rounded.to_digits(size, 3) for size in sizes))
            for edges, *sizes in zip(bins, *columns, strict=True)
        ]
        title = Words(
            *("Information on ", self._name("parameters", self.poi)),
            f" in {', '.join(self.regions)}; that of the whole likelihood is ",
            Rounded.to_digits(self.total, 3),
        )
        header = self._named("features", self.feature), "events", "statistical", "profiled"
        return [Table(title, header, rows, "information")]
