"""Profile likelihood scans in one and two parameters."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import chdtri

from zgollum._util.counts import require_count
from zgollum._util.progress import progress_bar
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.blinding import Blinding, named
from zgollum.inference.labels import described
from zgollum.inference.levels import ONE_SIGMA, threshold
from zgollum.inference.losses import Fit, minimised, one_poi
from zgollum.inference.notes import Notes
from zgollum.inference.result import Numbers, Result, since_format_2
from zgollum.inference.scan_toys import p_values
from zgollum.inference.simulation_error import with_simulation
from zgollum.inference.table import Table
from zgollum.inference.wilks import warn_of_wilks
from zgollum.likelihood.minimising.profile import LowerMinimumError
from zgollum.losses import LossLike, likelihood_of

# By default a scan ends where the profile of each parameter has risen this far.
_REACH = 10.0


class ScanResult(Result):
    """The result of `scan`.

    `values` has the grid of each parameter. `q`, which is -2 ln of the profile likelihood
    ratio, has an index for each; it is NaN where a fit failed. `total_best` and `total_q` are
    those of the joint likelihood with the finite simulation.

    With `toys`, `p_values` has for each point the share of its toys whose q is at least the data's,
    and `contours` are drawn from those. They belong to `total`, if there is one.
    """

    kind: Literal["scan"] = "scan"
    parameters: tuple[str, ...]
    best: Numbers
    values: tuple[Numbers, ...]
    q: Numbers | tuple[Numbers, ...]
    total_best: Numbers | None = since_format_2(None)
    total_q: Numbers | tuple[Numbers, ...] | None = since_format_2(None)
    # The POIs whose values have a secret offset.
    blinded: tuple[str, ...] = since_format_2(())
    toys: int = since_format_2(0)
    p_values: Numbers | tuple[Numbers, ...] | None = since_format_2(None)

    @property
    def total(self) -> "ScanResult | None":
        """The scan with the finite simulation, if it was asked for, as a result of its own."""
        update = {"best": self.total_best, "q": self.total_q, "total_best": None, "total_q": None}
        return self.model_copy(update=update) if self.total_q else None

    @property
    def calibrated_q(self) -> np.ndarray:
        """`q`; or with toys, the values that Wilks's theorem would give the same p-values."""
        if self.p_values is None or self.total_q:
            return np.array(self.q)
        # No toy beyond the data means less than one.
        beyond = np.maximum(self.q, chdtri(len(self.parameters), 0.5 / self.toys))
        p = np.array(self.p_values)
        return np.where(p == 0, beyond, chdtri(len(self.parameters), p))

    def contours(self, level: float = ONE_SIGMA) -> list[np.ndarray]:
        """Return the border of a confidence region in two parameters, as arrays of (x, y)."""
        from contourpy import contour_generator

        if len(self.parameters) != 2:
            raise InputError("contours need a scan in two parameters")
        # The root of q is nearly linear between grid points, where q itself is not.
        grid = contour_generator(
            self.values[0], self.values[1], np.ma.masked_invalid(np.sqrt(self.calibrated_q)).T
        )
        return [np.asarray(line) for line in grid.lines(threshold(level, 2) ** 0.5)]

    def _tables(self) -> list[Table]:
        if total := self.total:
            return [total._table(" with the finite simulation"), self._table(" without it")]  # noqa: SLF001
        return [self._table("")]

    def _table(self, which: str) -> Table:
        best = ", ".join(
            f"{named(n, self.blinded)} = {v:.4g}"
            for n, v in zip(self.parameters, self.best, strict=True)
        )
        title, q = f"Profile scan{which}, with its minimum at {best}", np.array(self.q)
        with_toys = self.p_values is not None and not self.total_q
        title += f", and {self.toys} toys a point" * with_toys
        if len(self.parameters) == 1:
            columns = [*self.values, q.round(4), *[self.p_values] * with_toys]
            header = [*self.parameters, "q", *["p-value"] * with_toys]
            return Table(title, header, list(zip(*columns, strict=True)))
        lines = self.contours() if min(q.shape) > 1 else []
        border = np.concatenate([np.zeros((0, 2)), *lines]).T
        rows = [
            (name, len(grid), (grid[0], grid[-1]), (own.min(), own.max()) if lines else None)
            for name, grid, own in zip(self.parameters, self.values, border, strict=True)
        ]
        return Table(title, ("parameter", "points", "range", "68 % contour, within it"), rows)


def scan(
    loss: LossLike,
    parameters: Any = None,
    values: Any = None,
    *,
    points: int = 21,
    simulation_uncertainty: bool = False,
    toys: int = 0,
    seed: int = 0,
    cluster: Any = None,
    processes: int | None = None,
    progress: bool = True,
) -> ScanResult:
    """Profile the likelihood over a grid in one or two parameters.

    Parameters
    ----------
    parameters
        One name or two. The default is the POI, or the POIs if there are two.
    values
        The grid of the parameter, or a pair of grids. The default reaches a little beyond
        three standard deviations, with `points` values for each parameter.
    simulation_uncertainty
        Also scan the joint likelihood with the finite simulation, which gives `total`.
    toys
        How many toys to fit at each point, for p-values that hold where Wilks's theorem does not.
        They are drawn with the other parameters that fit the data best there.
    cluster, processes
        Where the toys run, as for `neyman`.
    """
    require_count("toys", toys, 0)
    require_count("seed", seed, 0)
    tests = partial(p_values, toys=toys, seed=seed, cluster=cluster, processes=processes)
    with (blinding := Blinding(likelihood_of(loss) if toys else loss)).discreet():
        options = points, simulation_uncertainty, progress, tests if toys else None
        found = _scan(blinding, parameters, values, *options)
    return found.model_copy(update={"toys": toys})


def _scan(
    blinding: Blinding,
    parameters: Any,
    values: Any,
    points: int,
    simulation_uncertainty: bool,
    progress: bool,
    tests: Callable[..., np.ndarray] | None,
) -> ScanResult:
    likelihood, notes = blinding.likelihood, Notes()
    if parameters is None:
        pois = likelihood.pois
        parameters = pois if len(pois) == 2 else likelihood.names[one_poi(likelihood, None)]
    listed = list(parameters) if isinstance(parameters, list | tuple) else [parameters]
    fitted = minimised(likelihood)
    index = [fitted.problem.index(parameter) for parameter in listed]
    if not 1 <= len(set(index)) == len(index) <= 2 or points < 2:
        raise InputError("a scan takes one parameter or two different ones, and two points or more")
    if not fitted.problem.free[index].all():
        raise InputError("a fixed parameter cannot be scanned; let it float")
    joint = with_simulation(fitted) if simulation_uncertainty else None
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
