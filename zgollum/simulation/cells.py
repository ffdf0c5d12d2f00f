"""An unbinned region in cells of the classifier's output, and the simulation that each holds.

An event belongs to the signal that it most resembles, and there to a quantile of that signal's
own events. The output is the uncalibrated one, which knows nothing of the events that it sorts.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from zgollum._util.stored import Float32, Float64, Stored, require
from zgollum.simulation.events import Reference
from zgollum.simulation.policy import Policy

# Each edge is the score of a simulated event, whose cell must not hang on a machine's rounding.
_ROUNDING = np.float32(5e-6)


class Cells(Stored):
    signals: list[int]
    yields: Float64
    # (folds, signals, edges)
    edges: Float32
    # (processes, cells): the sums of the weights, and of their squares.
    sums: Float64
    variance: Float64
    # Whether those are of a subsample only, whose noise is too large.
    partial: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.edges.ndim == 3 and len(self.signals) == self.edges.shape[1] > 0, "bad cells")
        size = len(self.signals) * (self.edges.shape[2] + 1)
        require(self.sums.shape == self.variance.shape == (len(self.sums), size), "bad cells")
        known = np.isin(self.signals, range(len(self.sums))).all() and self.variance.min() >= 0
        require(known and self.yields.shape == (len(self.signals),), "bad cells")
        return self

    @staticmethod
    def of(
        fractions: np.ndarray,
        events: Reference,
        signals: list[int],
        folds: int,
        policy: Policy,
    ) -> "Cells":
        """Sort events by their uncalibrated fractions."""
        process, fold, levels = events.process, events.fold, policy.cell_levels
        size, signals = np.abs(events.weight), signals or [0]
        yields = np.bincount(process, size, len(fractions))[signals] + 1e-30
        edges = np.zeros((folds, len(signals), len(levels)), np.float32)
        kind, score = _resembling(fractions, signals, yields)
        for k, s in np.ndindex(edges.shape[:2]):
            own = (fold == k) & (kind == s) & (process == signals[s]) & (size > 0)
            if own.any():
                edges[k, s] = np.quantile(
                    score[own], levels, weights=size[own], method="inverted_cdf"
                )
        empty = np.zeros((len(fractions), len(signals) * (len(levels) + 1)))
        cells = Cells(
            signals=signals, yields=yields, edges=edges, sums=empty, variance=empty.copy()
        )
        for k in range(folds):
            own = fold == k
            place = process[own], cells.place(fractions[:, own], k)
            np.add.at(cells.sums, place, events.weight[own])
            np.add.at(cells.variance, place, events.variance[own])
        return cells

    def place(self, fractions: np.ndarray, fold: int) -> np.ndarray:
        kind, score = _resembling(fractions, self.signals, self.yields)
        found = [np.searchsorted(edges, score + _ROUNDING) for edges in self.edges[fold]]
        return kind * (self.edges.shape[2] + 1) + np.array(found)[kind, np.arange(len(kind))]


def _resembling(
    fractions: np.ndarray, signals: list[int], yields: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return which signal each event is most like, and its log odds for that signal."""
    kind = np.zeros(fractions.shape[1], int)
    if len(signals) > 1:
        kind = (fractions[signals] / yields[:, None]).argmax(axis=0)
    # The others' sum keeps its precision where the signal's fraction rounds to 1.
    own = np.arange(len(fractions))[:, None] == np.array(signals)[kind]
    signal, rest = ((fractions * mask).sum(axis=0) + np.float32(1e-30) for mask in (own, ~own))
    return kind, np.log(signal) - np.log(rest)
