"""Profile likelihood scans in one and two parameters."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from zgollum._util.counts import require_count
from zgollum._util.progress import progress_bar
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.scan_toys import p_values
from zgollum.inference.shared.blinding import Blinding
from zgollum.inference.shared.fits import Fit, minimised, one_poi
from zgollum.inference.shared.labels import described
from zgollum.inference.shared.question import Notes
from zgollum.inference.shared.simulation_error import with_simulation
from zgollum.inference.shared.wilks import warn_of_wilks
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.profile import LowerMinimumError
from zgollum.losses import LossLike, likelihood_of
from zgollum.results.scan import ScanResult

# By default a scan ends where the profile of each parameter has risen this far.
_REACH = 10.0


def scan(
    loss: LossLike,
    parameters: Any = None,
    values: Any = None,
    *,
    points: int = 21,
    simulation_uncertainty: bool = False,
    statistical: bool = False,
    toys: int = 0,
    seed: int = 0,
    cluster: Any = None,
    processes: int | None = None,
    progress: bool = True,
) -> ScanResult:
    """Profile the likelihood over a grid in one or two parameters.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`, or any zfit loss.
    parameters
        One name or two. The default is the POI, or the POIs if there are two.
    values
        The grid of the parameter, or a pair of grids. The default reaches a little beyond
        three standard deviations.
    points
        How many values of each parameter the default grid has.
    simulation_uncertainty
        Also scan the joint likelihood with the finite simulation, which gives `total`. That is the
        curve whose interval `fit` quotes.
    statistical
        Also scan without systematic uncertainties, that is with the constrained nuisances held at
        their best values. This gives `statistical_q`, and each curve's interval.
    toys
        How many toys to fit at each point, for p-values that hold where Wilks's theorem does not.
        They are drawn with the other parameters that fit the data best there.
    seed
        Of the toys.
    cluster, processes
        Where the toys run, as for `neyman`.
    progress
        Show a progress bar if it takes long.

    Returns
    -------
    ScanResult
        `zgollum.plot.scan` draws it.

    Raises
    ------
    InputError
        If a parameter is unknown or fixed, or its grid goes beyond its bounds.
    FitError
        If the fit of all parameters fails. A point that fails only warns, and has a `q` of NaN.

    Examples
    --------
    >>> loss = model.asimov(binned=True)
    >>> result = zgollum.scan(loss, "mu", [0.8, 1.2], statistical=True)
    >>> result.statistical_q[0] > result.q[0]
    True
    """
    require_count("toys", toys, 0)
    require_count("seed", seed, 0)
    tests = partial(p_values, toys=toys, seed=seed, cluster=cluster, processes=processes)
    with (blinding := Blinding(likelihood_of(loss) if toys else loss)).discreet():
        options = points, simulation_uncertainty, statistical, progress, tests if toys else None
        found = _scan(blinding, parameters, values, *options)
    return found.model_copy(update={"toys": toys})


def _scan(
    blinding: Blinding,
    parameters: Any,
    values: Any,
    points: int,
    simulation_uncertainty: bool,
    statistical: bool,
    progress: bool,
    tests: Callable[..., np.ndarray] | None,
) -> ScanResult:
    likelihood, notes = blinding.likelihood, Notes()
    if parameters is None:
        pois = likelihood.pois
        parameters = pois if len(pois) == 2 else likelihood.names[one_poi(likelihood, None)]
    listed = list(parameters) if isinstance(parameters, list | tuple) else [parameters]
    fitted = minimised(likelihood)
    joint = fitted if likelihood.is_joint else None
    if statistical and joint:
        # The statistical part is that of the data's own likelihood, as in `impacts`.
        fitted = minimised(likelihood.with_simulation(False))
    index = [fitted.problem.index(parameter) for parameter in listed]
    if not 1 <= len(set(index)) == len(index) <= 2 or points < 2:
        raise InputError("a scan takes one parameter or two different ones, and two points or more")
    if not fitted.problem.free[index].all():
        raise InputError("a fixed parameter cannot be scanned; let it float")
    joint = joint or (with_simulation(fitted) if simulation_uncertainty else None)
    if simulation_uncertainty and not joint:
        likelihood.with_simulation(True)  # Says why it cannot be.
    widest = joint or fitted
    grids = widest.settled(lambda: _grids(widest, index, values, points))
    if values is not None:
        grids = [grid - blinding.offsets[i] for grid, i in zip(grids, index, strict=True)]

    total: dict[str, Any] = {}

    def profiled(of: Fit) -> Any:
        q, fits = of.settled(lambda: _profile(of, index, grids, progress))
        if failed := int(np.isnan(q).sum()):
            notes.warn(FitWarning, f"the fit failed at {failed} of {q.size} points, where q is NaN")
        notes.about(of, [of.best.theta, *(theta for at, theta in fits.items() if q[at] < 4)])
        if tests and of is widest:
            total["p_values"] = tests(of, index, q, fits, notes, progress=progress).tolist()
        return q.tolist()

    q = profiled(fitted)
    if not tests:
        warn_of_wilks(notes, fitted, index)
    if not joint:
        notes.about_sparse_simulation(likelihood)
    if joint and joint is not fitted:
        total_q = profiled(joint)
        total |= {
            "total_q": total_q,
            "total_best": blinding.shown(index, joint.best.theta[index]),
        }
    if statistical:
        held = [i for i in fitted.problem.constrained if i not in index]
        problem = replace(fitted.problem.fixing(held), start=fitted.best.theta)
        alone = Fitted(problem)
        alone.require_converged()
        total["statistical_q"] = profiled(alone)
        curves = {"q": fitted, "total_q": joint, "statistical_q": alone}
        total["intervals"] = {} if tests or index[1:] else _intervals(curves, index[0], blinding)
    return ScanResult(
        parameters=tuple(fitted.problem.names[i] for i in index),
        best=blinding.shown(index, fitted.best.theta[index]),
        blinded=blinding.names,
        values=tuple(map(blinding.shown, index, grids)),
        q=q,
        warnings=notes.given,
        **total,
        **described(likelihood),
    )


def _intervals(curves: dict[str, Fit | None], index: int, blinding: Blinding) -> dict[str, Any]:
    found = {}
    for name, own in curves.items():
        with contextlib.suppress(FitError):
            if own and len(pieces := own.pieces(index, 1)) == 1:
                found[name] = blinding.shown(index, pieces[0])
    return found


def _grids(fitted: Fit, index: list[int], values: Any, points: int) -> list[np.ndarray]:
    problem, grids = fitted.problem, []
    if len(index) == 1 and values is not None and np.ndim(values) == 1:
        values = [values]
    if values is not None and (np.isscalar(values) or len(values) != len(index)):
        raise InputError(
            "values must hold one grid for each parameter; name two parameters as ['a', 'b']"
        )
    for i, given in zip(index, [None] * len(index) if values is None else values, strict=True):
        name, low, high = problem.names[i], problem.lower[i], problem.upper[i]
        ends = fitted.interval(i, _REACH) if given is None else given
        grid = np.array(ends, dtype=float)
        if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all():
            cause = "the data do not bound it, so " if given is None else ""
            raise InputError(f"the scan of {name}: {cause}give a list of finite values")
        if grid.min() < low or grid.max() > high:
            raise InputError(f"the scan of {name} goes beyond its bounds, {low:g} to {high:g}")
        grids.append(np.linspace(grid[0], grid[1], points) if given is None else grid)
    return grids


def _profile(
    fitted: Fit, index: list[int], grids: Sequence[np.ndarray], progress: bool
) -> tuple[np.ndarray, dict[tuple[int, ...], np.ndarray]]:
    profile, q, fits = fitted.profile(*index), np.full([len(grid) for grid in grids], np.nan), {}
    away = [
        np.abs(g - fitted.best.theta[i]) / (np.ptp(g) or 1)
        for g, i in zip(grids, index, strict=True)
    ]
    places = itertools.product(*(range(len(grid)) for grid in grids))
    # Outwards from the minimum, so that each fit starts beside a finished one.
    order = sorted(places, key=lambda p: sum(d[j] ** 2 for d, j in zip(away, p, strict=True)))
    for place in progress_bar("Scan", q.size, show=progress, unit="point", over=order, delay=2):
        try:
            found = profile.at(*(grid[j] for grid, j in zip(grids, place, strict=True)))
            q[place] = profile.rise(found)
        except LowerMinimumError:
            raise
        except FitError:
            continue
        fits[place] = found.theta
    return q, fits
