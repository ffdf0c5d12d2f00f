"""The limits on many parameters, one at a time and profiled, as effective field theories need."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from zgollum._util.progress import progress_bar
from zgollum.errors import InputError
from zgollum.inference.shared import wilks
from zgollum.inference.shared.fits import Fit, minimised
from zgollum.inference.shared.labels import described
from zgollum.inference.shared.question import Notes
from zgollum.language.fields import as_list
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike, likelihood_of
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
        If a parameter is unknown, fixed or blinded, or a level is not between 0 and 1.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> result = zgollum.intervals(model.asimov(binned=True), ["mu", "top_rate"])
    >>> list(result.to_frame("profiled").index)
    ['mu', 'top_rate']
    """
    levels, notes = sorted(as_list(levels)), Notes()
    rises, likelihood = list(map(threshold, levels)), likelihood_of(loss)
    floating = [name for name in likelihood.pois if likelihood.free[likelihood.index(name)]]
    index = list(dict.fromkeys(map(likelihood.index, as_list(parameters or floating))))
    if not index or not rises or not likelihood.free[index].all():
        raise InputError("intervals needs a level, and parameters that float; a fixed one has none")
    likelihood, names = likelihood.with_simulation(simulation_uncertainty), likelihood.names
    nominal = {names[i]: float(likelihood.clip(likelihood.nominal)[i]) for i in index}
    whole, individual, doubts = minimised(likelihood), {}, dict[str, list[str]]()
    for i in progress_bar("Intervals", len(index), show=progress, over=index, delay=2):
        others = {name: value for name, value in nominal.items() if name != names[i]}
        alone = minimised(likelihood.fixed_at(others))
        individual[names[i]] = alone.settled(partial(_limits, alone, i, rises))
        notes.about(alone)
        doubts[f"{names[i]} alone"] = wilks.doubts(alone, i, rises[-1])
    profiled = whole.settled(lambda: {names[i]: _limits(whole, i, rises) for i in index})
    notes.about(whole)
    if len(index) > 1:
        doubts |= {f"{names[i]} profiled": wilks.doubts(whole, i, rises[-1]) for i in index}
    wilks.warn_of(notes, doubts)
    return IntervalsResult(
        levels=tuple(levels),
        simulation_uncertainty=likelihood.is_joint,
        nominal=nominal,
        individual=individual,
        profiled=profiled,
        directions=_directions(whole, index),
        warnings=notes.given,
        **described(likelihood),
    )


def _limits(fitted: Fit, index: int, rises: list[float]) -> Limits:
    profile = fitted.profile(index)
    pieces = tuple(tuple(fitted.pieces(index, q, profile)) for q in rises)
    return Limits(value=fitted.best.theta[index], pieces=pieces)


def _directions(fitted: Fit, index: list[int]) -> tuple[Direction, ...]:
    likelihood: Likelihood = fitted.problem
    theta = np.where(likelihood.free, likelihood.nominal, likelihood.start)
    # An analyst's own loss may have no Asimov data; then the data's own curvature serves.
    expected = all(term.can_draw for term in likelihood.terms)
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
