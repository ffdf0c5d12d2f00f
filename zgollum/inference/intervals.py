"""The limits on many parameters, one at a time and profiled, as effective field theories need."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from zgollum._util.progress import progress_bar
from zgollum.errors import InputError
from zgollum.inference.shared import Fit, Question, doubts, minimised, warn_of_doubts
from zgollum.language.fields import as_list
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike
from zgollum.results.base import ONE_SIGMA, threshold
from zgollum.results.many_parameters import Direction, IntervalsResult, Limits

# In units where each parameter alone has the information 1, a flat direction has less than this.
_FLAT = 1e-9


def intervals(
    loss: LossLike,
    parameters: Sequence[Any] | None = None,
    *,
    levels: Sequence[float] = (ONE_SIGMA, 0.95),
    simulation_uncertainty: bool | None = None,
    progress: bool = True,
) -> IntervalsResult:
    """Return each parameter's limits alone and profiled, and the directions that the data measure.

    The zfit parameters are left as they are.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`, with any zfit loss added.
    parameters
        The default is all POIs that float.
    levels
        The confidence levels.
    simulation_uncertainty
        Use the joint likelihood of the data and the finite simulation. That is the default,
        wherever the simulation is known.
    progress
        Show a progress bar.

    Returns
    -------
    IntervalsResult
        The limits of each parameter at each level, and the directions.

    Raises
    ------
    InputError
        If a parameter is unknown or fixed, or a level is not between 0 and 1.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> result = zgollum.intervals(model.asimov(binned=True), ["mu", "top_rate"])
    >>> list(result.to_frame("profiled").index)
    ['mu', 'top_rate']
    """
    levels = sorted(as_list(levels))
    rises = list(map(threshold, levels))
    question = Question(IntervalsResult, loss, simulation_uncertainty)
    likelihood, names = question.likelihood, question.likelihood.names
    floating = [names[i] for i in likelihood.floating_pois]
    index = list(dict.fromkeys(map(likelihood.index, as_list(parameters or floating))))
    if not index or not rises or not likelihood.free[index].all():
        raise InputError("intervals needs a level, and parameters that float; a fixed one has none")
    nominal = {names[i]: float(likelihood.clip(likelihood.nominal)[i]) for i in index}
    whole, individual, causes = minimised(likelihood), {}, dict[str, list[str]]()
    for i in progress_bar("Intervals", len(index), show=progress, over=index, delay=2):
        others = {name: value for name, value in nominal.items() if name != names[i]}
        alone = minimised(likelihood.fixed_at(others))
        individual[names[i]] = alone.settled(partial(_limits, alone, i, rises))
        question.about(alone)
        causes[f"{names[i]} alone"] = doubts(alone, i, rises[-1])
    profiled = whole.settled(lambda: {names[i]: _limits(whole, i, rises) for i in index})
    question.about(whole)
    if len(index) > 1:
        causes |= {f"{names[i]} profiled": doubts(whole, i, rises[-1]) for i in index}
    warn_of_doubts(question, causes)
    return question.answer(
        levels=tuple(levels),
        nominal=nominal,
        individual=individual,
        profiled=profiled,
        directions=_directions(whole, index),
    )


def _limits(fitted: Fit, index: int, rises: list[float]) -> Limits:
    profile = fitted.profile(index)
    pieces = tuple(tuple(fitted.pieces(index, q, profile)) for q in rises)
    return Limits(value=fitted.best.theta[index], pieces=pieces)


def _directions(fitted: Fit, index: list[int]) -> tuple[Direction, ...]:
    likelihood: Likelihood = fitted.problem
    theta = np.where(likelihood.free, likelihood.nominal, likelihood.start)
    # An analyst's own loss may have no Asimov data; then the data's own curvature serves.
    expected = likelihood.can_draw
    hessian = likelihood.asimov(theta).function(theta).hessian if expected else fitted.best.hessian
    rest = np.setdiff1d(np.flatnonzero(likelihood.free), index)
    across = hessian[index][:, rest]
    absorbed = across @ np.linalg.pinv(hessian[np.ix_(rest, rest)], hermitian=True) @ across.T
    information = hessian[np.ix_(index, index)] - absorbed
    unit = np.sqrt(
        np.maximum(hessian.diagonal()[index], 1e-12 * np.abs(information).max()) + 1e-300
    )
    flat = np.sum(np.linalg.eigvalsh(information / np.outer(unit, unit)) < _FLAT)
    values, axes = np.linalg.eigh(information)
    return tuple(
        Direction(
            components=(axis * np.sign(axis[np.abs(axis).argmax()])).tolist(),
            error=np.inf if k < flat or values[k] <= 0 else values[k] ** -0.5,
        )
        for k, axis in reversed(list(enumerate(axes.T)))
    )
