"""The simulated events of each process in some bins, as Poisson counts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zgollum.kernel import barlow_beeston
from zgollum.kernel.barlow_beeston import EXACT, MINUS, PLUS, UNIT
from zgollum.kernel.rows import Layout
from zgollum.likelihood.prediction import Prediction

# The weights of a few events say little of the next one's; this many effective events do.
_NEIGHBOURS = 30


@dataclass(frozen=True)
class SimulatedCounts:
    layout: Layout
    # (bins, processes, 4), as the kernel takes it, and (bins, slots).
    table: np.ndarray
    coefficients: np.ndarray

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
        return SimulatedCounts(layout, table, np.ascontiguousarray(coefficients.T, float))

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
        bins: slice = slice(None),
    ) -> None:
        layout, arrays = self.layout, (count[bins], self.table[bins], self.coefficients[bins])
        barlow_beeston.add_bins(
            *arrays, layout.starts, layout.factors, layout.additive, variables, order, total
        )

    def factors(self, variables: np.ndarray) -> np.ndarray:
        """Return what multiplies each process's nominal yield: (bins, processes)."""
        terms = np.append(variables, 1)[self.layout.factors].prod(axis=1)
        exponent, change = (
            (self.coefficients * terms) @ self.layout.by_process(additive=own)
            for own in (False, True)
        )
        return variables[: self.table.shape[1]] * np.exp(exponent) * (1 + change)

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


def weights_nearby(prediction: Prediction, sums: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the effective weight of each process's events around each bin: (processes, bins)."""
    size, found = sums.shape[1], np.zeros(sums.shape)
    running = [np.pad(a.cumsum(axis=1), ((0, 0), (1, 0))) for a in (sums, variance)]
    for reach in [size, *(2**n // 2 for n in range(size.bit_length(), -1, -1))]:
        low, high = (np.clip(np.arange(size) + step, 0, size) for step in (-reach, reach + 1))
        total, squares = (np.abs(a[:, high] - a[:, low]) for a in running)
        enough = (squares > 1e-9 * running[1][:, -1:]) & (
            (total**2 >= _NEIGHBOURS * squares) | (reach == size)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.where(enough, np.fmin(squares / total, squares**0.5), found)
    for p, process in enumerate(prediction.analysis.processes):
        if not variance[p].any():
            found[p] = _mean_weight(prediction, process)
    return found


def _mean_weight(prediction: Prediction, process: str) -> float:
    surrogate, p = prediction.surrogate, prediction.analysis.processes.index(process)
    if surrogate.mean_weights:
        return surrogate.mean_weights.get(process, 0.0)
    # Format 1 does not record it, so the other regions tell.
    sums = [(b.yields.nominal[p], b.yields.variance) for b in prediction.bins().values()]
    sums += [(c.sums[p], c.variance) for c in map(prediction.cells, surrogate.unbinned) if c]
    size = sum(np.abs(total).sum() for total, _ in sums)
    return sum(v[p].sum() for _, v in sums if v is not None) / size if size else 0.0


def counts_of_bins(
    prediction: Prediction, region: str, significance: float | None
) -> SimulatedCounts:
    def make() -> SimulatedCounts:
        bins = prediction.bins(significance)[region]
        total, variance = bins.yields.nominal, bins.yields.variance
        assert variance is not None
        # A bin with events goes by their own weights, as in HistFactory.
        least = np.where(variance > 0, 0, weights_nearby(prediction, total, variance))
        return SimulatedCounts.of(
            prediction.noise(bins.yields),
            bins.rows.layout,
            (total, variance),
            bins.yields.coefficients,
            least,
        )

    return prediction.kept((SimulatedCounts, region, significance), make)
