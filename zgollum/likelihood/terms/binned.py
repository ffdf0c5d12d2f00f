"""A region in bins, with its counts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zgollum.likelihood.drawing.from_model import Expectation, possible
from zgollum.likelihood.kernel.rows import Rows
from zgollum.likelihood.prediction import BinnedRegion
from zgollum.likelihood.terms.base import Draw, Noise
from zgollum.likelihood.terms.region import RegionTerm


@dataclass(frozen=True, eq=False)
class BinnedTerm(RegionTerm):
    count: np.ndarray
    draw_order = 0

    @property
    def bins(self) -> BinnedRegion:
        return self.prediction.bins(self.significance)[self.region]

    @property
    def counts(self) -> np.ndarray:
        return self.count

    def tables(self) -> list[Rows]:
        return [replace(self.bins.rows, count=self.count)]

    def expectation(self, theta: np.ndarray, noise: Noise = None) -> Expectation:
        mean = possible(self.label, self.prediction.bin_yields(self.bins, theta).sum(axis=0))
        variance = self.prediction.bin_variances(self.bins, theta).sum(axis=0) if noise else None
        return Expectation(mean, variance)

    def asimov(self, theta: np.ndarray) -> Self:
        return replace(self, origin="asimov", count=self.expectation(theta).mean)

    def sampler(self, theta: np.ndarray, noise: Noise = None) -> Draw:
        expected = self.expectation(theta, noise)
        return lambda rng: replace(self, origin="toy", count=expected.counts(rng))

    def yield_variances(self, theta: np.ndarray) -> np.ndarray:
        return self.prediction.bin_variances(self.bins, theta).sum(axis=1)

    def simulation_variances(self, variables: np.ndarray, direction: np.ndarray) -> np.ndarray:
        influence = self.bins.rows.influence(variables, direction)
        return (influence**2 * self.bins.yields.variance).sum(axis=1) * self.prediction.noise(
            self.bins.yields
        )

    def refuse_unexpected(self) -> None:
        self._refuse(self.count, self.bins.rows.measure)
