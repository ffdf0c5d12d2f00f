"""A bounded, damped Newton method, with Minuit behind it."""

from dataclasses import replace

import numpy as np

from zgollum.kernel.loops import ROUGH
from zgollum.likelihood.minimising.problem import Evaluation, Minimum, Problem

# With more parameters than this, a Hessian costs more than the steps that it saves.
MANY_PARAMETERS = 20
_MAX_STEPS, _MAX_HALVINGS, _MAX_CHEAP_STEPS = 100, 30, 12
# In units where the Hessian's diagonal is 1, less curvature than this counts as none.
_FLAT = 1e-9


def local_minimum(problem: Problem) -> Minimum:
    """Find a minimum from the problem's start, which may be far off or impossible."""
    starts = [problem.clip(problem.start)]
    nominal = np.where(problem.free, problem.clip(problem.nominal), starts[0])
    if not np.array_equal(nominal, starts[0]):
        # Far from the base points a learned likelihood can have minima of its own.
        starts.append(nominal)
        values = np.nan_to_num([problem.function(start, 0).value for start in starts], nan=np.inf)
        starts = [starts[i] for i in np.argsort(values, kind="stable")]
    if len(nominal) > MANY_PARAMETERS:
        starts[0] = newton(problem, problem.function(starts[0], ROUGH), exact=False).theta
    best = descend(problem, starts[0])
    for start in [] if best.converged else starts[1:]:
        best = _better(best, descend(problem, start))
    for start in _other_basins(problem, best):
        best = _better(best, newton(problem, problem.function(start, 2), exact=True))
    return best


def descend(problem: Problem, start: np.ndarray, hessian: np.ndarray | None = None) -> Minimum:
    """Find the nearest minimum. With a `hessian` from nearby, it tries to do without new ones."""
    if hessian is not None:
        first = replace(problem.function(start, 1), hessian=hessian)
        if (found := newton(problem, first, exact=False)).converged:
            return found
        start = found.theta
    found = newton(problem, problem.function(start, 2), exact=True)
    return found if found.converged else _better(found, _minuit(problem, found.theta))


def _better(first: Minimum, second: Minimum) -> Minimum:
    if not np.isfinite([first.value, second.value]).all():
        return second if np.isfinite(second.value) else first
    if abs(first.value - second.value) > 1e-5:
        return first if first.value < second.value else second
    return second if second.converged and not first.converged else first


def _other_basins(problem: Problem, best: Minimum) -> list[np.ndarray]:
    """Return starts across the range of each nuisance that only varies to one side.

    Its effect grows from nothing at its bound, so the bound and the inside can both be minima.
    """
    starts = []
    one_sided = (problem.nominal == problem.lower) | (problem.nominal == problem.upper)
    for i in np.flatnonzero(problem.free & one_sided & np.isfinite(problem.upper - problem.lower)):
        span = problem.lower[i] + problem.upper[i] - 2 * problem.nominal[i]
        on_bound = best.theta[i] == problem.nominal[i]
        # One that the data hold many standard deviations from the bound has no rival there.
        if on_bound or (best.theta[i] - problem.nominal[i]) ** 2 * best.hessian[i, i] < 25:
            starts.append(best.theta.copy())
            starts[-1][i] = problem.nominal[i] + (span / 2 if on_bound else 0)
    return starts


def newton(problem: Problem, here: Evaluation, *, exact: bool) -> Minimum:
    edm = np.inf
    for _ in range(_MAX_STEPS if exact else _MAX_CHEAP_STEPS):
        if not here.finite:
            break
        step, edm, convex = newton_step(problem, here)
        if edm < problem.tolerance and convex:
            return Minimum(**vars(here), converged=True, edm=edm)
        there = _search(problem, here, step, 2 if exact else 1)
        if there is None:
            # Rounding hides a gain this small.
            return Minimum(**vars(here), converged=edm < 1e3 * problem.tolerance, edm=edm)
        here = there if exact else _with_updated_hessian(here, there)
    return Minimum(**vars(here), converged=False, edm=edm)


def newton_step(problem: Problem, here: Evaluation) -> tuple[np.ndarray, float, bool]:
    """Return a step that stays within the bounds, its expected gain, and whether it is convex."""
    try:
        return _step(problem, here)
    except np.linalg.LinAlgError:
        # Far from any minimum, a Hessian can be too lopsided to solve.
        return np.zeros(len(here.theta)), np.inf, False


def _step(problem: Problem, here: Evaluation) -> tuple[np.ndarray, float, bool]:
    theta, gradient = here.theta, here.gradient
    down, up = problem.lower - theta, problem.upper - theta
    index = np.flatnonzero(
        problem.free & ~((down >= 0) & (gradient > 0)) & ~((up <= 0) & (gradient < 0))
    )
    step = np.zeros(len(theta))
    if not index.size:
        return step, 0.0, True
    hessian = here.hessian[index][:, index]
    scale = np.sqrt(np.abs(hessian.diagonal()))
    scale[scale < 1e-8] = 1.0
    hessian, slope = hessian / np.outer(scale, scale), gradient[index] / scale
    low, high = down[index] * scale, up[index] * scale
    move, escape = solve_positive(hessian, -slope), None
    if move is None:
        curvatures, axes = np.linalg.eigh(hessian)
        hessian = (axes * np.maximum(np.abs(curvatures), 1e-6)) @ axes.T
        move = np.linalg.solve(hessian, -slope)
        escape = axes[:, 0] if curvatures[0] < -_FLAT else None
    if np.any(move < low) or np.any(move > high):
        move = _bounded_move(hessian, slope, low, high)
    edm = -float(slope @ move + move @ hessian @ move / 2)
    if escape is not None and edm < 0.1:
        # On a saddle the gradient shows no way down; the negative curvature does.
        options = [np.clip(move + sign * escape, low, high) for sign in (1, -1)]
        true = here.hessian[index][:, index] / np.outer(scale, scale)
        move = min([move, *options], key=lambda m: slope @ m + m @ true @ m / 2)
        if not any(move is option for option in options):
            escape = None
    step[index] = move / scale
    step[index] = np.where(move <= low, down[index], np.where(move >= high, up[index], step[index]))
    return step, edm, escape is None


def solve_positive(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray | None:
    """Solve a linear system, or return None if its matrix is not positive definite."""
    try:
        positive = np.isfinite(np.linalg.cholesky(matrix)[-1, -1])
        return np.linalg.solve(matrix, vector) if positive else None
    except np.linalg.LinAlgError:
        return None


def _bounded_move(
    hessian: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Minimise a convex quadratic in a box, by the active-set method."""
    move, held = np.zeros(len(slope)), np.zeros(len(slope), bool)
    for _ in range(4 * len(slope) + 4):
        force, change = slope + hessian @ move, np.zeros(len(slope))
        change[~held] = np.linalg.solve(hessian[~held][:, ~held], -force[~held])
        wall = np.where(change > 0, high, low)
        room = np.divide(wall - move, change, out=np.full(len(slope), np.inf), where=change != 0)
        if (first := int(room.argmin())) >= 0 and room[first] < 1:
            move += max(room[first], 0) * change
            move[first], held[first] = wall[first], True
            continue
        move += change
        force = slope + hessian @ move
        inward = np.where(held, np.where(move <= low, -force, force), 0)
        if inward.max() <= 1e-12:
            break
        held[inward.argmax()] = False
    return move


def _search(problem: Problem, here: Evaluation, step: np.ndarray, order: int) -> Evaluation | None:
    """Shorten the step until it descends."""
    slope = min(float(here.gradient @ step), 0.0)
    for halvings in range(_MAX_HALVINGS):
        length = 0.5**halvings
        theta = problem.clip(here.theta + length * step)
        # A full step to a bound must land on it exactly.
        for bound in (problem.lower, problem.upper):
            theta = np.where(length * step == bound - here.theta, bound, theta)
        there = problem.function(theta, 0 if halvings else order)
        if there.finite and there.value < here.value + 1e-4 * length * slope:
            return problem.function(theta, order) if halvings else there
    return None


def _with_updated_hessian(here: Evaluation, there: Evaluation) -> Evaluation:
    """Carry the Hessian along a step, by the BFGS formula."""
    step, change = there.theta - here.theta, there.gradient - here.gradient
    pushed, hessian = here.hessian @ step, here.hessian
    if step @ change > 0 and step @ pushed > 0:
        hessian = hessian + np.outer(change, change) / (step @ change)
        hessian -= np.outer(pushed, pushed) / (step @ pushed)
    return replace(there, hessian=hessian)


def _minuit(problem: Problem, start: np.ndarray) -> Minimum:
    from iminuit import Minuit

    def value(theta: np.ndarray) -> float:
        found = problem.function(np.array(theta), 0).value
        return found if np.isfinite(found) else 1e30

    minuit = Minuit(value, start)
    minuit.errordef, minuit.tol = Minuit.LIKELIHOOD, 0.01
    minuit.limits = list(zip(problem.lower, problem.upper, strict=True))
    minuit.fixed = [not free for free in problem.free]
    minuit.migrad()
    assert minuit.fmin is not None
    theta = np.where(problem.free, problem.clip(np.array(minuit.values)), start)
    end = problem.function(theta, 2)
    converged = minuit.valid and bool(np.isfinite(end.value))
    return Minimum(**vars(end), converged=converged, edm=minuit.fmin.edm, method="minuit")
