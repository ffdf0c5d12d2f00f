"""The value and gradient of rows at many points near one centre, in one pass over the rows.

With hundreds of slots, a single point costs what reading the rows from memory does. For many, the
exponents and their derivatives are matrix products. Those are in single precision, which suffices
since the exponents are taken as changes from the centre.
"""

from functools import reduce

import numpy as np

from zgollum._util.compiling import compiled
from zgollum._util.exponential import exp, log
from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum.kernel import loops
from zgollum.kernel.rows import Rows

_ROWS = 512


def suits(rows: Rows) -> bool:
    exponential = not rows.layout.summed.any()
    return exponential and rows.outputs.dtype == np.float32 and len(rows) >= _ROWS


def add_at_each(rows: Rows, centre: np.ndarray, points: np.ndarray, totals: np.ndarray) -> None:
    """Add to each point's `total` what `Rows.add` gives at order 1, for rows of variables."""
    layout, count = rows.layout, len(rows.layout.starts) - 1
    every = np.c_[np.vstack([centre, points]), np.ones(1 + len(points))]
    terms = every[:, layout.factors].prod(axis=2)
    changes, rates = (terms[1:] - terms[0]).astype(np.float32), points[:, :count].copy()
    slots = [slice(*layout.starts[p : p + 2]) for p in range(count)]
    parts = rows.parts(np.r_[np.ones(count), centre[count:]])

    def run(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        sums, moments = np.zeros((len(points), count + 1)), np.zeros(changes.shape)
        room = np.empty(count * len(points) * _ROWS, np.float32)
        for first in range(*span, _ROWS):
            block = rows.outputs[count:, first : min(first + _ROWS, span[1])]
            work = room[: count * len(points) * block.shape[1]].reshape(count, len(points), -1)
            for own, exponents in zip(slots, work, strict=True):
                np.matmul(changes[:, own], block[own], out=exponents)
            _weigh(work, parts, rows.count, rows.measure, first, rates, sums)
            for own, weights in zip(slots, work, strict=True):
                moments[:, own] += weights @ block[own].T
        return sums, moments

    with single_threaded_blas():
        sums, moments = (
            reduce(np.add, own) for own in zip(*THREADS.map(run, rows.spans), strict=True)
        )
    totals[:, -1, 0] += sums[:, -1]
    totals[:, -2, :count] += sums[:, :-1]
    unused = np.zeros((len(centre), len(centre)))
    for point, own, total in zip(points, moments, totals, strict=True):
        loops.add_term_derivatives(layout.starts, layout.factors, point, own, total[-2], unused)


@compiled
def _weigh(
    work: np.ndarray,
    centre: np.ndarray,
    count: np.ndarray,
    measure: np.ndarray,
    first: int,
    rates: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Turn the changes of the exponents in `work` into the derivatives by them, at a rate of 1.

    Add the derivatives by the rates, and then the value, to each point's `sums`.
    """
    (processes, points, size), offset = work.shape, np.uint64(first)
    parts, ratio, pull = np.empty((processes, size)), np.empty(size), np.empty(size)
    for point in range(points):
        value, impossible = 0.0, 0
        for i in range(size):
            ratio[i] = pull[i] = 0.0
        for p in range(processes):
            rate, exponents, part = rates[point, p], work[p, point], parts[p]
            for i in range(size):
                part[i] = centre[p, offset + np.uint64(i)] * exp(np.float64(exponents[i]))
                ratio[i] += rate * part[i]
        for i in range(size if len(measure) else 0):
            pull[i] = measure[offset + np.uint64(i)]
            value += pull[i] * (ratio[i] - 1)
        for i in range(size if len(count) else 0):
            n, possible = count[offset + np.uint64(i)], ratio[i] > 1e-150
            impossible += (not possible) & ((n != 0) | ((ratio[i] < -1e-12) & (pull[i] != 0)))
            safe = ratio[i] if possible else 1.0
            value -= n * log(safe)
            pull[i] -= n / safe
        for p in range(processes):
            moment, weights, part = 0.0, work[p, point], parts[p]
            for i in range(size):
                weights[i] = pull[i] * part[i]
                moment += pull[i] * part[i]
            sums[point, p] += moment
        sums[point, processes] += np.inf if impossible else value
