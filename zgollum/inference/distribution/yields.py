"""The expected events of each process in each region, with their errors."""

import numpy as np

from zgollum.errors import InputError
from zgollum.inference.distribution.bands import post_fit, pre_fit
from zgollum.inference.shared import Question
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.losses import LossLike
from zgollum.results.expected import RegionYields, Yield, YieldsResult
from zgollum.results.fit import FitResult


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
    likelihood = question.likelihood
    prediction, own = term.prediction, likelihood.places(term)

    def expected(theta: np.ndarray) -> np.ndarray:
        if isinstance(term, BinnedTerm):
            found = prediction.bin_yields(term.bins, theta).sum(axis=1)
        else:
            found = prediction.yields(term.region, theta)
        return np.append(found, found.sum())

    if fit is None:
        theta, band = pre_fit(likelihood, lambda theta: expected(theta[own]))
        theta = theta[own]
    else:
        theta, band = post_fit(prediction.parameters, fit, expected, question)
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
