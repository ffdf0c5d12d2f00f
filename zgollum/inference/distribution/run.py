"""Expected events by process in bins, before or after a fit, beside the data."""

from collections.abc import Sequence

import numpy as np

from zgollum.errors import InputError
from zgollum.inference.distribution.bands import post_fit, pre_fit
from zgollum.inference.distribution.bins import (
    Binned,
    in_feature,
    in_own_bins,
    in_purity,
    purity_edges,
)
from zgollum.inference.shared import Question, labels_within
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.losses import LossLike
from zgollum.results.expected import DistributionResult, Outside
from zgollum.results.fit import FitResult


def distribution(
    loss: LossLike,
    region: str | None = None,
    feature: str | None = None,
    *,
    bins: int | Sequence[float] = 20,
    fit: FitResult | None = None,
    log_s_over_b: bool = False,
) -> DistributionResult:
    """Return the expected events of each process in a region's bins, with the loss's data.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`.
    region
        It may be left out if there is only one. With `log_s_over_b`, the default is all of them.
    feature
        What to show of an unbinned region. Other regions have their own bins, and so have all
        regions of a loss made with `binned=True`.
    bins
        The edges, or a number of equal bins over the bulk of the events.
    fit
        Use this fit's values and covariance. Without one, the free parameters are nominal, and
        the band adds each constrained one's variation by one standard deviation in quadrature.
    log_s_over_b
        Sort the events by log10 of the nominal signal over the nominal background: that of each
        event in an unbinned region, and of its bin in any other. A number of `bins` then spans
        the bulk of the signal, and the outer bins hold all events beyond them.

    Returns
    -------
    DistributionResult
        `zgollum.plot.distribution` draws it.

    Raises
    ------
    InputError
        If the region or feature is not in the loss, or the fit is of another model.
    FitError
        If the fit did not converge.

    Examples
    --------
    >>> result = zgollum.distribution(model.loss(data), "signal", "x", bins=[-1, 0, 1])
    >>> list(result.expected), len(result.data)
    (['sig', 'bkg', 'top'], 2)
    >>> sum(zgollum.distribution(model.loss(data), log_s_over_b=True).data) == len(data)
    True
    """
    question = Question(DistributionResult, loss)
    likelihood = question.likelihood
    if not likelihood.regions:
        raise InputError("a distribution needs a loss from model.loss, model.asimov or model.toy")
    every = log_s_over_b and region is None
    terms = likelihood.regions if every else [likelihood.one_region(region)]
    parts = _in_bins(terms, feature, bins, log_s_over_b)
    analyses = [term.prediction.analysis for term in terms]
    processes = list(dict.fromkeys(name for own in analyses for name in own.processes))
    own = likelihood if every else terms[0].prediction.parameters
    places = [[own.index(name) for name in term.names] for term in terms]

    def by_process(theta: np.ndarray) -> np.ndarray:
        found = np.zeros((len(processes), len(parts[0].axis.edges) + 1))
        for part, analysis, place in zip(parts, analyses, places, strict=True):
            found[list(map(processes.index, analysis.processes))] += part.expected(theta[place])
        return found

    def total(theta: np.ndarray) -> np.ndarray:
        return by_process(theta).sum(axis=0)[1:-1]

    if fit is None:
        place = list(map(likelihood.index, own.names))
        theta, band = pre_fit(likelihood, lambda theta: total(theta[place]))
        theta = theta[place]
    else:
        theta, band = post_fit(own, fit, total, question)
    expected, seen = by_process(theta), [part.data for part in parts if part.data is not None]
    data = np.sum(seen, axis=0) if seen else None
    noise = [p.variance(theta[at]) for p, at in zip(parts, places, strict=True) if p.variance]
    below, above = (
        Outside(
            expected=dict(zip(processes, expected[:, end].tolist(), strict=True)),
            data=None if data is None else data[end],
        )
        for end in (0, -1)
    )
    error = np.sqrt(np.sum(noise, axis=0)[1:-1]).tolist() if len(noise) == len(parts) else None
    shown = likelihood.with_terms(terms)
    return question.answer(
        region="all regions" if terms[1:] else terms[0].label,
        post_fit=fit is not None,
        expected=dict(zip(processes, expected[:, 1:-1].tolist(), strict=True)),
        signals=tuple(dict.fromkeys(name for own in analyses for name in own.signals)),
        band=band.T.tolist(),
        simulation_error=error,
        data=None if data is None else data[1:-1].tolist(),
        below=below,
        above=above,
        **parts[0].axis._asdict(),
        origin=shown.origin,
        labels=labels_within(likelihood.predictions, *shown.predictions),
    )


def _in_bins(
    terms: list[RegionTerm], feature: str | None, bins: int | Sequence[float], by_purity: bool
) -> list[Binned]:
    if by_purity and feature is not None:
        raise InputError("give a feature or log_s_over_b, not both")
    if by_purity:
        edges = purity_edges(terms, bins)
        return [in_purity(term, edges) for term in terms]
    if isinstance(term := terms[0], UnbinnedTerm):
        return [in_feature(term, feature, bins)]
    if isinstance(term, BinnedTerm) and feature is None:
        return [in_own_bins(term)]
    raise InputError(f"in this loss, region {term.label} has bins of its own; name no feature")
