"""The Fisher information: its matrix and eigensystem, and where in a feature it lies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zgollum._util.names import require_name, suggest
from zgollum.errors import InputError
from zgollum.inference.shared import Question, feature_edges
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.losses import LossLike
from zgollum.results.fisher import FisherResult, InformationResult


def fisher(loss: LossLike, values: Mapping[str, float] | None = None) -> FisherResult:
    """Return the expected information on the free parameters at `values`, by default nominal.

    It is that of the loss's likelihood, binned or unbinned, with its constraints. The loss's data
    play no part.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`.
    values
        The point, by name. Other parameters are nominal.

    Returns
    -------
    FisherResult
        The matrix, with its eigenvalues and eigenvectors.

    Raises
    ------
    InputError
        If `values` names an unknown parameter.

    Examples
    --------
    >>> zgollum.fisher(model.asimov(), {"mu": 2}).parameters
    ('mu', 'top_rate', 'lumi', 'shift', 'tilt')
    """
    question = Question(FisherResult, loss)
    likelihood = question.likelihood
    theta, free = likelihood.point(values), np.flatnonzero(likelihood.free)
    matrix = likelihood.asimov(theta).function(theta).hessian[np.ix_(free, free)]
    eigenvalues, columns = np.linalg.eigh(matrix)
    vectors = [vector * np.sign(vector[np.abs(vector).argmax()]) for vector in columns.T[::-1]]
    return question.answer(
        binned=likelihood.in_bins,
        parameters=tuple(likelihood.names[i] for i in free),
        values=theta[free].tolist(),
        matrix=matrix.tolist(),
        eigenvalues=eigenvalues[::-1].tolist(),
        eigenvectors=tuple(vector.tolist() for vector in vectors),
    )


def information(
    loss: LossLike,
    region: str | None = None,
    feature: str | None = None,
    *,
    poi: Any = None,
    bins: int | Sequence[float] = 20,
    values: Mapping[str, float] | None = None,
) -> InformationResult:
    """Return where in a feature the information on a POI lies.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`.
    region
        The default is all unbinned regions that have the feature.
    feature
        The feature to divide into bins.
    poi
        The parameter, if the analysis has several POIs.
    bins
        Their edges, or a number of equal bins over the bulk of the information.
    values
        The point, by name. Other parameters are nominal.

    Returns
    -------
    InformationResult
        The information in each bin, with the other parameters known and fitted.

    Raises
    ------
    InputError
        If the loss has no unbinned region, or a name is unknown or missing.

    Examples
    --------
    >>> zgollum.information(model.asimov(), "signal", "x", bins=[-4, 0, 4]).edges
    (-4.0, 0.0, 4.0)
    """
    question = Question(InformationResult, loss)
    likelihood = question.likelihood
    terms = {term.label: term for term in likelihood.every(UnbinnedTerm)}
    features = {name: term.feature_names for name, term in terms.items()}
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

    theta, index = likelihood.point(values), likelihood.one_poi(poi)

    # The efficient score is the POI's, less what the other parameters can imitate of it.
    alone = np.arange(len(theta)) == index
    covariance, free = np.zeros((len(theta), len(theta))), np.ix_(*[likelihood.free | alone] * 2)
    covariance[free] = np.linalg.pinv(likelihood.asimov(theta).function(theta).hessian[free])
    place, sums = [], []
    for term in (terms[name] for name in regions):
        own, rows = likelihood.places(term), term.prediction.reference(term.region)
        variables, jacobian, *_ = term.variables.derivatives(theta[own])
        directions = alone, covariance[index] / covariance[index, index]
        scores = [
            np.ones(len(rows)),
            *(rows.score(variables, jacobian @ d[own]) for d in directions),
        ]
        reference = term.prediction.surrogate.reference(term.region)
        place.append(reference.features[term.feature_names.index(feature)])
        sums.append(rows.measure * rows.ratio(variables) * np.square(scores))
    x, weights = np.concatenate(place), np.concatenate(sums, axis=1)
    edges = feature_edges(x, np.abs(weights[1]), bins)
    totals = [
        np.histogram(np.clip(x, edges[0], edges[-1]), edges, weights=w)[0].tolist() for w in weights
    ]
    return question.answer(
        poi=likelihood.names[index],
        feature=feature,
        regions=tuple(regions),
        edges=edges.tolist(),
        expected=totals[0],
        statistical=totals[1],
        profiled=totals[2],
        total=1 / covariance[index, index],
    )
