"""A region in bins, with its counts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from zgollum.kernel.rows import Rows
from zgollum.likelihood.drawing.from_model import Expectation, possible
from zgollum.likelihood.prediction import BinnedRegion
from zgollum.likelihood.simulated import own_weights
from zgollum.likelihood.terms.base import Draw, Noise
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.simulation.weight_noise import OwnWeights, inflation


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
        variances = self.prediction.bin_variances(self.bins, theta)
        return (variances * self.inflation(self.variables(theta))).sum(axis=1)

    def inflation(self, variables: np.ndarray) -> np.ndarray:
        """Return by what the spread of the events' own weights raises each variance."""
        prediction, edges = self.prediction, self.bins.edges

        def place(own: OwnWeights) -> np.ndarray:
            events = own.events
            if edges is None:
                return events.bin
            region = prediction.surrogate.unbinned[self.region]
            arguments = region.ratio, events.features, events.fold, prediction.analysis.signals
            observable = partial(prediction.surrogate.templates(self.region).observable, *arguments)
            values = prediction.kept((BinnedTerm, self.region, own.process), observable)
            return np.searchsorted(edges, values, side="right")

        return inflation(own_weights(prediction, self.region), variables, self.bins.rows, place)

    def simulation_variances(self, variables: np.ndarray, direction: np.ndarray) -> np.ndarray:
        rows, yields = self.bins.rows, self.bins.yields
        squares = rows.influence(variables, direction) ** 2 * self.inflation(variables)
        return (squares * yields.variance).sum(axis=1) * self.prediction.noise(yields)

    def refuse_unexpected(self) -> None:
        self._refuse(self.count, self.bins.rows.measure)
