"""The cross-section interpolation (CSI): each process's expected events, by interpolation.

Its variables are the damped nuisances, which stay in a box, and in which the sum over events
is analytic. A few Chebyshev nodes an axis then do what a fine grid would. A process with more
nuisances than a grid can take leaves its region to the direct sum, whose cost is linear in them.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import BarycentricInterpolator, NdBSpline, make_interp_spline

from zgollum._util.stored import Float64, Stored
from zgollum.effects.curves import LEAST_RANGE, WIDTH
from zgollum.effects.terms import Variable, products
from zgollum.events.readers import Part
from zgollum.events.stream import EventStream
from zgollum.simulation.cells import Cells
from zgollum.surrogate.ratio import Ratio
from zgollum.surrogate.spline import MAX_AXES, Spline
from zgollum.training.base_points import Block, anchor_sums, block_at

# In events, inside 3 standard deviations. A region may have ten such errors.
_TOLERANCE = 0.004
_NODES = (5, 7, 9, 11, 13, 15, 17, 21, 25, 29)


class Grid(Stored):
    """Where one process's sum is taken. An axis ends at the first and last of its nodes."""

    process: int
    variables: list[Variable]
    axes: list[Float64]

    def block(self, ratio: Ratio) -> tuple[Block, np.ndarray]:
        """Return the distinct nodes, and which of them each node is; even axes repeat theirs."""
        every = _block(ratio, self.process, self.variables, itertools.product(*self.axes))
        design, inverse = np.unique(every.design, axis=0, return_inverse=True)
        return replace(every, design=design), inverse.ravel()

    def spline(self, values: np.ndarray) -> Spline:
        coefficients, knots = values.reshape([len(nodes) for nodes in self.axes]), []
        for axis, nodes in enumerate(self.axes):
            knots.append(np.repeat(nodes[[0, -1]], len(nodes)))
            along = make_interp_spline(nodes, coefficients, len(nodes) - 1, knots[-1], axis=axis)
            coefficients = np.moveaxis(along.c, 0, axis)
        degrees = [len(nodes) - 1 for nodes in self.axes]
        # B-splines add up to one, so this makes the sum exactly zero at the nominal point.
        coefficients -= NdBSpline(tuple(knots), coefficients, degrees)(np.zeros(len(knots)))
        return Spline(
            variables=self.variables, degrees=degrees, knots=knots, coefficients=coefficients
        )


class Plan(Stored):
    """The grids of a region, with the sums over its reference events; or none."""

    grids: list[Grid] | None
    values: list[Float64] = []


class Sums(Stored):
    """One part of one process: the sums at each region's anchors."""

    sums: dict[str, Float64]
    # By region: the sums of weights and of their squares in each cell.
    cells: dict[str, Float64] = {}


@dataclass(frozen=True)
class _Events:
    ratio: Ratio
    outputs: np.ndarray
    weight: np.ndarray

    def sum(self, block: Block) -> np.ndarray:
        count = len(self.ratio.processes)
        return anchor_sums(self.outputs, count, [block], self.weight)[count:]


def plan_grids(
    ratio: Ratio,
    outputs: Callable[[], np.ndarray],
    weight: np.ndarray,
    ranges: Mapping[str, tuple[float, float]],
) -> Plan:
    """Find for each process the smallest grid that reproduces the direct sum."""
    names: dict[int, dict[Variable, None]] = {}
    for process, (_, term) in zip(ratio.owner.tolist(), ratio.slots, strict=True):
        names.setdefault(process, {}).update(dict.fromkeys(term))
    if ratio.summed.any() or any(len(own) > MAX_AXES for own in names.values()):
        return Plan(grids=None)
    events, grids, values = _Events(ratio, outputs(), weight), [], []
    for process, own in names.items():
        found = _checked_grid(events, process, {v: ranges[v.parameter] for v in own})
        if found is None:
            return Plan(grids=None)
        grids.append(found[0])
        values.append(found[1])
    return Plan(grids=grids, values=values)


def sum_anchors(
    stream: EventStream,
    process: str,
    wanted: Mapping[str, tuple[Ratio, list[Block], Cells | None]],
    part: Part,
) -> Sums:
    """Stream the nominal events of a process through the final surrogate."""
    regions, sums, filled = [stream.analysis.regions[name] for name in wanted], {}, {}
    for name, (ratio, blocks, cells) in wanted.items():
        sums[name] = np.zeros(len(ratio.processes) + sum(len(block.design) for block in blocks))
        filled[name] = np.zeros((2, cells.sums.shape[1] if cells else 0))
    for chunk in stream.simulation(process, regions, part=part):
        for name, events in chunk.select(regions).items():
            ratio, blocks, cells = wanted[name]
            outputs, cell = ratio.placed(events.features, [stream.fold(events.ids)], cells)
            sums[name] += anchor_sums(outputs, len(ratio.processes), blocks, events.weight)
            for total, values in zip(filled[name], (events.weight, events.variance), strict=True):
                total += np.bincount(cell, values, len(total)) if cells else 0
    return Sums(sums=sums, cells=filled)


def _checked_grid(
    events: _Events, process: int, ranges: Mapping[Variable, tuple[float, float]]
) -> tuple[Grid, np.ndarray] | None:
    names, ratio = list(ranges), events.ratio
    corners = list(itertools.product((-LEAST_RANGE, LEAST_RANGE), repeat=len(names)))
    inside = np.random.default_rng(0).uniform(-LEAST_RANGE, LEAST_RANGE, (32, len(names)))
    tests = np.concatenate([corners, inside])
    exact = events.sum(_block(ratio, process, names, tests))
    counts = [_nodes_along(events, process, name, ranges[name]) for name in names]
    while max(counts) <= _NODES[-1]:
        axes = [_chebyshev(ranges[n], count) for n, count in zip(names, counts, strict=True)]
        grid = Grid(process=process, variables=names, axes=axes)
        block, inverse = grid.block(ratio)
        values = events.sum(block)[inverse]
        if not np.isfinite(values).all():
            break
        spline = grid.spline(values)
        interpolated = NdBSpline(tuple(spline.knots), spline.coefficients, spline.degrees)(tests)
        if np.abs(interpolated - exact).max() < _TOLERANCE:
            return grid, values
        counts = [count + 2 for count in counts]
    return None


def _nodes_along(events: _Events, process: int, name: Variable, linear: tuple[float, float]) -> int:
    """Return how many nodes one axis needs on its own, with room for the mixed terms."""
    fine, tests = _chebyshev(linear, _NODES[-1] + 4), np.linspace(-LEAST_RANGE, LEAST_RANGE, 25)
    values = events.sum(_block(events.ratio, process, [name], fine[:, None]))
    exact = BarycentricInterpolator(fine, values, rng=0)
    for count in _NODES:
        nodes = _chebyshev(linear, count)
        coarse = BarycentricInterpolator(nodes, exact(nodes), rng=0)
        if np.abs(coarse(tests) - exact(tests)).max() < _TOLERANCE / 10:
            return count
    return _NODES[-1]


def _chebyshev(linear: tuple[float, float], count: int) -> np.ndarray:
    low, high = linear[0] - WIDTH, linear[1] + WIDTH
    # A sine is exactly odd, so that mirrored nodes are recognised as such.
    unit = np.sin(np.pi * np.arange(1 - count, count, 2) / (2 * count - 2))
    return (low + high) / 2 + (high - low) / 2 * unit


def _block(ratio: Ratio, process: int, names: list[Variable], values: Iterable[Any]) -> Block:
    return block_at(ratio, process, [dict(zip(names, at, strict=True)) for at in values], products)
