"""Profile likelihood scans in one and two parameters."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import chdtri

from zgollum._util.counts import require_count
from zgollum._util.progress import progress_bar
from zgollum._util.text import decimal_places
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.blinding import Blinding
from zgollum.inference.cells import Name, Rounded, Span, Words
from zgollum.inference.labels import described
from zgollum.inference.levels import ONE_SIGMA, threshold
from zgollum.inference.losses import Fit, minimised, one_poi
from zgollum.inference.measurement import Measurement
from zgollum.inference.notes import Notes
from zgollum.inference.result import ByName, Interval, Numbers, Result, since_format_2
from zgollum.inference.scan_toys import p_values
from zgollum.inference.simulation_error import with_simulation
from zgollum.inference.table import Table
from zgollum.inference.wilks import warn_of_wilks
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.profile import LowerMinimumError
from zgollum.losses import LossLike, likelihood_of

# By default a scan ends where the profile of each parameter has risen this far.
_REACH = 10.0


class ScanResult(Result):
    """The result of `scan`.

    Attributes
    ----------
    parameters
        The one or two names.
    best
        Their values at the minimum.
    values
        The grid of each.
    q
        -2 ln of the profile likelihood ratio, with an index for each parameter; NaN where a fit
        failed.
    total_best, total_q
        Those of the joint likelihood with the finite simulation.
    blinded
        The POIs whose values have a secret offset.
    toys
        How many were fitted at each point.
    p_values
        For each point, the share of its toys whose q is at least the data's. `contours` are then
        drawn from these. They belong to `total`, if there is one.
    statistical_q
        `q` with the constrained nuisances held at their best values.
    intervals
        With `statistical_q`, in one parameter and without toys: where `q`, `total_q` and
        `statistical_q`, by these names, are below 1. One that has gaps, or whose ends cannot be
        found, is left out.

    Examples
    --------
    >>> result = zgollum.scan(model.asimov(binned=True), "mu", [0.5, 1, 1.5])
    >>> result.values, round(result.q[1], 3)
    (((0.5, 1.0, 1.5),), 0.0)
    """

    kind: Literal["scan"] = "scan"
    parameters: tuple[str, ...]
    best: Numbers
    values: tuple[Numbers, ...]
    q: Numbers | tuple[Numbers, ...]
    total_best: Numbers | None = since_format_2(None)
    total_q: Numbers | tuple[Numbers, ...] | None = since_format_2(None)
    blinded: tuple[str, ...] = since_format_2(())
    toys: int = since_format_2(0)
    p_values: Numbers | tuple[Numbers, ...] | None = since_format_2(None)
    statistical_q: Numbers | tuple[Numbers, ...] | None = since_format_2(None)
    intervals: ByName[Interval] = since_format_2({})

    @property
    def total(self) -> "ScanResult | None":
        """The scan with the finite simulation, if it was asked for, as a result of its own."""
        update = {"best": self.total_best, "q": self.total_q, "total_best": None, "total_q": None}
        own = {"q": self.intervals["total_q"]} if "total_q" in self.intervals else {}
        rest = {"statistical_q": None, "intervals": own}
        return self.model_copy(update=update | rest) if self.total_q else None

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
        """Return the border of a confidence region in two parameters, as arrays of (x, y).

        Parameters
        ----------
        level
            The confidence level, between 0 and 1.

        Returns
        -------
        list of numpy.ndarray
            One array for each line of the border.

        Raises
        ------
        InputError
            If the scan is in one parameter.

        Examples
        --------
        >>> result = zgollum.scan(model.asimov(binned=True), ["mu", "top_rate"], points=5)
        >>> result.contours(0.95)[0].shape[1]
        2
        """
        from contourpy import contour_generator

        if len(self.parameters) != 2:
            raise InputError("contours need a scan in two parameters")
        # The root of q is nearly linear between grid points, where q itself is not.
        grid = contour_generator(
            self.values[0], self.values[1], np.ma.masked_invalid(np.sqrt(self.calibrated_q)).T
        )
        return [np.asarray(line) for line in grid.lines(threshold(level, 2) ** 0.5)]

    def _answer(self) -> list[Words]:
        own, which = self.total or self, ", with the finite simulation" * bool(self.total_q)
        lines = [Words(f"Profile scan of the {self._data}{which}; its minimum is at")]
        for name, best, grid in zip(self.parameters, own.best, self.values, strict=True):
            named = self._named("parameters", name)
            if interval := own.intervals.get("q"):
                lines.append(Measurement(named, best, [interval]).line())
            else:
                unit = [" ", Name.of_unit(named.unit)] if named.unit else []
                value = Rounded(best, _places(grid) if grid[1:] else None)
                lines.append(Words(named.name, named.remark, " = ", value, *unit))
        return lines

    def _tables(self) -> list[Table]:
        total = self.total
        curves = {"with the finite simulation": total, "without it": self} if total else {"": self}
        if self.statistical_q:
            update = {"q": self.statistical_q, "p_values": None}
            curves["statistical only"] = self.model_copy(update=update)
        title = "Profile scan" + f", with {self.toys} toys a point" * bool(self.toys)
        names = [self._named("parameters", name) for name in self.parameters]
        if len(names) == 1:
            columns = {f"q, {k}" if k else "q": own.q for k, own in curves.items()}
            cells = [[Rounded(x, _places(self.values[0])) for x in self.values[0]]]
            cells += [[Rounded(q, 2) for q in np.ravel(own)] for own in columns.values()]
            if self.p_values is not None:
                cells.append([Rounded.to_digits(p) for p in np.ravel(self.p_values)])
            header = [*names, *columns, *["p-value"] * (self.p_values is not None)]
            return [Table(title, header, list(zip(*cells, strict=True)), "scan")]
        rows: list[list[object]] = [
            [name, len(grid), Span([(grid[0], grid[-1])], _places(grid))]
            for name, grid in zip(names, self.values, strict=True)
        ]
        for own in curves.values():
            lines = own.contours() if min(map(len, self.values)) > 1 else []
            border = np.concatenate([np.zeros((0, 2)), *lines]).T
            for row, x, grid in zip(rows, border, self.values, strict=True):
                row.append(Span([(x.min(), x.max()) if lines else None], _places(grid)))
        contours = (f"68 % contour, {k or 'within the range'}" for k in curves)
        return [Table(title, ("parameter", "points", "range", *contours), rows, "scan")]


def _places(grid: Sequence[float]) -> int | None:
    """Return the decimal places that tell the values of a grid well apart."""
    return decimal_places(np.diff(np.unique(grid)).min(initial=np.inf) / 3)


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
