"""The bins of a region as the templates of HistFactory."""

from functools import cached_property

import numpy as np

from zgollum.effects.terms import smooth_abs
from zgollum.likelihood.modifiers.lognormal import joining_polynomial
from zgollum.likelihood.terms.binned import BinnedTerm


class Channel:
    def __init__(self, term: BinnedTerm) -> None:
        # The loss ignores the other bins, and pyhf would take their logarithm.
        self.term, self.keep, prediction = term, term.bins.rows.measure > 0, term.prediction
        self.count, self.nominal = term.counts[self.keep], term.bins.yields.nominal[:, self.keep]
        self.shapes = [i for i, p in enumerate(prediction.declared.values()) if p.kind == "shape"]
        steps = np.eye(len(term.names))[self.shapes]
        points = [float(not p.constrained) for p in prediction.declared.values()] + np.concatenate(
            [-steps, steps]
        )
        varied = np.reshape(
            [prediction.bin_yields(term.bins, point)[:, self.keep] for point in points],
            (2, len(steps), *self.nominal.shape),
        )
        # Magnitudes keep the factor positive where yields are negative.
        after, before = (np.abs(a).sum(axis=-1, keepdims=True) for a in (varied, self.nominal))
        # (down and up, shape nuisances, processes, bins): normsys, and histosys minus nominal.
        self.factors = np.divide(after, before, out=np.ones_like(after), where=before > 0)
        for shape, index in enumerate(self.shapes):
            if prediction.declared[term.names[index]].additive:
                rates = [
                    term.variables(at)[: len(self.nominal)] for at in points[shape :: len(steps)]
                ]
                self.factors[:, shape, :, 0] = rates
        self.changes = varied / self.factors - self.nominal

    @cached_property
    def _joins(self) -> np.ndarray:
        joins = [
            joining_polynomial(-down, up) for down, up in np.log(self.factors).reshape(2, -1).T
        ]
        return np.reshape(np.transpose(joins), (7, *self.factors.shape[1:]))

    def expected(self, theta: np.ndarray) -> np.ndarray:
        """Return the yields as pyhf reads them: normsys with code4, and histosys with code4p."""
        x, (down, up), others = theta[self.shapes, None, None], self.changes, theta.copy()
        others[self.shapes] = 0
        inside, logs = np.abs(x) < 1, np.where(x > 0, *np.log(self.factors[::-1]))
        joined = np.polynomial.polynomial.polyval(x, self._joins, tensor=False)
        factors = np.where(inside, joined, np.exp(np.abs(x) * logs))
        shapes = self.nominal + (x * (up - down) + smooth_abs(x) * (up + down)).sum(axis=0) / 2
        return self.term.variables(others)[: len(shapes)] @ (shapes * factors.prod(axis=0))
