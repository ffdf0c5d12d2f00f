"""Pulls, constraints and impacts, and the statistical and systematic parts of an error."""

from typing import Any, Literal

import numpy as np

from zgollum._util.progress import progress_bar
from zgollum.errors import InputError
from zgollum.inference.losses import Fit, minimised, one_poi
from zgollum.inference.notes import Notes
from zgollum.inference.result import ByName, Interval, Number, Record, Result, since_format_2
from zgollum.inference.simulation_error import simulation_error, with_simulation
from zgollum.inference.table import Table
from zgollum.likelihood.minimising.profile import Profile
from zgollum.losses import LossLike


class Impact(Record):
    """One nuisance parameter.

    `interval` is its profile interval at q = 1, which ends at a bound where that comes first.
    `down` and `up` are how the POI moves when it is refitted at those ends; None on a side
    where the nuisance is on its bound. A constrained one has a `pull`, its distance from its
    auxiliary measurement, and a `constraint`, its error as a share of that measurement's.
    """

    value: Number
    interval: Interval
    down: Number | None
    up: Number | None
    pull: Number | None = None
    constraint: Number | None = None


class ImpactsResult(Result):
    """The result of `impacts`, with `nuisances` in falling order of impact.

    The errors are pairs of (down, up) distances. `statistical` holds the constrained nuisances
    at their best values, and `systematic` is the rest of `total`, in quadrature: NaN on a side
    where the interval ends at a bound. These three are those of the data's likelihood, and
    `with_simulation` is the whole error of the joint likelihood with the finite simulation, around
    its own best fit, `value_with_simulation`.
    """

    kind: Literal["impacts"] = "impacts"
    poi: str
    value: Number
    total: Interval
    statistical: Interval
    systematic: Interval
    simulation_error: Number | None
    nuisances: ByName[Impact]
    with_simulation: Interval | None = since_format_2(None)
    value_with_simulation: Number | None = since_format_2(None)

    def _tables(self) -> list[Table]:
        parts = {"with the finite simulation": self.with_simulation} if self.with_simulation else {}
        parts |= {
            "without it" if parts else "total": self.total,
            "statistical": self.statistical,
            "systematic": self.systematic,
        }
        if self.simulation_error is not None:
            parts["finite simulation"] = self.simulation_error, self.simulation_error
        split = [(name, -down, up) for name, (down, up) in parts.items()]
        header = "nuisance", "value", "interval", "pull", "constraint", "down", "up"
        rows = [
            (
                name,
                round(n.value, 6),
                n.interval,
                n.pull and round(n.pull, 6),
                n.constraint,
                n.down,
                n.up,
            )
            for name, n in self.nuisances.items()
        ]
        title, joint = f"Error of {self.poi} = {self.value:.4g}", self.value_with_simulation
        if joint is not None and f"{joint:.4g}" != f"{self.value:.4g}":
            title += f", or {joint:.4g} with the finite simulation"
        return [
            Table(title, ("part", "down", "up"), split),
            Table(f"Impacts on {self.poi}", header, rows),
        ]


def impacts(loss: LossLike, poi: Any = None, *, progress: bool = True) -> ImpactsResult:
    """Move each other free parameter to the ends of its interval, and refit the POI."""
    fitted, notes = minimised(loss), Notes()
    index = one_poi(fitted.problem, poi)
    if not fitted.problem.free[index]:
        raise InputError(f"{fitted.problem.names[index]} is fixed, so nothing has an impact on it")
    fields = fitted.settled(lambda: _fields(fitted, index, progress))
    notes.about(fitted)
    return ImpactsResult(**fields, warnings=notes.given)


def _fields(fitted: Fit, index: int, progress: bool) -> dict[str, Any]:
    problem, value, observations = (
        fitted.problem,
        fitted.best.theta[index],
        fitted.problem.observations,
    )
    plain = minimised(problem.with_simulation(False)) if problem.is_joint else fitted
    joint = with_simulation(fitted)

    def errors(of: Fit, *, held: bool = False) -> np.ndarray:
        def measure() -> np.ndarray:
            own = Profile(of.problem.fixing(problem.constrained if held else []), of.best, [index])
            return np.abs(np.array(of.interval(index, 1, own)) - of.best.theta[index])

        return measure() if of is fitted else of.settled(measure)

    total, statistical, centre = errors(plain), errors(plain, held=True), plain.best.theta[index]
    others, nuisances = [i for i in np.flatnonzero(problem.free).tolist() if i != index], {}
    with progress_bar("Impacts", len(others), show=progress, unit="nuisance", delay=2) as bar:
        for i in others:
            nuisances[problem.names[i]] = _impact(fitted, i, index, observations.get(i))
            bar.update()
    ranked = sorted(nuisances.items(), key=lambda n: -max(abs(n[1].down or 0), abs(n[1].up or 0)))
    simulation = simulation_error(plain, index)
    cut_short = total >= np.array([centre - problem.lower[index], problem.upper[index] - centre])
    systematic = np.where(cut_short, np.nan, np.sqrt(np.maximum(total**2 - statistical**2, 0)))
    return {
        "poi": problem.names[index],
        "value": value,
        "total": total.tolist(),
        "statistical": statistical.tolist(),
        "systematic": systematic.tolist(),
        "simulation_error": simulation and simulation.error,
        "nuisances": dict(ranked),
        "with_simulation": joint and errors(joint).tolist(),
        "value_with_simulation": joint and joint.best.theta[index],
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
