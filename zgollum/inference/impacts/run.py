"""The fits behind the impacts, and behind the parts of an error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zgollum._util.progress import progress_bar
from zgollum.analysis.spec import SIMULATION
from zgollum.errors import InputError
from zgollum.inference.blinding import Blinding
from zgollum.inference.impacts.result import Impact, ImpactsResult
from zgollum.inference.labels import described
from zgollum.inference.losses import Fit, minimised, one_poi
from zgollum.inference.notes import Notes
from zgollum.inference.simulation_error import simulation_error, with_simulation
from zgollum.likelihood.minimising.profile import Profile
from zgollum.likelihood.terms.constraint import Constraint
from zgollum.losses import LossLike

_NO_CATEGORY = "uncategorised"


def impacts(loss: LossLike, poi: Any = None, *, progress: bool = True) -> ImpactsResult:
    """Move each other free parameter to the ends of its interval, and refit the POI."""
    with (blinding := Blinding(loss)).discreet():
        fitted, notes = minimised(blinding.likelihood), Notes()
        index = one_poi(fitted.problem, poi)
        if not fitted.problem.free[index]:
            name = fitted.problem.names[index]
            raise InputError(f"{name} is fixed, so nothing has an impact on it")
        fields = fitted.settled(lambda: _fields(fitted, index, progress))
    notes.about(fitted, fields.pop("reached"))
    for key in ("value", "value_with_simulation"):
        fields[key] = blinding.shown(index, fields[key])
    for name in fields["nuisances"].keys() & blinding.names:
        own, i = fields["nuisances"][name], fitted.problem.index(name)
        update = {
            "value": blinding.shown(i, own.value),
            "interval": tuple(blinding.shown(i, own.interval)),
        }
        fields["nuisances"][name] = own.model_copy(update=update)
    return ImpactsResult(
        **fields, blinded=blinding.names, warnings=notes.given, **described(blinding.likelihood)
    )


def _fields(fitted: Fit, index: int, progress: bool) -> dict[str, Any]:
    problem, value, observations = (
        fitted.problem,
        fitted.best.theta[index],
        fitted.problem.observations,
    )
    plain = minimised(problem.with_simulation(False)) if problem.is_joint else fitted
    joint = with_simulation(fitted)

    def errors(of: Fit, held: Sequence[int] = ()) -> np.ndarray:
        def measure() -> np.ndarray:
            own = Profile(of.problem.fixing(list(held)), of.best, [index])
            return np.abs(np.array(of.interval(index, 1, own)) - of.best.theta[index])

        return measure() if of is fitted else of.settled(measure)

    total, statistical, centre = (
        errors(plain),
        errors(plain, problem.constrained),
        plain.best.theta[index],
    )
    others, nuisances = [i for i in np.flatnonzero(problem.free).tolist() if i != index], {}
    with progress_bar("Impacts", len(others), show=progress, unit="nuisance", delay=2) as bar:
        for i in others:
            nuisances[problem.names[i]] = _impact(fitted, i, index, observations.get(i))
            bar.update()
    ranked = sorted(nuisances.items(), key=lambda n: -max(abs(n[1].down or 0), abs(n[1].up or 0)))
    simulation = simulation_error(plain, index)
    at_bound = total >= np.array([centre - problem.lower[index], problem.upper[index] - centre])
    whole, labels = errors(joint) if joint else None, problem.labels("category")
    members: dict[str, list[int]] = {}
    for i in others:
        if problem.names[i] in labels or i in problem.constrained:
            members.setdefault(labels.get(problem.names[i], _NO_CATEGORY), []).append(i)

    def part(larger: np.ndarray, smaller: np.ndarray) -> float:
        sides = ~at_bound | at_bound.all()
        return float(max(larger[sides].mean() ** 2 - smaller[sides].mean() ** 2, 0) ** 0.5)

    categories = {name: part(total, errors(plain, held)) for name, held in members.items()}
    if whole is not None:
        # The two fits have other minima, which can hide a small part that the Gaussian one shows.
        categories[SIMULATION] = max(part(whole, total), simulation.error if simulation else 0)
    return {
        "poi": problem.names[index],
        "value": value,
        "total": total.tolist(),
        "statistical": statistical.tolist(),
        "systematic": np.sqrt(np.maximum(total**2 - statistical**2, 0)).tolist(),
        "at_bound": at_bound.tolist(),
        "categories": dict(sorted(categories.items(), key=lambda item: -item[1])),
        **_from_auxiliary(plain, index, members, simulation.error if simulation else None),
        "reached": [point for own in (plain, joint) if own for point in own.reached],
        "simulation_error": simulation and simulation.error,
        "nuisances": dict(ranked),
        "with_simulation": None if whole is None else whole.tolist(),
        "value_with_simulation": joint and joint.best.theta[index],
    }


def _from_auxiliary(
    fitted: Fit, poi: int, members: dict[str, list[int]], simulation: float | None
) -> dict[str, Any]:
    """Return the impacts of arXiv:2307.04007: the POI's covariances with the nuisances."""
    if (row := fitted.response(poi)) is None:
        return {}
    terms = fitted.problem.every(Constraint)
    moves = {(i := fitted.problem.places(term)[0]): row[i] / term.width for term in terms}
    categories = {
        name: float(np.linalg.norm([moves[i] for i in own if i in moves]))
        for name, own in members.items()
    }
    return {
        "auxiliary": {fitted.problem.names[i]: move for i, move in moves.items()},
        "auxiliary_categories": categories
        | ({} if simulation is None else {SIMULATION: simulation}),
        "auxiliary_statistical": max(row[poi] - sum(move**2 for move in moves.values()), 0) ** 0.5,
    }


def _impact(fitted: Fit, nuisance: int, poi: int, observation: float | None) -> Impact:
    profile, value = fitted.profile(nuisance), fitted.best.theta[nuisance]
    ends, moves, widths = [], [], []
    for side in (-1, 1):
        end, found = profile.crossing(1, side)
        if found is not None:
            widths.append(abs(end - value))
        elif end != value and np.isfinite(end):
            found = profile.at(end)
        ends.append(end)
        moves.append(found.theta[poi] - fitted.best.theta[poi] if found else None)
    width = np.mean(widths) if widths else max(ends[1] - value, value - ends[0])
    return Impact(
        value=value,
        interval=(ends[0], ends[1]),
        down=moves[0],
        up=moves[1],
        pull=None if observation is None else value - observation,
        constraint=None if observation is None else width,
    )
