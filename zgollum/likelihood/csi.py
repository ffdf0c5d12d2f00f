"""The extended term of an unbinned region, from the splines of its CSI."""

import numpy as np

from zgollum._util.compiling import compiled
from zgollum.effects.terms import Variable
from zgollum.kernel.loops import ROUGH
from zgollum.surrogate.content import UnbinnedRegion
from zgollum.surrogate.spline import MAX_AXES, Spline


class Csi:
    """The region's expected events less their nominal number."""

    def __init__(self, region: UnbinnedRegion, variables: list[Variable]) -> None:
        self._nominal, processes = region.nominal, region.ratio.processes
        self._splines = [
            (processes.index(name), *_padded(spline, len(processes), variables))
            for name, spline in (region.splines or {}).items()
        ]

    def add(self, variables: np.ndarray, order: int, total: np.ndarray) -> None:
        """Add to `total`, as the kernel does."""
        count = len(self._nominal)
        total[-1, 0] += self._nominal @ (variables[:count] - 1)
        total[-2, :count] += self._nominal
        # A spline's Hessian is all second derivatives of R, which a rough one leaves out.
        hessian = np.zeros(total.shape) if order == ROUGH else total
        for arrays in self._splines:
            _add_spline(*arrays, variables, total, hessian)


def _padded(spline: Spline, offset: int, variables: list[Variable]) -> tuple[np.ndarray, ...]:
    """Return a spline as arrays over exactly three axes; the spare ones are constant."""
    pieces = spline.pieces
    axes, sizes = np.full(MAX_AXES, -1), np.ones((MAX_AXES, 2), np.int64)
    intervals, order = max(len(p.first) for p in pieces), max(spline.degrees) + 1
    breaks, first = np.zeros((MAX_AXES, intervals + 1)), np.zeros((MAX_AXES, intervals), np.int64)
    powers = np.zeros((MAX_AXES, intervals, order, order))
    breaks[:, 1], powers[:, 0, 0, 0] = 1, 1
    for axis, (name, piece) in enumerate(zip(spline.variables, pieces, strict=True)):
        count, terms = sizes[axis] = piece.powers.shape[:2]
        axes[axis] = offset + variables.index(name)
        breaks[axis, : count + 1], first[axis, :count] = piece.breaks, piece.first
        powers[axis, :count, :terms, :terms] = piece.powers
    shape = spline.coefficients.shape + (1,) * (MAX_AXES - len(pieces))
    return axes, sizes, breaks, first, powers, spline.coefficients.reshape(shape)


@compiled
def _add_spline(
    process: int,
    axes: np.ndarray,
    sizes: np.ndarray,
    breaks: np.ndarray,
    first: np.ndarray,
    powers: np.ndarray,
    coefficients: np.ndarray,
    variables: np.ndarray,
    total: np.ndarray,
    hessian: np.ndarray,
) -> None:
    # basis[axis, n, b] is the n-th derivative of the b-th B-spline that is not zero here.
    basis, corner = np.zeros((3, 3, powers.shape[2])), np.zeros(3, np.int64)
    for axis in range(3):
        x, span = variables[axes[axis]] if axes[axis] >= 0 else 0.0, 0
        while span + 1 < sizes[axis, 0] and x >= breaks[axis, span + 1]:
            span += 1
        half = (breaks[axis, span + 1] - breaks[axis, span]) / 2
        local, corner[axis] = (x - breaks[axis, span]) / half - 1, first[axis, span]
        for b in range(sizes[axis, 1]):
            value, slope, curve = 0.0, 0.0, 0.0
            for power in range(sizes[axis, 1] - 1, -1, -1):
                curve = curve * local + 2 * slope
                slope = slope * local + value
                value = value * local + powers[axis, span, b, power]
            basis[axis, 0, b], basis[axis, 1, b] = value, slope / half
            basis[axis, 2, b] = curve / (half * half)
    # By the order of the derivative along each axis, as digits to the base 3.
    derivatives = np.zeros(27)
    for a in range(sizes[0, 1]):
        for b in range(sizes[1, 1]):
            for k in range(3):
                inner = 0.0
                for c in range(sizes[2, 1]):
                    at = corner[0] + a, corner[1] + b, corner[2] + c
                    inner += coefficients[at] * basis[2, k, c]
                for i in range(3 - k):
                    for j in range(3 - k - i):
                        derivatives[9 * i + 3 * j + k] += basis[0, i, a] * basis[1, j, b] * inner
    rate, width, digit = variables[process], len(variables), (9, 3, 1)
    total[width + 1, 0] += rate * derivatives[0]
    total[width, process] += derivatives[0]
    for a in range(3):
        if axes[a] >= 0:
            total[width, axes[a]] += rate * derivatives[digit[a]]
            hessian[axes[a], process] += derivatives[digit[a]]
            for b in range(3):
                if 0 <= axes[b] <= axes[a]:
                    hessian[axes[a], axes[b]] += rate * derivatives[digit[a] + digit[b]]
