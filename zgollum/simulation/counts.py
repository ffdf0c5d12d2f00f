"""The simulated events of each process in some bins, as Poisson counts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zgollum.kernel.rows import Layout, Rows
from zgollum.simulation import barlow_beeston
from zgollum.simulation.barlow_beeston import EXACT, MINUS, PLUS, UNIT
from zgollum.simulation.policy import Policy


@dataclass(frozen=True)
class SimulatedCounts:
    # The bins' coefficients, under equal fractions.
    rows: Rows
    # (bins, processes, 4), as `barlow_beeston` takes it.
    table: np.ndarray

    @staticmethod
    def of(
        noise: np.ndarray,
        layout: Layout,
        sums: tuple[np.ndarray, np.ndarray],
        coefficients: np.ndarray,
        least_unit: np.ndarray,
    ) -> "SimulatedCounts":
        """Return counts with the given sums of weights and variances: (processes, bins).

        A sum is so many events of one weight. Where weights cancel, some events count negatively.
        `noise` multiplies each process's variance.
        """
        total, variance = sums[0], sums[1] * noise[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = np.maximum(np.fmin(variance / np.abs(total), variance**0.5), least_unit)
            unit *= noise[:, None] > 0
            net, every = np.where(unit > 0, [total / unit, variance / unit**2], 0)
        spare = np.where(every > np.abs(net) * (1 + 1e-9), (every - np.abs(net)) / 2, 0)
        counts = unit, np.maximum(net, 0) + spare, np.maximum(-net, 0) + spare, total * (unit == 0)
        table = np.ascontiguousarray(np.transpose(counts, (2, 1, 0)))
        return SimulatedCounts(
            Rows(layout, np.concatenate([np.ones(total.shape), coefficients])), table
        )

    def noisier(self, factor: float | np.ndarray) -> Self:
        """Return the same yields with more variance; an array is (processes, bins)."""
        factor = np.transpose(factor)[..., None] ** np.array([1.0, -1, -1, 0])
        return replace(self, table=self.table * factor)

    def add(
        self,
        count: np.ndarray,
        variables: np.ndarray,
        order: int,
        total: np.ndarray,
        span: tuple[int, int] | None = None,
    ) -> None:
        layout, span = self.rows.layout, span or (0, len(count))
        arrays = self.rows.outputs, count, self.table, *span, layout.starts, layout.factors
        barlow_beeston.add_bins(*arrays, layout.summed, variables, order, total)

    def factors(self, variables: np.ndarray) -> np.ndarray:
        """Return what multiplies each process's nominal yield: (bins, processes)."""
        return np.ascontiguousarray(self.rows.parts(variables).T) * self.table.shape[1]

    def expected(self, factors: np.ndarray) -> np.ndarray:
        unit, plus, minus, exact = np.moveaxis(self.table, -1, 0)
        return (factors * (unit * (plus - minus) + exact)).sum(axis=1)

    def fitted(self, count: np.ndarray, factors: np.ndarray) -> Self:
        """Return the true means of the counts that suit both the data and the simulation best."""
        table = self.table.copy()
        for n, own, f in zip(count, table, factors, strict=True):
            t, holder = barlow_beeston.solve(n, own, f)
            for side, sign in ((PLUS, 1), (MINUS, -1)):
                pull = 1 + sign * own[:, UNIT] * f * t
                np.divide(own[:, side], pull, out=own[:, side], where=own[:, side] > 0)
            if holder >= 0:
                rest = f @ (own[:, UNIT] * (own[:, PLUS] - own[:, MINUS]) + own[:, EXACT])
                own[holder, PLUS] = max((n / (1 - t) - rest) / (own[holder, UNIT] * f[holder]), 0)
        return replace(self, table=table)

    def redrawn(self, rng: np.random.Generator) -> Self:
        table = self.table.copy()
        table[..., PLUS : MINUS + 1] = rng.poisson(table[..., PLUS : MINUS + 1])
        return replace(self, table=table)


def weights_nearby(
    sums: np.ndarray, variance: np.ndarray, mean_weights: np.ndarray, policy: Policy
) -> np.ndarray:
    """Return the effective weight of each process's events around each bin: (processes, bins).

    A process without any event there has its mean weight.
    """
    size, found = sums.shape[1], np.zeros(sums.shape)
    running = [np.pad(a.cumsum(axis=1), ((0, 0), (1, 0))) for a in (sums, variance)]
    for reach in [size, *(2**n // 2 for n in range(size.bit_length(), -1, -1))]:
        low, high = (np.clip(np.arange(size) + step, 0, size) for step in (-reach, reach + 1))
        total, squares = (np.abs(a[:, high] - a[:, low]) for a in running)
        enough = (squares > 1e-9 * running[1][:, -1:]) & (
            (total**2 >= policy.neighbours * squares) | (reach == size)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.where(enough, np.fmin(squares / total, squares**0.5), found)
    return np.where(variance.any(axis=1, keepdims=True), found, mean_weights[:, None])
