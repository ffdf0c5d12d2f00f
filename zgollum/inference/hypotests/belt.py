"""Neyman intervals, by the profile construction with the ordering of Feldman and Cousins."""

from typing import Any

import numpy as np

from zgollum._util.counts import require_count
from zgollum.errors import FitWarning, InputError
from zgollum.inference.hypotests.ensemble import RESAMPLINGS, TIE, Ensemble, quantile, resampled
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.inference.shared import Question
from zgollum.losses import LossLike
from zgollum.results.base import ONE_SIGMA, threshold
from zgollum.results.hypotests import NeymanResult

# With few events the critical value jumps, so each end is narrowed by halving its step.
_HALVINGS, _EXTENSIONS = 3, 8
_LEAST_IN_TAIL = 5


def neyman(
    loss: LossLike,
    poi: Any = None,
    *,
    level: float = ONE_SIGMA,
    toys: int = 1000,
    seed: int = 0,
    points: int = 11,
    simulation_uncertainty: bool | None = None,
    cluster: Any = None,
    processes: int | None = None,
    progress: bool = True,
) -> NeymanResult:
    """Return a confidence interval from toys, which also holds near a bound and for few events.

    A value of the POI is inside if the data's profile likelihood ratio is no worse than that of the
    share `level` of toys. Those are drawn at that value, with the nuisances that fit the data best
    there. The zfit parameters are left as they are.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`, with any zfit loss added.
    poi
        The parameter, if the analysis has several POIs.
    level
        The confidence level.
    toys
        How many toys to fit for each value of the POI.
    seed
        The seed of the toys.
    points
        How many values to start with. A few more are tested near each end.
    simulation_uncertainty
        Test the joint likelihood of the data and the finite simulation. That is the default,
        wherever the simulation is known; False tests the data's likelihood alone.
    cluster
        A Dask client, cluster or scheduler address for the toys.
    processes
        Without a cluster, how many local processes work. The default is one a core.
    progress
        Show a progress bar.

    Returns
    -------
    NeymanResult
        The interval, its uncertainty from the toys, and the asymptotic one.

    Raises
    ------
    InputError
        If the toys are too few for the level, the POI is unknown or unnamed, or the data
        do not limit it on both sides.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> loss = model.asimov(binned=True)
    >>> options = {"simulation_uncertainty": False, "processes": 1, "progress": False}
    >>> result = zgollum.neyman(loss, toys=16, points=3, **options)
    >>> result.interval[0] < 1 < result.interval[1]
    True
    """
    rise = threshold(level)
    require_count("toys", toys, int(np.ceil(_LEAST_IN_TAIL / (1 - level) - 1e-6)))
    require_count("points", points, 3)
    question = Question(NeymanResult, loss, simulation_uncertainty)
    data = Statistic.of(question.likelihood, poi)
    reach = data.pieces((rise**0.5 + 0.7) ** 2)
    if not np.isfinite(reach).all():
        raise InputError(f"the data do not limit {data.name} on both sides; give it bounds")
    ensemble = Ensemble(data, seed, cluster, processes, progress)
    belt = _Belt(data, ensemble, toys, level)
    # The best fit is always accepted, so the interval is never empty.
    belt.add([data.best, *(value for piece in reach for value in np.linspace(*piece, points))])
    belt.extend()
    for _ in range(_HALVINGS):
        belt.add([belt.values[list(pair)].mean() for pair in belt.borders() if pair[0] != pair[1]])
    ends = belt.ends()
    interval = ends[0], ends[-1]
    ensemble.warn_of_failures(question)
    data.caution(question, interval)
    if interval[1] == data.upper:
        question.warn(
            FitWarning,
            f"the interval ends at the upper bound of {data.name}, {data.upper:g}, and not where "
            "the data end it; raise the bound, unless it is a physical one",
        )
    return question.answer(
        poi=data.name,
        best=data.best,
        toys=toys,
        failed_toys=ensemble.failed,
        level=level,
        interval=interval,
        pieces=tuple(zip(ends[::2], ends[1::2], strict=True)),
        interval_error=belt.errors(seed),
        asymptotic_interval=data.interval(rise),
        values=belt.values.tolist(),
        q=data.q(belt.values).tolist(),
        critical=belt.critical().tolist(),
    )


class _Belt:
    def __init__(self, data: Statistic, ensemble: Ensemble, toys: int, level: float) -> None:
        self._data, self._ensemble, self._toys, self._level = data, ensemble, toys, level
        self._drawn: dict[float, np.ndarray] = {}

    @property
    def values(self) -> np.ndarray:
        return np.array(sorted(self._drawn))

    def add(self, values: list[float]) -> None:
        new = sorted(set(values) - set(self._drawn))
        drawn = self._ensemble.run([(value, [value]) for value in new], self._toys)
        self._drawn.update(zip(new, (toys.q[0] for toys in drawn), strict=True))

    def extend(self) -> None:
        """Add values until each end of the grid is rejected, or is a bound."""
        data = self._data
        for _ in range(_EXTENSIONS):
            values, further = self.values, []
            for inside, outside in self.borders():
                if inside == outside and values[inside] not in (data.lower, data.upper):
                    further.append(1.5 * values[inside] - 0.5 * data.best)
            if not further:
                return
            self.add(np.clip(further, data.lower, data.upper).tolist())
        raise InputError(f"the toys do not limit {data.name} on both sides; give it closer bounds")

    def critical(self, rng: np.random.Generator | None = None) -> np.ndarray:
        every = (self._drawn[value] for value in self.values)
        return np.array([quantile(resampled(q, rng) if rng else q, self._level) for q in every])

    def borders(self, critical: np.ndarray | None = None) -> list[tuple[int, int]]:
        """Return the places of the last accepted value and its neighbour, at each piece's ends."""
        critical = self.critical() if critical is None else critical
        inside = np.flatnonzero(self._data.q(self.values) <= critical + TIE)
        # With one minimum, a gap is only the toys' noise, or a jump of the critical value.
        gaps = np.flatnonzero((np.diff(inside) > 1) & bool(self._data.problem.searched))
        return [
            pair
            for run in np.split(inside, gaps + 1)
            for pair in (
                (run[0], max(run[0] - 1, 0)),
                (run[-1], min(run[-1] + 1, len(critical) - 1)),
            )
        ]

    def ends(self, rng: np.random.Generator | None = None) -> list[float]:
        values, critical, found = self.values, self.critical(rng), []
        margin = np.sqrt(critical) - np.sqrt(self._data.q(values))
        for inside, outside in self.borders(critical):
            # On a tie, the critical value jumps somewhere between the two.
            smooth = margin[inside] > TIE and -np.inf < margin[outside] < 0
            share = margin[inside] / (margin[inside] - margin[outside]) if smooth else 0.5
            found.append(float(values[inside] + share * (values[outside] - values[inside])))
        return found

    def errors(self, seed: int) -> tuple[float, float]:
        """Return each end's standard deviation, from the bootstrap and from the grid's step."""
        rng = np.random.default_rng(seed)
        spread = np.std([np.array(self.ends(rng))[[0, -1]] for _ in range(RESAMPLINGS)], axis=0)
        steps = np.array([np.ptp(self.values[list(pair)]) for pair in self.borders()])[[0, -1]]
        low, high = np.hypot(spread, steps / 12**0.5).tolist()
        return low, high
