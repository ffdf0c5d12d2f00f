"""An unbinned region in bins of the networks' outputs, for the binned reference."""

import numpy as np

from zgollum._util.stored import Float32, Float64, Stored
from zgollum.simulation.histogram import Histogram
from zgollum.surrogate.ratio import Ratio


class Partition(Stored):
    """Bins around centres in a space of scores, for POIs that are not plain signal strengths."""

    # (scores, processes + slots): it acts on the fractions, and on them times the coefficients.
    projection: Float32
    centres: Float32

    def place(self, ratio: Ratio, outputs: np.ndarray) -> np.ndarray:
        scores = self.projection @ weighted_outputs(ratio, outputs)
        return (self.centres @ scores - (self.centres**2).sum(axis=1)[:, None] / 2).argmax(axis=0)


def weighted_outputs(ratio: Ratio, outputs: np.ndarray) -> np.ndarray:
    count = len(ratio.processes)
    return np.concatenate([outputs[:count], outputs[ratio.owner] * outputs[count:]])


class Templates(Stored):
    """Fine bins of the signals' uncalibrated fraction, or the numbered bins of a `partition`."""

    # The inner edges; the outer bins are open.
    edges: Float64
    histograms: dict[str, Histogram]
    partition: Partition | None = None

    def observable(
        self, ratio: Ratio, features: np.ndarray, fold: int | np.ndarray, signals: list[str]
    ) -> np.ndarray:
        """Return what the edges are values of."""
        if self.partition:
            return self.partition.place(raw := ratio.uncalibrated, raw.outputs(features, fold))
        rows = [ratio.processes.index(name) for name in signals]
        return ratio.raw_fractions(features, fold)[rows].sum(axis=0)

    def starts(self, signals: list[str], significance: float, least: float) -> np.ndarray:
        """Return the first fine bin of each merged one, by the paper's rule.

        From the top, a bin grows until S / sqrt(S + B) reaches `significance` or its maximum.
        It must also hold `least` effective background events, for its yield to mean something.
        """
        if self.partition:
            return np.arange(len(self.partition.centres))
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
            solid = (n > 0) & (n - s >= np.sqrt(least * v)) & ((v > 0) | ~noise.any())
            reach = np.where(solid, s / np.sqrt(np.maximum(n, 1e-300)), -np.inf)
            if not solid.any() or reach.max() <= 0:
                # What is left cannot stand alone, or holds no signal.
                return np.array([0, *starts[::-1][not solid[-1] :]])
            enough = np.flatnonzero(reach >= significance)
            end -= 1 + int(enough[0] if enough.size else reach.argmax())
            starts.append(end)
        return np.array(starts[::-1])
