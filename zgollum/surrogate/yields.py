"""Binned yields and their log-polynomials in the nuisances."""

from collections.abc import Callable, Mapping
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from zgollum.analysis.groups import ShapeGroup, monomials
from zgollum.surrogate.stored import Float64, Slot, Stored, require

# The effective number of simulated background events that a bin of the reference needs.
MIN_BIN_EVENTS = 50
# With fewer effective events than this, a change by more than this share is taken for noise.
_SPARSE, _JUMP = 10, 0.45


class BinnedYields(Stored):
    """A counting or binned region. Arrays are (processes, bins) and (slots, bins)."""

    kind: Literal["binned"] = "binned"
    nominal: Float64
    # The sum of squared weights, where the simulation is known.
    variance: Float64 | None = None
    slots: list[Slot]
    coefficients: Float64

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.nominal.ndim == 2, "yields are not a table")
        require(self.variance is None or self.variance.shape == self.nominal.shape, "bad variance")
        shape = (len(self.slots), self.nominal.shape[1])
        require(self.coefficients.shape == shape, "coefficients do not match the slots")
        return self


class Histogram(Stored):
    """One process: its sums of weights at the nominal point and then at each base point."""

    groups: list[ShapeGroup]
    sums: Float64
    variance: Float64

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        points = 1 + sum(len(group.points) for group in self.groups)
        require(self.sums.shape == (points, *self.variance.shape), "sums do not match the points")
        return self

    def merged(self, starts: np.ndarray) -> "Histogram":
        """Return it with the bins from each start to the next added up."""
        sums, variance = (np.add.reduceat(a, starts, axis=-1) for a in (self.sums, self.variance))
        return Histogram(groups=self.groups, sums=sums, variance=variance)


def fit_yields(
    histograms: Mapping[str, Histogram],
    on_fallback: Callable[[str, ShapeGroup, np.ndarray], None] | None = None,
) -> BinnedYields:
    """Fit ln(yield / nominal) in every bin by least squares.

    A yield that vanishes or changes sign at a base point has no logarithm, and one that jumps
    because a few events migrate has only noise. Such a bin takes the polynomial of the
    process's total, or none if the total has the same fault.
    """
    slots, rows = [], []
    for process, histogram in histograms.items():
        sums = np.column_stack([histogram.sums, histogram.sums.sum(axis=1)])
        sparse = sums[0] ** 2 < _SPARSE * np.append(histogram.variance, histogram.variance.sum())
        first = 1
        for group in histogram.groups:
            varied = sums[first : first + len(group.points)]
            first += len(group.points)
            jumps = np.any(np.abs(varied - sums[0]) > _JUMP * np.abs(sums[0]), axis=0)
            usable = np.all(varied * sums[0] > 0, axis=0) & ~(sparse & jumps)
            ratios = np.divide(varied, sums[0], out=np.ones_like(varied), where=usable)
            fitted = np.linalg.pinv(monomials(group.terms, group.points)) @ np.log(ratios)
            rows.extend(np.where(usable, fitted, fitted[:, -1:])[:, :-1])
            slots += [(process, term) for term in group.terms]
            affected = (~usable & ((sums[0] != 0) | varied.any(axis=0)))[:-1]
            if on_fallback and affected.any():
                on_fallback(process, group, np.flatnonzero(affected))
    nominal = np.array([histogram.sums[0] for histogram in histograms.values()])
    return BinnedYields(
        nominal=nominal,
        variance=np.array([histogram.variance for histogram in histograms.values()]),
        slots=slots,
        coefficients=np.reshape(rows, (len(slots), nominal.shape[1])),
    )


class Templates(Stored):
    """An unbinned region in fine bins of the signals' raw fraction, for the binned reference."""

    # The inner edges; the outer bins are open.
    edges: Float64
    histograms: dict[str, Histogram]

    def starts(self, signals: list[str], significance: float) -> np.ndarray:
        """Return the first fine bin of each merged one, by the paper's rule.

        From the top, a bin grows until S / sqrt(S + B) reaches `significance` or its maximum.
        It must also hold enough simulated background for its yield to mean something.
        """
        nominal = {name: histogram.sums[0] for name, histogram in self.histograms.items()}
        total = np.sum(list(nominal.values()), axis=0)
        signal = sum((nominal[name] for name in signals), np.zeros_like(total))
        noise = sum(
            (h.variance for name, h in self.histograms.items() if name not in signals),
            np.zeros_like(total),
        )
        starts: list[int] = []
        end = len(total)
        while end > 0:
            s, n, v = (np.cumsum(array[:end][::-1]) for array in (signal, total, noise))
            solid = (n > 0) & (n - s >= np.sqrt(MIN_BIN_EVENTS * v)) & ((v > 0) | ~noise.any())
            reach = np.where(solid, s / np.sqrt(np.maximum(n, 1e-300)), -np.inf)
            if not solid.any() or reach.max() <= 0:
                # What is left cannot stand alone, or holds no signal.
                return np.array([0, *starts[::-1][not solid[-1] :]])
            enough = np.flatnonzero(reach >= significance)
            end -= 1 + int(enough[0] if enough.size else reach.argmax())
            starts.append(end)
        return np.array(starts[::-1])
