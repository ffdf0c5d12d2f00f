"""The search for further minima, which squares and roots of parameters bring.

It follows the valley of each such parameter outwards, and descends wherever that falls again.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from zgollum.kernel.loops import ROUGH
from zgollum.likelihood.minimising.newton import local_minimum, newton, newton_step
from zgollum.likelihood.minimising.problem import Minimum, Problem

# Each step along a valley is this much further out, up to so many standard deviations.
_GROWTH, _SIGMAS = 1.5, 3e3
# A bounded range is crossed in no fewer steps, and an open one followed at least so far.
_LEAST_STEPS, _LEAST_REACH = 16, 30.0
# The size of a problem, times the parameters to follow, from which its sketch is searched.
_SKETCH_FROM = 10_000_000
_MOST_MINIMA, _MOST_SEARCHES = 8, 4
# A minimum that is higher than the lowest by this much is no start of a further search.
_SEARCHED_FROM = 12.0
# A minimum of the sketch is looked for in the problem, unless that is this much higher there.
_HOPELESS = 1000.0


def minimise(problem: Problem) -> Minimum:
    return minima(problem)[0]


def minima(problem: Problem, starts: Sequence[np.ndarray] | None = None) -> list[Minimum]:
    """Return the distinct minima, the lowest first. Known `starts` take the place of a search."""
    found = [local_minimum(problem)]
    if starts is not None:
        return ordered([*found, *(_descend(problem, start) for start in starts)])
    # Steps grow with the distance, so each minimum's neighbours are looked for from there.
    searched: list[Minimum] = []
    while len(searched) < _MOST_SEARCHES and np.isfinite(found[0].value):
        low = (own for own in found if own.value < found[0].value + _SEARCHED_FROM)
        if not (new := next((own for own in low if not any(own is s for s in searched)), None)):
            break
        searched.append(new)
        found = ordered([*found, *others(problem, new, found)])
    return found


@np.errstate(all="ignore")
def others(
    problem: Problem, best: Minimum, known: Sequence[Minimum] = (), *, quickly: bool = False
) -> list[Minimum]:
    """Return what a search from one minimum finds. That may be among the `known` ones."""
    if not (index := [i for i in problem.searched if problem.free[i]]):
        return []
    sketched = quickly or problem.size * len(index) > _SKETCH_FROM
    stand_in = problem.sketch(best.theta) if sketched else problem
    centre = Minimum(**vars(stand_in.function(best.theta, ROUGH)), converged=True, edm=0)
    dips = [dip for i in index for side in (-1, 1) for dip in _dips(stand_in, centre, i, side)]
    starts = [theta for _, theta in sorted(dips, key=lambda dip: dip[0])[: 2 * _MOST_MINIMA]]
    if sketched and starts:
        found = ordered([_descend(stand_in, start) for start in [best.theta, *starts]])
        home = _descend(stand_in, best.theta)
        starts = [
            own.theta
            for own in found
            if not _same(own, home)
            and problem.function(own.theta, 0).value < best.value + _HOPELESS
        ]
    return [
        _descend(problem, start) for start in starts if not (sketched and _is_near(start, known))
    ]


def _is_near(theta: np.ndarray, known: Sequence[Minimum]) -> bool:
    steps = ((theta - own.theta, own) for own in known)
    return any(
        abs(step @ own.hessian @ step) + abs(own.gradient @ step) < 0.01 for step, own in steps
    )


def ordered(found: list[Minimum]) -> list[Minimum]:
    """Return each converged one once, the lowest first; of two that tie, the earlier."""
    kept: list[Minimum] = []
    for one in (one for one in found if one.converged):
        if not any(_same(one, other) for other in kept):
            kept.append(one)
    lowest = min((one.value for one in kept), default=0)
    return sorted(kept, key=lambda one: max(one.value - lowest, 1e-5))[:_MOST_MINIMA] or found[:1]


def _same(a: Minimum, b: Minimum) -> bool:
    # In a flat direction any two points are one minimum.
    return _is_near(a.theta, [b]) and _is_near(b.theta, [a])


def _descend(problem: Problem, start: np.ndarray) -> Minimum:
    return newton(problem, problem.function(start, 2), exact=True)


def _dips(
    problem: Problem, centre: Minimum, i: int, side: int
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the value and the point wherever the profile of one parameter stops falling."""
    held, theta, last, dip = problem.fixing([i]), centre.theta, centre.value, None
    for value in _path(problem, centre, i, side):
        here = problem.function(np.where(np.arange(len(theta)) == i, value, theta), ROUGH)
        if not here.finite:
            theta = centre.theta
            continue
        # One step of the others tells the profile's value and slope well enough.
        step, gain, _ = newton_step(held, here)
        if not np.isfinite(gain + step.sum()):
            theta = centre.theta
            continue
        theta, slope = problem.clip(here.theta + step), here.gradient[i] + here.hessian[i] @ step
        if side * slope < -1e-9 * abs(here.gradient[i]) - 1e-12 or here.value - gain < last - 1e-3:
            dip = here.value - gain, here.theta
        elif dip:
            yield dip
            dip = None
        last = here.value - gain
    if dip:
        yield dip


def _path(problem: Problem, centre: Minimum, i: int, side: int) -> Iterator[float]:
    bound, start = (problem.upper if side > 0 else problem.lower)[i], centre.theta[i]
    longest = (problem.upper[i] - problem.lower[i]) / _LEAST_STEPS
    curvature = abs(centre.hessian[i, i])
    sigma = min(curvature**-0.5 if curvature > 1e-12 else 1.0, longest, max(abs(start), 1))
    end = abs(bound - start) if np.isfinite(bound) else max(_SIGMAS * sigma, _LEAST_REACH)
    distance = max(sigma, 1e-6 * end)
    while distance < end:
        yield start + side * distance
        distance = min(distance * _GROWTH, distance + longest)
    if np.isfinite(bound) and end > 0:
        yield bound
