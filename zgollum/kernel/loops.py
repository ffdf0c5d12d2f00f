"""The one pass over rows that every likelihood shares.

A row has a fraction g for each process and a coefficient for each slot, so a ratio
R = sum over processes of rate * g * S, with S as in `effects.terms.factor`. The row adds
`measure * (R - 1) - count * ln R` to -ln L. An observed event has only a count, a simulated
event in a direct sum has only a measure, and a bin has both.

The variables are the rates, followed by those of the terms. Every inner loop runs over a
block of rows, so that it compiles to vector instructions. All sums are in double precision.
"""

import numpy as np

from zgollum._util.compiling import compiled, per_event
from zgollum._util.exponential import exp, log

# An order of derivatives like 2, for a Hessian that only has to steer steps and may be a guess.
ROUGH = 3
BLOCK = 256
# Above this many variables, BLAS forms the Hessian faster than loops do.
BLAS_FROM = 16
# It does so in strips of this many, which skip most of the upper triangle.
_STRIP = 32

_TINY = 1e-100


@compiled
def monomial(factors: np.ndarray, variables: np.ndarray, skip: int, skip_too: int) -> float:
    """Return a product of variables without up to two factors, as its derivatives need."""
    product = 1.0
    for position in range(len(factors)):
        if factors[position] >= 0 and position != skip and position != skip_too:
            product *= variables[factors[position]]
    return product


@compiled
def _four(values: np.ndarray, first: int) -> tuple:
    return values[first], values[first + 1], values[first + 2], values[first + 3]


@compiled
def _add_moments(
    rows: np.ndarray, first: int, size: int, weight: np.ndarray, moments: np.ndarray
) -> None:
    """Add to each of `moments` the weighted sum over a block of its row."""
    offset, singly = np.uint64(first), len(moments) - len(moments) % 4
    for row in range(0, singly, 4):
        a, b, c, d = _four(rows, row)
        ma = mb = mc = md = 0.0
        for i in range(size):
            j, w = offset + np.uint64(i), weight[i]
            ma, mb, mc, md = ma + w * a[j], mb + w * b[j], mc + w * c[j], md + w * d[j]
        for k, moment in enumerate((ma, mb, mc, md)):
            moments[row + k] += moment
    for row in range(singly, len(moments)):
        moment = 0.0
        for i in range(size):
            moment += weight[i] * rows[row, offset + np.uint64(i)]
        moments[row] += moment


@per_event
def fill_block(
    rows: np.ndarray,
    first: int,
    size: int,
    starts: np.ndarray,
    terms: np.ndarray,
    summed: np.ndarray,
    parts: np.ndarray,
    inverse_sums: np.ndarray,
) -> None:
    """Set parts[p] to g * S for a block of rows; the last row of `parts` is scratch.

    Where a process has slots that are `summed`, set inverse_sums[p] to 1 over their factor of S.
    """
    processes, offset = len(starts) - 1, np.uint64(first)
    norm = parts[processes]
    norm[:size] = 0.0
    for p in range(processes):
        for i in range(size):
            norm[i] += rows[p, offset + np.uint64(i)]
    # Single-precision fractions do not add up to one exactly, but R must be 1 at the reference.
    for i in range(size):
        norm[i] = 1 / norm[i]
    for p in range(processes):
        part, factor, adds = parts[p], inverse_sums[p], summed[starts[p] : starts[p + 1]].any()
        part[:size] = 0.0
        factor[: size * adds] = 1.0
        # Four slots at a time keep several reads from memory under way.
        singly = starts[p] if adds else starts[p + 1] - (starts[p + 1] - starts[p]) % 4
        for slot in range(starts[p], singly, 4):
            (a, b, c, d), (ta, tb, tc, td) = _four(rows, processes + slot), _four(terms, slot)
            for i in range(size):
                j = offset + np.uint64(i)
                part[i] += ta * a[j] + tb * b[j] + tc * c[j] + td * d[j]
        for slot in range(singly, starts[p + 1]):
            term, row, target = (
                terms[slot],
                np.uint64(processes + slot),
                factor if summed[slot] else part,
            )
            for i in range(size):
                target[i] += term * rows[row, offset + np.uint64(i)]
        for i in range(size):
            part[i] = exp(part[i]) * (rows[p, offset + np.uint64(i)] * norm[i])
        for i in range(size * adds):
            # The derivatives are S over this factor, so it must not be exactly zero.
            part[i] *= factor[i] or _TINY
            factor[i] = 1 / (factor[i] or _TINY)


@compiled
def _add_products(
    values: np.ndarray,
    index: np.ndarray,
    weight: np.ndarray,
    size: int,
    scratch: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add the weighted sum of values[a] * values[b] to total[index[a], index[b]], for b <= a."""
    count = len(index)
    for a in range(count):
        for i in range(size):
            scratch[a, i] = values[a, i] * weight[i]
    if count >= BLAS_FROM:
        scratch[:count, size:] = 0.0
        for low in range(0, count, _STRIP):
            high = min(low + _STRIP, count)
            products = np.dot(scratch[low:high], values[:high].T)
            for a in range(low, high):
                for b in range(a + 1):
                    total[index[a], index[b]] += products[a - low, b]
        return
    for a in range(count):
        for b in range(a + 1):
            product = 0.0
            for i in range(size):
                product += scratch[a, i] * values[b, i]
            total[index[a], index[b]] += product


@compiled
def _fill_slopes(
    rows: np.ndarray,
    first: int,
    size: int,
    links: np.ndarray,
    strengths: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Set slopes[d] to d ln S / d nuisance. A link is (row of `rows`, d, slot, factor)."""
    offset = np.uint64(first)
    for link in range(len(links)):
        row, direction, strength = np.uint64(links[link, 0]), links[link, 1], strengths[link]
        slope = slopes[direction]
        if link == 0 or links[link - 1, 1] != direction:
            for i in range(size):
                slope[i] = strength * rows[row, offset + np.uint64(i)]
        else:
            for i in range(size):
                slope[i] += strength * rows[row, offset + np.uint64(i)]


@compiled
def add_term_derivatives(
    starts: np.ndarray,
    factors: np.ndarray,
    variables: np.ndarray,
    moments: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> None:
    """Turn the derivatives by each slot's term into those by the nuisances (lower triangle)."""
    for p in range(len(starts) - 1):
        for slot in range(starts[p], starts[p + 1]):
            for i, a in enumerate(factors[slot]):
                if a < 0:
                    break
                first = moments[slot] * monomial(factors[slot], variables, i, -1)
                gradient[a] += variables[p] * first
                hessian[a, p] += first
                for j, b in enumerate(factors[slot]):
                    if j != i and 0 <= b <= a:
                        second = monomial(factors[slot], variables, i, j)
                        hessian[a, b] += variables[p] * moments[slot] * second


@compiled
def accumulate(
    rows: np.ndarray,
    count: np.ndarray,
    measure: np.ndarray,
    start: int,
    stop: int,
    starts: np.ndarray,
    factors: np.ndarray,
    links: np.ndarray,
    link_starts: np.ndarray,
    directions: np.ndarray,
    direction_starts: np.ndarray,
    is_summed: np.ndarray,
    variables: np.ndarray,
    order: int,
    total: np.ndarray,
) -> None:
    """Add rows start to stop to `total`: the Hessian's lower triangle, the gradient, the value.

    An empty `count` or `measure` stands for zeros. The index arrays are those of a Layout.
    At the order `ROUGH`, the Hessian leaves out R's second derivatives, which on average cancel
    between counts and measure. What remains is the counts' sum of the scores' outer products.
    """
    processes, width, slots = len(starts) - 1, len(variables), len(factors)
    hessian, gradient = total[:width], total[width]
    terms, strengths = np.empty(slots), np.empty(len(links))
    for slot in range(slots):
        terms[slot] = monomial(factors[slot], variables, -1, -1)
    for link in range(len(links)):
        strengths[link] = monomial(factors[links[link, 2]], variables, links[link, 3], -1)
    parts, moments, every = np.zeros((processes + 1, BLOCK)), np.zeros(slots), np.arange(width)
    ratio, pull, weighted = np.zeros(BLOCK), np.zeros(BLOCK), np.zeros(BLOCK)
    inverse, curvature = np.zeros(BLOCK), np.zeros(BLOCK)
    value, impossible, counted, curved = 0.0, 0, len(count) > 0, order != ROUGH
    held = width if order > 1 and (curved or counted) else 0
    scores, slopes = np.zeros((held, BLOCK)), np.zeros((held, BLOCK))
    scratch, summed = np.zeros((held, BLOCK)), is_summed[factors[:, 0]]
    inverse_sums, bends = np.zeros((processes, BLOCK)), np.zeros((held, held))

    for first in range(start, stop, BLOCK):
        size, offset = min(BLOCK, stop - first), np.uint64(first)
        fill_block(rows, first, size, starts, terms, summed, parts, inverse_sums)
        ratio[:size] = 0.0
        pull[:size] = 0.0
        for p in range(processes):
            rate = variables[p]
            for i in range(size):
                ratio[i] += rate * parts[p, i]
        if len(measure):
            for i in range(size):
                pull[i] = measure[offset + np.uint64(i)]
                value += pull[i] * (ratio[i] - 1)
        if counted:
            for i in range(size):
                n = count[offset + np.uint64(i)]
                possible = ratio[i] > 1e-150
                # Where nothing was seen, nothing may be expected; but never less than nothing.
                impossible += (not possible) & ((n != 0) | ((ratio[i] < -1e-12) & (pull[i] != 0)))
                safe = ratio[i] if possible else 1.0
                value -= n * log(safe)
                inverse[i] = 1 / safe
                pull[i] -= n * inverse[i]
                curvature[i] = n * inverse[i] * inverse[i]
        if order == 0:
            continue
        if order > 1 and counted:
            scores[:] = 0.0
        for p in range(processes):
            rate, moment = variables[p], 0.0
            for i in range(size):
                weighted[i] = pull[i] * parts[p, i]
                moment += weighted[i]
            gradient[p] += moment
            low, high = starts[p], starts[p + 1]
            if not summed[low:high].any():
                _add_moments(rows[processes + low :], first, size, weighted, moments[low:high])
                low = high
            for slot in range(low, high):
                row, moment = np.uint64(processes + slot), 0.0
                if summed[slot]:
                    for i in range(size):
                        moment += (
                            weighted[i] * inverse_sums[p, i] * rows[row, offset + np.uint64(i)]
                        )
                else:
                    for i in range(size):
                        moment += weighted[i] * rows[row, offset + np.uint64(i)]
                moments[slot] += moment
            if not held:
                continue
            own = slice(link_starts[p], link_starts[p + 1])
            touched = directions[direction_starts[p] : direction_starts[p + 1]]
            _fill_slopes(rows, first, size, links[own], strengths[own], slopes)
            for direction in range(len(touched)):
                for i in range(size * is_summed[touched[direction]]):
                    slopes[direction, i] *= inverse_sums[p, i]
            if curved:
                for i in range(size):
                    weighted[i] *= rate
                _add_products(slopes, touched, weighted, size, scratch, bends)
            if counted:
                for i in range(size):
                    scores[p, i] = parts[p, i]
                for direction in range(len(touched)):
                    score = scores[touched[direction]]
                    for i in range(size):
                        score[i] += rate * parts[p, i] * slopes[direction, i]
        if order > 1 and counted:
            _add_products(scores, every, curvature, size, scratch, hessian)

    for a in range(held):
        for b in range(a + 1):
            # S is linear in the summed variables.
            hessian[a, b] += 0.0 if is_summed[a] and is_summed[b] else bends[a, b]
    second = hessian if curved else np.zeros((width, width))
    add_term_derivatives(starts, factors, variables, moments, gradient, second)
    total[width + 1, 0] += np.inf if impossible else value


@compiled
def fill_parts(
    rows: np.ndarray,
    start: int,
    stop: int,
    starts: np.ndarray,
    factors: np.ndarray,
    is_summed: np.ndarray,
    variables: np.ndarray,
    result: np.ndarray,
) -> None:
    """Set result[p] to rate * g * S, whose sum over processes is R, for rows start to stop."""
    terms = np.array([monomial(slot, variables, -1, -1) for slot in factors], dtype=np.float64)
    parts, inverse_sums = np.zeros((len(starts), BLOCK)), np.zeros((len(starts), BLOCK))
    summed = is_summed[factors[:, 0]]
    for first in range(start, stop, BLOCK):
        size = min(BLOCK, stop - first)
        fill_block(rows, first, size, starts, terms, summed, parts, inverse_sums)
        for p in range(len(starts) - 1):
            for i in range(size):
                result[p, first + i] = variables[p] * parts[p, i]
