"""Pulls, constraints and impacts, and the parts of an error."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from zgollum._util.progress import progress_bar
from zgollum.analysis.spec import SIMULATION
from zgollum.errors import InputError
from zgollum.inference.shared import Fit, Fits, Question, minimised, simulation_error
from zgollum.likelihood.minimising.profile import Profile
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.constraint import Constraint
from zgollum.likelihood.together import together
from zgollum.losses import LossLike
from zgollum.results.impacts import Impact, ImpactsResult

_NO_CATEGORY = "uncategorised"


def impacts(loss: LossLike, poi: Any = None, *, progress: bool = True) -> ImpactsResult:
    """Move each other free parameter to the ends of its interval, and refit the POI.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`, with any zfit loss added.
    poi
        The parameter, if the analysis has several POIs.
    progress
        Show a progress bar if the fits take long.

    Returns
    -------
    ImpactsResult
        The parts of the POI's error, by category and by nuisance.

    Raises
    ------
    InputError
        If the POI is unknown, unnamed or fixed.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> list(zgollum.impacts(model.asimov(binned=True)).categories)
    ['uncategorised', 'simulation']
    """
    question = Question(ImpactsResult, loss)
    with question.discreet():
        fitted = minimised(question.likelihood)
        index = fitted.problem.one_poi(poi)
        if not fitted.problem.free[index]:
            name = fitted.problem.names[index]
            raise InputError(f"{name} is fixed, so nothing has an impact on it")
        return fitted.settled(lambda: _impacts(question, Fits(fitted), index, progress))


def _impacts(question: Question, fits: Fits, index: int, progress: bool) -> ImpactsResult:
    problem, plain, joint = question.likelihood, fits.plain, fits.joint

    @cache
    def errors(of: Fit, held: tuple[int, ...] = ()) -> np.ndarray:
        def measure() -> np.ndarray:
            own = Profile(of.problem.fixing(list(held)), of.best, [index])
            return np.abs(np.array(of.interval(index, 1, own)) - of.best.theta[index])

        return fits.settled(of, measure)

    total, statistical = errors(plain), errors(plain, tuple(problem.constrained))
    centre = plain.best.theta[index]
    others = [i for i in np.flatnonzero(problem.free).tolist() if i != index]
    nuisances = _ranked(fits.given, index, others, progress)
    simulation = found.error if (found := simulation_error(plain, index)) else None
    at_bound = total >= np.array([centre - problem.lower[index], problem.upper[index] - centre])
    whole, labels = errors(joint) if joint else None, problem.labels("category")
    members: dict[str, list[int]] = {}
    for i in others:
        if problem.names[i] in labels or i in problem.constrained:
            members.setdefault(labels.get(problem.names[i], _NO_CATEGORY), []).append(i)

    def part(larger: np.ndarray, smaller: np.ndarray) -> float:
        sides = ~at_bound | at_bound.all()
        return float(max(larger[sides].mean() ** 2 - smaller[sides].mean() ** 2, 0) ** 0.5)

    categories = {name: part(total, errors(plain, tuple(held))) for name, held in members.items()}
    if whole is not None:
        # The two fits have other minima, which can hide a small part that the Gaussian one shows.
        categories[SIMULATION] = max(part(whole, total), simulation or 0)
    moves, own_part = _from_auxiliary(plain, index)
    auxiliary_categories = {
        name: float(np.linalg.norm([moves[i] for i in own if i in moves]))
        for name, own in members.items()
        if own_part is not None
    }
    if simulation is not None:
        auxiliary_categories[SIMULATION] = simulation
    question.about(fits.given, plain.reached + (joint.reached if joint else []))
    return question.answer(
        poi=problem.names[index],
        value=fits.given.best.theta[index],
        total=total.tolist(),
        statistical=statistical.tolist(),
        systematic=np.sqrt(np.maximum(total**2 - statistical**2, 0)).tolist(),
        at_bound=at_bound.tolist(),
        categories=dict(sorted(categories.items(), key=lambda item: -item[1])),
        auxiliary={problem.names[i]: move for i, move in moves.items()},
        auxiliary_categories=auxiliary_categories,
        auxiliary_statistical=own_part,
        simulation_error=simulation,
        nuisances=nuisances,
        with_simulation=None if whole is None else whole.tolist(),
        value_with_simulation=joint and joint.best.theta[index],
    )


def _from_auxiliary(fitted: Fit, poi: int) -> tuple[dict[int, float], float | None]:
    """Return the impacts of arXiv:2307.04007, which are covariances, and the data's own part."""
    if (row := fitted.response(poi)) is None:
        return {}, None
    terms = fitted.problem.every(Constraint)
    moves = {(i := fitted.problem.places(term)[0]): row[i] / term.width for term in terms}
    return moves, max(row[poi] - sum(move**2 for move in moves.values()), 0) ** 0.5


def _ranked(fitted: Fit, poi: int, others: list[int], progress: bool) -> dict[str, Impact]:
    problem, observations = fitted.problem, fitted.problem.observations
    searches, ends = [partial(_end, fitted, i, side) for i in others for side in (-1, 1)], {}
    with progress_bar("Impacts", len(searches), show=progress, unit="fit", delay=2) as bar:
        for position, end in together(problem, fitted.best.theta, searches):
            ends[position] = end
            bar.update()
    found = {
        problem.names[i]: _impact(fitted, i, poi, observations.get(i), ends[2 * k], ends[2 * k + 1])
        for k, i in enumerate(others)
    }
    return dict(sorted(found.items(), key=lambda n: -max(abs(n[1].down or 0), abs(n[1].up or 0))))


class _End(NamedTuple):
    """An end of a nuisance's interval, whether that is no bound, and all parameters there."""

    place: float
    crossed: bool
    theta: np.ndarray | None


def _end(fitted: Fit, nuisance: int, side: int, likelihood: Likelihood) -> _End:
    profile = Profile(likelihood, fitted.best, [nuisance], fitted.others)
    end, found = profile.crossing(1, side)
    if not (crossed := found is not None) and end != fitted.best.theta[nuisance]:
        found = profile.at(end) if np.isfinite(end) else None
    return _End(end, crossed, None if found is None else found.theta)


def _impact(fitted: Fit, nuisance: int, poi: int, observation: float | None, *both: _End) -> Impact:
    value, ends = fitted.best.theta[nuisance], [end.place for end in both]
    moves = [None if e.theta is None else e.theta[poi] - fitted.best.theta[poi] for e in both]
    widths = [abs(end.place - value) for end in both if end.crossed]
    width = np.mean(widths) if widths else max(ends[1] - value, value - ends[0])
    return Impact(
        value=value,
        interval=(ends[0], ends[1]),
        down=moves[0],
        up=moves[1],
        pull=None if observation is None else value - observation,
        constraint=None if observation is None else width,
    )
