"""The Fisher information: its matrix and eigensystem, and where in a feature it lies."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from zgollum._util.names import require_name, suggest
from zgollum.errors import InputError
from zgollum.inference.binning import feature_edges
from zgollum.inference.losses import (
    one_poi,
    own_likelihood,
    problem_of,
)
from zgollum.inference.result import Number, Numbers, Result
from zgollum.inference.table import Table
from zgollum.likelihood.drawing.from_model import asimov
from zgollum.likelihood.nll import Likelihood


class FisherResult(Result):
    """The result of `fisher`. `eigenvectors[i]` belongs to `eigenvalues[i]`, largest first."""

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
            leading = sorted(zip(vector, self.parameters, strict=True), key=lambda t: -abs(t[0]))
            direction = " ".join(
                f"{size:+.2f} {name}" for size, name in leading[:4] if abs(size) > 0.1
            )
            rows.append((value, value**-0.5 if value > 0 else np.inf, direction))
        title = f"Fisher information, {'binned' if self.binned else 'unbinned'}"
        return [Table(title, ("eigenvalue", "error", "direction"), rows)]


class InformationResult(Result):
    """The result of `information`: the Fisher information on a POI in each bin of a feature.

    `statistical` has all other parameters known, and `profiled` has them fitted. Fitting them
    lowers the sum, but moves information to the bins that tell them from the POI. The outer
    bins take all events beyond them. `total` is the profiled information of the whole loss.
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
        rows = list(zip(bins, self.expected, self.statistical, self.profiled, strict=True))
        title = (
            f"Information on {self.poi} in {', '.join(self.regions)}, of a total {self.total:.4g}"
        )
        return [Table(title, (self.feature, "events", "statistical", "profiled"), rows)]


def fisher(loss: Any, values: Mapping[str, float] | None = None) -> FisherResult:
    """Return the expected information on the free parameters at `values`, by default nominal.

    It is that of the loss's likelihood, binned or unbinned, with its constraints. The loss's
    data play no part.
    """
    likelihood = own_likelihood(loss, "the Fisher information")
    parameters = likelihood.prediction.parameters
    theta, free = parameters.point(values), np.flatnonzero(problem_of(loss).free)
    matrix = _expected_hessian(likelihood, theta)[np.ix_(free, free)]
    eigenvalues, columns = np.linalg.eigh(matrix)
    vectors = [vector * np.sign(vector[np.abs(vector).argmax()]) for vector in columns.T[::-1]]
    return FisherResult(
        binned=likelihood.dataset.significance is not None,
        parameters=tuple(parameters.names[i] for i in free),
        values=theta[free].tolist(),
        matrix=matrix.tolist(),
        eigenvalues=eigenvalues[::-1].tolist(),
        eigenvectors=tuple(vector.tolist() for vector in vectors),
    )


def information(
    loss: Any,
    region: str | None = None,
    feature: str | None = None,
    *,
    poi: Any = None,
    bins: int | Sequence[float] = 20,
    values: Mapping[str, float] | None = None,
) -> InformationResult:
    """Return where in a feature the information on a POI lies, at `values`.

    Without a `region`, it is that of all unbinned regions which have the feature.
    """
    likelihood = own_likelihood(loss, "the Fisher information")
    prediction = likelihood.prediction
    features = {n: list(prediction.analysis.regions[n].features) for n in likelihood.dataset.events}
    if not features:
        raise InputError("the information in a feature needs a loss with an unbinned region")
    if region is not None:
        require_name("unbinned region", region, features)
        features = {region: features[region]}
    known = dict.fromkeys(name for own in features.values() for name in own)
    if feature is None:
        raise InputError(f"name the feature to show. {suggest('', known)}")
    require_name("feature", feature, known)
    regions = [name for name, own in features.items() if feature in own]

    theta = prediction.parameters.point(values)
    index = prediction.parameters.index(one_poi(loss, poi))

    # The efficient score is the POI's, less what the other parameters can imitate of it.
    free = problem_of(loss).free | (np.arange(len(theta)) == index)
    covariance = np.zeros((len(theta), len(theta)))
    covariance[np.ix_(free, free)] = np.linalg.pinv(
        _expected_hessian(likelihood, theta)[np.ix_(free, free)]
    )
    variables, jacobian, _, _ = prediction.parameters.variables(theta)
    directions = jacobian[:, index], jacobian @ covariance[index] / covariance[index, index]
    place, sums = [], []
    for name in regions:
        rows = prediction.reference(name)
        ratio = rows.parts(variables).sum(axis=0)
        scores = [rows.score(variables, direction, ratio) for direction in directions]
        place.append(prediction.surrogate.reference(name).features[features[name].index(feature)])
        sums.append(rows.measure * ratio * np.array([np.ones(len(rows)), *scores]) ** 2)
    x, weights = np.concatenate(place), np.concatenate(sums, axis=1)
    edges = feature_edges(x, np.abs(weights[1]), bins)
    totals = [
        np.histogram(np.clip(x, edges[0], edges[-1]), edges, weights=w)[0].tolist() for w in weights
    ]
    return InformationResult(
        poi=prediction.parameters.names[index],
        feature=feature,
        regions=tuple(regions),
        edges=edges.tolist(),
        expected=totals[0],
        statistical=totals[1],
        profiled=totals[2],
        total=1 / covariance[index, index],
    )


def _expected_hessian(likelihood: Likelihood, theta: np.ndarray) -> np.ndarray:
    given = likelihood.dataset
    expected = asimov(likelihood.prediction, theta, given.significance).like(given)
    return Likelihood(likelihood.prediction, expected)(theta).hessian
