"""The factors that give an unbinned region's cells the yields of their events.

A cell's mean coefficients give its yield only to second order in the nuisances, and a fit would
seek out where that fails. The rates in each cell are therefore scaled by its true yield over that
one. Where a region has a CSI and the second order is good enough, all its cells are one *block*
with one factor, which spares each evaluation the sum over the reference events.
"""

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from zgollum._util.parallel import THREADS
from zgollum.kernel.rows import THREADED_FROM, Rows
from zgollum.simulation.counts import SimulatedCounts
from zgollum.simulation.merged_cells import MergedCells


class CellScale:
    """Sums and their derivatives are stacked by block, each in the form of the kernel's `total`."""

    def __init__(self, cells: MergedCells, events: Rows) -> None:
        order = np.argsort(cell := cells.place(events), kind="stable")
        self._events = Rows(
            events.layout, cells.flattened(events, cell, order), measure=cells.weight[order]
        )
        ends = np.searchsorted(cell[order], np.arange(len(cells) + 1)).tolist()
        self._tasks = [
            (k, span) for k in range(len(cells)) for span in events.spans_of(ends[k], ends[k + 1])
        ]
        self._count = len(cells.sums)
        self._csi: Callable[[np.ndarray, int, np.ndarray], None] | None = None
        self._arrange(cells, np.arange(len(cells)), np.bincount(cell, cells.weight, len(cells)))

    def use_csi(
        self,
        cells: MergedCells,
        csi: Callable[[np.ndarray, int, np.ndarray], None],
        nominal: np.ndarray,
    ) -> None:
        """Make all cells one block. `csi` adds the change of the region's `nominal` yields."""
        self._arrange(cells, np.zeros(len(cells), int), np.maximum(cells.reference_sums, 0))
        shares = cells.averages[: self._count] / cells.averages[: self._count].sum(axis=0)
        self._csi, self._events = csi, self._events.take(slice(0))
        # By process: what the cells expect beyond the CSI, at the nominal point.
        self._surplus = shares @ self._cells.measure - nominal

    def _arrange(self, cells: MergedCells, block: np.ndarray, measure: np.ndarray) -> None:
        self.block, self._nominal = block, np.bincount(block, measure)
        self._cells = Rows(self._events.layout, cells.averages, measure=measure * 1.0)
        self._spans = list(itertools.pairwise(np.r_[0, np.bincount(block).cumsum()].tolist()))

    def second_order_serves(self, cells: MergedCells, far: Iterable[np.ndarray]) -> bool:
        """Try it at some `far` variables. Its error cancels as far as the simulation is exact."""
        events = np.maximum(cells.sums.sum(axis=0), 0) + 1e-300
        variance = cells.variance.sum(axis=0)
        for variables in far:
            logs = np.log(self.factors(variables))
            errors = logs - np.average(logs, weights=events)
            if errors**2 @ (events * variance / (events + variance)) > cells.policy.scale_tolerance:
                return False
        return True

    def factors(self, variables: np.ndarray) -> np.ndarray:
        """Return each cell's."""
        return np.exp(self._logs(variables, 0)[self.block, -1, 0])

    def add(
        self,
        simulated: SimulatedCounts,
        counts: np.ndarray,
        inside: np.ndarray,
        variables: np.ndarray,
        order: int,
        total: np.ndarray,
    ) -> None:
        """Add the likelihood of the cells' `counts`, and the factors' part of that `inside`."""
        logs = self._logs(variables, order)
        is_rate = np.arange(len(variables)) < self._count
        factors, found = np.exp(logs[:, -1, :1] * is_rate), np.zeros(logs.shape)
        for span, factor, own in zip(self._spans, factors, found, strict=True):
            simulated.add(counts, factor * variables, order, own, span)
        # The chain rule, from the scaled variables to the variables.
        slopes, by_own = logs[:, -2], found[:, -2] * factors
        along = (by_own * is_rate) @ variables
        total += np.tensordot(np.bincount(self.block, inside), logs, 1)
        total[-1, 0] += found[:, -1, 0].sum()
        total[-2] += by_own.sum(axis=0) + along @ slopes
        if order > 1:
            lower, rates = found[:, :-2], factors * variables * is_rate
            full = lower + np.tril(lower, -1).transpose(0, 2, 1)
            pulled = (full @ rates[..., None])[..., 0]
            bend = along + (pulled * rates).sum(axis=1)
            mixed = (pulled * factors + by_own * is_rate + bend[:, None] * slopes / 2).T @ slopes
            total[:-2] += np.tril(
                mixed + mixed.T + (lower * factors[..., None] * factors[:, None]).sum(axis=0)
            )
            total[:-2] += np.tensordot(along, logs[:, :-2], 1)

    def _logs(self, variables: np.ndarray, order: int) -> np.ndarray:
        coarse = np.array([self._cells.add(span, variables, order) for span in self._spans])
        sums = np.array([self._of_events(variables, order, np.zeros(coarse.shape)), coarse])
        yields = self._nominal + sums[..., -1, 0]
        # Where nothing is expected, as when all rates are zero, there is nothing to scale.
        filled = (yields > 1e-9 * np.abs(self._nominal)).all(axis=0)
        yields = np.where(filled, yields, 1)
        sums *= (filled / yields)[..., None, None]
        if order > 1:
            sums[..., :-2, :] -= np.tril(sums[..., -2, :, None] * sums[..., -2, None, :])
        sums[..., -1, 0] = np.log(yields)
        return sums[0] - sums[1]

    def _of_events(self, variables: np.ndarray, order: int, total: np.ndarray) -> np.ndarray:
        if self._csi:
            self._csi(variables, order, total[0])
            total[0, -1, 0] += self._surplus @ (variables[: self._count] - 1)
            total[0, -2, : self._count] += self._surplus
            return total
        each = THREADS.map if len(self._events) >= THREADED_FROM else map
        parts = each(lambda task: self._events.add(task[1], variables, order), self._tasks)
        for (block, _), part in zip(self._tasks, parts, strict=True):
            total[block] += part
        return total
