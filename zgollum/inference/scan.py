"""Profile likelihood scans, and the unbinned one beside its binned reference."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zgollum._util.counts import require_count
from zgollum._util.progress import progress_bar
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.hypotests.ensemble import tail
from zgollum.inference.shared import Fit, Fits, Notes, Question, minimised, warn_of_wilks
from zgollum.inference.shared.refitting import Hypothesis, Outcomes, Refitter, ToyTest
from zgollum.likelihood.minimising.profile import LowerMinimumError
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike, likelihood_of
from zgollum.results.scan import ComparisonResult, ScanResult, Side

# By default a scan ends where the profile of each parameter has risen this far.
_REACH = 10.0
# No toys are drawn where the data's q is above this, and the p-value is given as zero.
_HOPELESS = 20.0
# All parameters at each point of a grid whose fit converged.
_Points = dict[tuple[int, ...], np.ndarray]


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
    # The p-values of toys depend on the true values, so no offset can hide those.
    question = Question(ScanResult, likelihood_of(loss) if toys else loss)
    likelihood, p_values = question.likelihood, None

    def profiled(of: Fit) -> Any:
        nonlocal p_values
        q, at = of.settled(lambda: _profile(of, index, grids, progress))
        if failed := int(np.isnan(q).sum()):
            message = f"the fit failed at {failed} of {q.size} points, where q is NaN"
            question.warn(FitWarning, message)
        question.about(of, [of.best.theta, *(theta for k, theta in at.items() if q[k] < 4)])
        if toys and of is widest:
            test = _Test(of.problem.outline(), int(seed), index)
            refitter = Refitter(likelihood, cluster, processes, progress)
            p_values = _p_values(refitter, test, toys, q, at, question).tolist()
        return q.tolist()

    with question.discreet():
        index, fits = _scanned(likelihood, parameters, points), Fits(minimised(likelihood))
        # The statistical part is that of the data's own likelihood, as in `impacts`.
        fitted = fits.plain if statistical else fits.given
        widest = fits.required_joint() if simulation_uncertainty else fits.given
        joint = None if widest is fitted else widest
        grids = widest.settled(lambda: _grids(widest, index, values, points))
        if values is not None:
            grids = list(map(question.true_values, index, grids))
        q = profiled(fitted)
        if not toys:
            warn_of_wilks(question, fitted, index)
        question.about_sparse_simulation(widest.problem)
        total_q, total_best = None, None
        if joint:
            total_q, total_best = profiled(joint), joint.best.theta[index].tolist()
        statistical_q, intervals = None, {}
        if statistical:
            held = [i for i in likelihood.constrained if i not in index]
            alone = minimised(replace(fitted.problem.fixing(held), start=fitted.best.theta))
            statistical_q = profiled(alone)
            if len(index) == 1 and not toys:
                intervals = _intervals(index[0], q=fitted, total_q=joint, statistical_q=alone)
    return question.answer(
        parameters=[likelihood.names[i] for i in index],
        best=fitted.best.theta[index].tolist(),
        values=[grid.tolist() for grid in grids],
        q=q,
        total_best=total_best,
        total_q=total_q,
        toys=toys,
        p_values=p_values,
        statistical_q=statistical_q,
        intervals=intervals,
    )


def _scanned(likelihood: Likelihood, parameters: Any, points: int) -> list[int]:
    if parameters is None:
        pois = likelihood.pois
        parameters = pois if len(pois) == 2 else likelihood.names[likelihood.one_poi(None)]
    listed = parameters if isinstance(parameters, list | tuple) else [parameters]
    index = [likelihood.index(parameter) for parameter in listed]
    if not 1 <= len(set(index)) == len(index) <= 2 or points < 2:
        raise InputError("a scan takes one parameter or two different ones, and two points or more")
    if not likelihood.free[index].all():
        raise InputError("a fixed parameter cannot be scanned; let it float")
    return index


def _intervals(index: int, **curves: Fit | None) -> dict[str, tuple[float, float]]:
    found = {}
    for name, own in curves.items():
        with contextlib.suppress(FitError):
            if own and len(pieces := own.pieces(index, 1)) == 1:
                found[name] = pieces[0]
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
) -> tuple[np.ndarray, _Points]:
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


@dataclass(eq=False)
class _Test(ToyTest):
    """Each toy's q at its truth. All points have the same random numbers."""

    index: list[int]

    def generator(self, theta: np.ndarray, number: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))

    def measure(self, toy: Likelihood, at: Hypothesis) -> list[float]:
        fitted = minimised(toy)
        return [fitted.settled(lambda: fitted.profile(*self.index).q(*at.theta[self.index]))]

    def run(self, batch: tuple[Hypothesis, range]) -> Outcomes:
        try:
            return super().run(batch)
        except InputError:
            return {}  # The prediction is negative there.


def _p_values(
    refitter: Refitter, test: _Test, toys: int, q: np.ndarray, fits: _Points, notes: Notes
) -> np.ndarray:
    """Return them on the grid of `q`, given the data's `fits` at its points."""
    places, found = [at for at in fits if q[at] < _HOPELESS], np.where(np.isnan(q), np.nan, 0)
    drawn = refitter.run(test, [Hypothesis(fits[at]) for at in places], range(toys))
    for at, own in zip(places, drawn, strict=True):
        found[at] = tail(np.ravel(list(own.values())), q[at]) if own else np.nan
    if failed := toys * len(places) - sum(map(len, drawn)):
        notes.warn(
            FitWarning,
            f"{failed} of {toys * len(places)} toys could not be drawn or fitted and are left out, "
            "which can bias the p-values; bound or fix weak parameters",
        )
    return found


def compare(unbinned: LossLike, binned: LossLike, poi: Any = None) -> ComparisonResult:
    """Compare two losses of the same data, such as `model.asimov()` with `binned=True`.

    Parameters
    ----------
    unbinned
        The unbinned loss.
    binned
        The loss of the same data, made with `binned`.
    poi
        The parameter, if the analysis has several POIs.

    Returns
    -------
    ComparisonResult
        The interval, significance and scan of each.

    Raises
    ------
    InputError
        If the losses are in the wrong order, or the POI is unknown or unnamed.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> result = zgollum.compare(model.asimov(), model.asimov(binned=2.0))
    >>> result.gain > 0
    True
    """
    question = Question(ComparisonResult, unbinned)
    first, second = question.likelihood, likelihood_of(binned)
    if first.in_bins or (second.regions and not second.in_bins):
        raise InputError("compare takes the unbinned loss first, then one made with binned=True")
    name = first.names[first.one_poi(poi)]
    scans = [scan(own, name, progress=False) for own in (first, second)]
    question.keep(*scans[0].warnings, *scans[1].warnings)
    sides = [_side(question, first, name, scans[0]), _side(question, second, name, scans[1])]
    widths = [side.interval[1] - side.interval[0] for side in sides]
    gain = 1 - widths[0] / widths[1]
    return question.answer(poi=name, unbinned=sides[0], binned=sides[1], gain=gain)


def _side(question: Question, likelihood: Likelihood, name: str, scanned: ScanResult) -> Side:
    fitted = minimised(likelihood)
    index = fitted.problem.index(name)
    # A negative rate is no signal, but a negative coefficient is as much an effect as a positive.
    signed = any(
        name in own.renamed(dict.fromkeys(own.analysis.coefficients))
        for own in likelihood.predictions
    )

    def measure() -> Side:
        value, profile = fitted.best.theta[index], fitted.profile(index)
        allowed = fitted.problem.lower[index] <= 0
        seen = value > 0 or signed
        return Side(
            value=value,
            interval=fitted.interval(index, 1, profile),
            significance=(np.sqrt(profile.q(0)) if seen else 0.0) if allowed else None,
            scan=scanned,
        )

    side = fitted.settled(measure)
    if side.significance:
        question.about(fitted, [fitted.profile(index).at(0).theta])
    return side
