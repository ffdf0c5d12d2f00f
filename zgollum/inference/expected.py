"""Expected events by process, in bins or in all, before or after a fit, beside the data."""

from collections.abc import Callable, Sequence

import numpy as np

from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.shared import Notes, Question, binning, labels_within, require_true_values
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.losses import LossLike
from zgollum.results.expected import DistributionResult, Outside, RegionYields, Yield, YieldsResult
from zgollum.results.fit import FitResult

Total = Callable[[np.ndarray], np.ndarray]
# The step of a numerical derivative, as a share of the parameter's error.
_STEP = 1e-3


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

    theta, band = _point_and_band(question, own, fit, total)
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
) -> list[binning.Binned]:
    if by_purity and feature is not None:
        raise InputError("give a feature or log_s_over_b, not both")
    if by_purity:
        edges = binning.purity_edges(terms, bins)
        return [binning.in_purity(term, edges) for term in terms]
    if isinstance(term := terms[0], UnbinnedTerm):
        return [binning.in_feature(term, feature, bins)]
    if isinstance(term, BinnedTerm) and feature is None:
        return [binning.in_own_bins(term)]
    raise InputError(f"in this loss, region {term.label} has bins of its own; name no feature")


def yields(loss: LossLike, fit: FitResult | None = None) -> YieldsResult:
    """Return the expected events of each process in each region, beside the loss's data.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`.
    fit
        Use this fit's values and covariance. Without one, the free parameters are nominal, and the
        error adds each constrained one's variation by one standard deviation in quadrature.

    Returns
    -------
    YieldsResult
        The yields with their errors. Its tables are "yields" and "uncertainties".

    Raises
    ------
    InputError
        If the loss is not a model's, or `fit` failed or is of another model.

    Examples
    --------
    >>> list(zgollum.yields(model.loss(data)).to_frame().index)
    ['sig', 'bkg', 'top', 'all processes', 'observed data']
    """
    question = Question(YieldsResult, loss)
    likelihood = question.likelihood
    regions = {term.label: _of_region(question, term, fit) for term in likelihood.regions}
    if not regions or len(regions) < len(likelihood.regions):
        raise InputError(
            "yields need a loss from model.loss, model.asimov or model.toy, with each region once"
        )
    return question.answer(post_fit=fit is not None, regions=regions)


def _of_region(question: Question, term: RegionTerm, fit: FitResult | None) -> RegionYields:
    prediction = term.prediction

    def expected(theta: np.ndarray) -> np.ndarray:
        if isinstance(term, BinnedTerm):
            found = prediction.bin_yields(term.bins, theta).sum(axis=1)
        else:
            found = prediction.yields(term.region, theta)
        return np.append(found, found.sum())

    theta, band = _point_and_band(question, prediction.parameters, fit, expected)
    noise = [None] * band.shape[1]
    if term.signature:
        variances = term.yield_variances(theta)
        noise = np.sqrt(np.append(variances, variances.sum())).tolist()
    *processes, total = (
        Yield(value=value, error=error, simulation_error=simulation)
        for value, error, simulation in zip(expected(theta), band.mean(axis=0), noise, strict=True)
    )
    named = dict(zip(prediction.analysis.processes, processes, strict=True))
    return RegionYields(processes=named, total=total, data=term.counts.sum())


def _moved(theta: np.ndarray, index: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(theta)) == index, value, theta)


def _point_and_band(
    question: Question, own: Parameters, fit: FitResult | None, total: Total
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of `own` at which events are shown, and the (down, up) error of `total`."""
    if fit is not None:
        return _post_fit(own, fit, total, question)
    place = list(map(question.likelihood.index, own.names))
    theta, band = _pre_fit(question.likelihood, lambda theta: total(theta[place]))
    return theta[place], band


def _pre_fit(likelihood: Likelihood, total: Total) -> tuple[np.ndarray, np.ndarray]:
    theta = np.where(likelihood.free, likelihood.nominal, likelihood.start)
    centre = total(theta)
    squares = np.zeros((2, len(centre)))
    declared = (item for p in likelihood.predictions for item in p.declared.items())
    constrained = sorted({likelihood.index(name) for name, p in declared if p.constrained})
    for i in (i for i in constrained if likelihood.free[i]):
        ends = np.clip([theta[i] - 1, theta[i] + 1], likelihood.lower[i], likelihood.upper[i])
        changes = np.array([total(_moved(theta, i, end)) - centre for end in ends])
        squares += np.array([changes.min(axis=0, initial=0), changes.max(axis=0, initial=0)]) ** 2
    return theta, np.sqrt(squares)


def _post_fit(
    own: Parameters, fit: FitResult, total: Total, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(fit, FitResult):
        raise InputError(f"fit must be the result of zgollum.fit, not {type(fit).__name__}")
    if not fit.converged:
        raise FitError("the fit did not converge, so there is no post-fit distribution")
    require_true_values(fit)
    if missing := [name for name in own.names if name not in fit.parameters]:
        raise InputError(f"the fit is of another model: it lacks {', '.join(missing)}")
    estimates = [fit.parameters[name] for name in own.names]
    theta = np.array([estimate.value for estimate in estimates])
    centre = total(theta)
    if lost := [name for name in own.names if fit.parameters[name].error == np.inf]:
        notes.warn(FitWarning, f"the fit does not determine {', '.join(lost)}, so it gives no band")
        return theta, np.full((2, len(centre)), np.nan)
    changes = np.zeros((len(theta), len(centre)))
    for i, estimate in enumerate(estimates):
        if estimate.error:
            # On a bound the slope may vanish, so there the whole error is stepped inwards.
            step = 1 if estimate.at_bound else _STEP
            side = 1 if own.upper[i] - theta[i] >= theta[i] - own.lower[i] else -1
            moved = _moved(theta, i, theta[i] + side * step * estimate.error)
            changes[i] = (total(moved) - centre) / (side * step)
    order = [list(fit.parameters).index(name) for name in own.names]
    correlation = np.array(fit.correlation)[np.ix_(order, order)]
    error = np.sqrt(np.maximum(np.sum(changes * (correlation @ changes), axis=0), 0))
    return theta, np.array([error, error])
