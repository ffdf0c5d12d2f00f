"""Bins whose expected events are known only through a finite simulation.

Each process in each bin is a second Poisson measurement: `plus` simulated events of the weight
`unit`, less `minus` such events, beside an `exact` part. With f the process's factor at the
present parameters, profiling all of their true means leaves one number t for the bin:

    -ln L = max over t of  n ln(1 - t) + sum over processes of
            plus ln(1 + unit f t) + minus ln(1 - unit f t) + exact f t

(Barlow and Beeston, Comput. Phys. Commun. 77 (1993) 219). No logarithm's argument may be negative
even where `plus` is zero, which is how a process without a simulated event can still be there.
"""

import numpy as np

from zgollum._util.compiling import compiled
from zgollum.kernel.loops import add_term_derivatives, fill_block, monomial

UNIT, PLUS, MINUS, EXACT = range(4)
# What holds t, if not a process: nothing, or the limit of 1 that an empty bin reaches.
INSIDE, AT_ONE = -1, -2


@compiled
def _slopes(n: float, own: np.ndarray, f: np.ndarray, t: float) -> tuple[float, float]:
    """Return the first and second derivatives by t."""
    first, second = (-n / (1 - t), -n / (1 - t) ** 2) if n > 0 else (0.0, 0.0)
    for p in range(len(f)):
        first += own[p, EXACT] * f[p]
        for count, weight in ((own[p, PLUS], own[p, UNIT]), (own[p, MINUS], -own[p, UNIT])):
            if count > 0:
                part = weight * f[p] / (1 + weight * f[p] * t)
                first, second = first + count * part, second - count * part * part
    return first, second


@compiled
def solve(n: float, own: np.ndarray, f: np.ndarray) -> tuple[float, int]:
    """Return t, and what holds it: a process without simulated events, `AT_ONE` or `INSIDE`."""
    low, high, holds_low, holds_high = -np.inf, 1.0, INSIDE, INSIDE if n > 0 else AT_ONE
    for p in range(len(f)):
        for side in (PLUS, MINUS):
            weight = own[p, UNIT] * f[p] * (1 if side == PLUS else -1)
            holder = INSIDE if own[p, side] > 0 else p
            if weight == 0 or (side == MINUS and holder == p):
                continue
            wall = -1 / weight
            if weight > 0 and (wall > low or (wall == low and holder == INSIDE)):
                low, holds_low = wall, holder
            if weight < 0 and (wall < high or (wall == high and holder == INSIDE)):
                high, holds_high = wall, holder
    if holds_high != INSIDE and _slopes(n, own, f, high)[0] >= 0:
        return high, holds_high
    if holds_low != INSIDE and _slopes(n, own, f, low)[0] <= 0:
        return low, holds_low
    if low == -np.inf and _slopes(n, own, f, -1e100)[0] <= 0:
        return -np.inf, INSIDE
    t = 0.0
    for _ in range(400):
        first, second = _slopes(n, own, f, t)
        low, high = (t, high) if first > 0 else (low, t)
        step = -first / second
        if first == 0 or (abs(step * first) < 1e-22 and low <= t + step <= high):
            return t + (step if first else 0.0), INSIDE
        following = t + step if low < t + step < high else (low + high) / 2
        if not low < following < high:
            break
        t = following
    return t, INSIDE


@compiled
def add_bins(
    rows: np.ndarray,
    count: np.ndarray,
    simulated: np.ndarray,
    start: int,
    stop: int,
    starts: np.ndarray,
    factors: np.ndarray,
    is_summed: np.ndarray,
    variables: np.ndarray,
    order: int,
    total: np.ndarray,
) -> None:
    """Add to `total`, as the kernel does. The `rows` have equal fractions."""
    processes, width, slots = len(starts) - 1, len(variables), len(factors)
    hessian, gradient = total[:width], total[width]
    terms, strengths = np.empty(slots), np.zeros(factors.shape)
    for slot in range(slots):
        terms[slot] = monomial(factors[slot], variables, -1, -1)
        for i in range(factors.shape[1]):
            strengths[slot, i] = monomial(factors[slot], variables, i, -1)
    shape, f, moments = np.empty(processes), np.empty(processes), np.zeros(slots)
    # Derivatives by the variables: of a process's factor, of the slope in t, and of t itself.
    row, mixed, moved = np.zeros(width), np.zeros(width), np.zeros(width)
    # The derivative of ln S by each slot's term.
    slopes, summed = np.empty(slots), is_summed[factors[:, 0]]
    parts = np.zeros((processes + 1, stop - start))
    inverse_sums = np.zeros(parts.shape)
    fill_block(rows, start, stop - start, starts, terms, summed, parts, inverse_sums)
    for k in range(start, stop):
        n, own = count[k], simulated[k]
        for p in range(processes):
            for slot in range(starts[p], starts[p + 1]):
                inverse = inverse_sums[p, k - start] if summed[slot] else 1.0
                slopes[slot] = rows[processes + slot, k] * inverse
            shape[p] = parts[p, k - start] * processes
            f[p] = variables[p] * shape[p]
        t, holder = solve(n, own, f)
        if not np.isfinite(t + f.sum()):
            total[width + 1, 0] = np.inf
            return
        by_t, by_t_twice = _slopes(n, own, f, t)
        total[width + 1, 0] += n * np.log1p(-t) if n > 0 else 0.0
        mixed[:] = 0.0
        for p in range(processes):
            # The process's fitted yield at a factor of 1, and its simulation's variance.
            fitted, variance = own[p, EXACT], 0.0
            total[width + 1, 0] += own[p, EXACT] * f[p] * t
            for events, weight in ((own[p, PLUS], own[p, UNIT]), (own[p, MINUS], -own[p, UNIT])):
                if events > 0:
                    total[width + 1, 0] += events * np.log1p(weight * f[p] * t)
                    part = weight / (1 + weight * f[p] * t)
                    fitted, variance = fitted + events * part, variance + events * part * part
            if order == 0:
                continue
            first, second = t * fitted, -t * t * variance
            if holder == p:
                first, second = first - by_t * t / f[p], second + 2 * by_t * t / f[p] ** 2
            gradient[p] += first * shape[p]
            row[:] = 0.0
            for slot in range(starts[p], starts[p + 1]):
                moments[slot] += first * shape[p] * slopes[slot]
                for i in range(factors.shape[1] if order > 1 else 0):
                    if factors[slot, i] >= 0:
                        row[factors[slot, i]] += strengths[slot, i] * slopes[slot]
            if order == 1:
                continue
            for a in range(width):
                for b in range((a + 1) * (row[a] != 0)):
                    # S is linear in the summed variables.
                    if not (is_summed[a] and is_summed[b]):
                        hessian[a, b] += first * f[p] * row[a] * row[b]
            row *= f[p]
            row[p] = shape[p]
            _add_outer(hessian, second / 2, row, row)
            for a in range(width):
                mixed[a] += (fitted - t * f[p] * variance) * row[a]
                moved[a] = -t / f[p] * row[a] if holder == p else moved[a]
        if order > 1 and holder == INSIDE:
            _add_outer(hessian, -0.5 / by_t_twice, mixed, mixed)
        elif order > 1 and holder >= 0:
            _add_outer(hessian, 1.0, mixed, moved)
            _add_outer(hessian, by_t_twice / 2, moved, moved)
    add_term_derivatives(starts, factors, variables, moments, gradient, hessian)


@compiled
def _add_outer(lower: np.ndarray, scale: float, x: np.ndarray, y: np.ndarray) -> None:
    """Add scale (x y^T + y x^T) to a lower triangle."""
    for a in range(len(x)):
        if x[a] != 0 or y[a] != 0:
            for b in range(a + 1):
                lower[a, b] += scale * (x[a] * y[b] + y[a] * x[b])
