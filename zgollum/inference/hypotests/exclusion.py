"""CLs upper limits."""

from numbers import Real
from typing import Any

import numpy as np

from zgollum._util.counts import require_count
from zgollum.errors import FitWarning, InputError
from zgollum.inference.hypotests.cls import CURVES, AsymptoticCurves, ToyCurves
from zgollum.inference.hypotests.ensemble import Ensemble
from zgollum.inference.hypotests.statistic import Statistic, warn_of_few_events
from zgollum.inference.shared import Notes, Question, warn_of_wilks
from zgollum.losses import LossLike
from zgollum.results.base import threshold
from zgollum.results.hypotests import LimitResult

# A grid that ends before a limit is doubled in length, with a few more points, this often.
_EXTENSIONS, _EXTRA_POINTS = 6, 5


def limit(
    loss: LossLike,
    poi: Any = None,
    *,
    level: float = 0.95,
    toys: int = 0,
    seed: int = 0,
    values: Any = None,
    points: int = 21,
    inject: float | None = None,
    simulation_uncertainty: bool | None = None,
    cluster: Any = None,
    processes: int | None = None,
    progress: bool = True,
) -> LimitResult:
    """Return the observed and expected CLs upper limits, from the statistic q-tilde.

    A limit beyond the POI's upper bound is None, with a warning. The zfit parameters are left as
    they are.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`, with any zfit loss added.
    poi
        The parameter to limit, if the analysis has several POIs. Zero means no signal.
    level
        The confidence level.
    toys
        How many toys to fit for each value of the POI; 0 takes the asymptotic formulas.
    seed
        The seed of the toys.
    values
        The values of the POI to test. The default has `points` of them from zero to beyond the
        expected limits, and more where the observed limit needs them.
    points
        How many values the default grid has.
    inject
        Also give the limit that is expected if the POI has this value: that of Asimov data with so
        much signal.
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
    LimitResult
        The limit from the loss's data, those expected without signal, and their CLs curves.

    Raises
    ------
    InputError
        If the POI is unknown or unnamed, a value lies outside its bounds, or events are
        observed where no background is predicted.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> print(zgollum.limit(model.loss(data, binned=True), points=5))
    CLs upper limit on mu at 95 % (asymptotic, with the finite simulation)
    observed: mu < 1...
    expected without signal: mu < 0...
    """
    threshold(level)
    require_count("toys", toys, 0)
    require_count("points", points, 3)
    question = Question(LimitResult, loss, simulation_uncertainty)
    data, alpha = Statistic.of(question.likelihood, poi, floor=0.0), 1 - level
    if data.q([0.0])[0] == np.inf:
        raise InputError(
            f"events are observed where {data.name} = 0 predicts none, so CLs has no background "
            "to compare with; add the missing background, or use neyman"
        )
    asymptotic = AsymptoticCurves(data, alpha)
    grid = _grid(data, asymptotic, points) if values is None else np.union1d(0, data.grid(values))
    signal = None if inject is None else _with_signal(data, inject)
    injected = signal and AsymptoticCurves(signal, alpha)
    if signal and injected and values is None:
        grid = np.union1d(grid, [x for x in _grid(signal, injected, points) if x > grid[-1]])
    ensemble = Ensemble(data, seed, cluster, processes, progress)
    curves = ToyCurves(data, ensemble, toys, alpha) if toys else asymptotic
    for _ in range(_EXTENSIONS if values is None else 0):
        if grid[-1] == data.upper or not (curves(grid)[:, -1] > alpha).any():
            break
        grid = np.union1d(grid, np.linspace(grid[-1], min(2 * grid[-1], data.upper), _EXTRA_POINTS))
    cls, limits = curves(grid), curves.limits(grid)
    errors: list[float | None] = [None] * len(limits)
    if isinstance(curves, ToyCurves):
        spreads = zip(limits, curves.errors(grid, seed), strict=True)
        errors = [error if np.isfinite(value) else None for value, error in spreads]
        ensemble.warn_of_failures(question)
        curves.warn_of_few(question, grid, limits[0])
    with_signal, expected_at = [], [(asymptotic.asimov, limits[3])]
    if signal and injected:
        with_signal = [
            curves.limit_of(signal, grid)
            if isinstance(curves, ToyCurves)
            else injected.limits(grid)[0]
        ]
        expected_at.append((signal, with_signal[0]))
    _warn_of_open_limits(question, data, limits + with_signal, grid[-1])
    reached = limits[0] if np.isfinite(limits[0]) else grid[-1]
    if not toys:
        warn_of_few_events(question, data, 0.0, reached)
        warn_of_wilks(question, data.fitted, [data.index])
    data.caution(
        question,
        [0.0, reached],
        [own.conditional(at) for own, at in expected_at if np.isfinite(at)],
    )
    found = [None if value == np.inf else value for value in limits]
    return question.answer(
        poi=data.name,
        best=data.best,
        toys=toys,
        failed_toys=ensemble.failed,
        level=level,
        observed=found[0],
        observed_error=errors[0],
        expected=tuple(found[1:]),
        expected_errors=tuple(errors[1:]),
        inject=inject,
        injected=next((value for value in with_signal if value != np.inf), None),
        searched_to=grid[-1],
        values=grid.tolist(),
        cls=cls[0].tolist(),
        expected_cls=cls[1:].tolist(),
    )


def _with_signal(data: Statistic, value: float) -> Statistic:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"inject must be a value of {data.name}, not {value!r}")
    data.require_within([value])
    return data.asimov(value)


def _grid(data: Statistic, asymptotic: AsymptoticCurves, points: int) -> np.ndarray:
    expected, observed = asymptotic.rough_reach()
    # Without any sensitivity there is no scale, but the nominal value's.
    end = min(1.2 * expected if np.isfinite(expected) else 10.0, data.upper)
    grid = np.linspace(0, end, points)
    if end < observed < np.inf:
        start = max(end, data.best)
        count = int(np.clip(np.ceil((observed - start) / grid[1]) + 1, 2, points))
        grid = np.union1d(grid, np.linspace(start, observed, count))
    return grid


def _warn_of_open_limits(notes: Notes, data: Statistic, limits: list[float], end: float) -> None:
    own = "observed" if data.problem.origin == "observed" else "that of these data"
    names = (own, *CURVES[1:], "with the injected signal")
    if beyond := [name for name, value in zip(names, limits, strict=False) if value == np.inf]:
        where, remedy = (
            ("its upper bound", "raise the bound")
            if end == data.upper
            else ("the highest value tested", "test higher values, if the data say anything of it")
        )
        notes.warn(
            FitWarning,
            f"the limit on {data.name} lies beyond {where}, {end:g}, in these cases: "
            f"{', '.join(beyond)}; {remedy}",
        )
    if np.isnan(limits[0]):
        notes.warn(
            FitWarning,
            f"the {'observed ' * (own == 'observed')}limit is NaN, since no toy without signal has "
            "as large a deficit as the data; check the background, or take more toys",
        )
