"""Data that the model makes: expected, or drawn at random."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from zgollum.errors import InputError
from zgollum.likelihood.dataset import Dataset, Events
from zgollum.likelihood.kernel.rows import Rows
from zgollum.likelihood.prediction import BinnedRegion, Prediction

Noise = Literal["simulation", "reference"] | None


def asimov(prediction: Prediction, theta: np.ndarray, significance: float | None = None) -> Dataset:
    """Return the expected data at a point, from the learned ratio."""
    bins, variables = prediction.bins(significance), prediction.variables(theta)
    counts = {n: possible(n, prediction.bin_yields(b, theta).sum(axis=0)) for n, b in bins.items()}
    events = {}
    for name in prediction.layouts if significance is None else ():
        rows = prediction.reference(name)
        count = rows.measure * possible(name, rows.parts(variables).sum(axis=0))
        events[name] = Events(Rows(rows.layout, rows.outputs, count), source=slice(None))
    return Dataset(events, counts, theta[prediction.parameters.constrained], significance)


@dataclass(frozen=True)
class _Expectation:
    """The expected events of each bin or reference event, and their variance if it is wanted."""

    mean: np.ndarray
    variance: np.ndarray | None

    def truth(self, rng: np.random.Generator) -> np.ndarray:
        """Return what the truth may be. A gamma has both moments, and is never negative."""
        if self.variance is None:
            return self.mean
        noisy, truth = (self.mean > 0) & (self.variance > 0), self.mean.copy()
        scale = self.variance[noisy] / self.mean[noisy]
        truth[noisy] = rng.gamma(self.mean[noisy] / scale, scale)
        return truth

    def running_sum(self, rng: np.random.Generator) -> np.ndarray:
        return self._running_mean if self.variance is None else self.truth(rng).cumsum()

    @cached_property
    def _running_mean(self) -> np.ndarray:
        return self.mean.cumsum()


class Sampler:
    """Draws pseudo-experiments at one point of the parameters.

    With `noise`, each one's truth differs from the model as far as the finite "simulation"
    allows, or in unbinned regions as far as the "reference" events alone allow.
    """

    def __init__(
        self,
        prediction: Prediction,
        theta: np.ndarray,
        significance: float | None = None,
        noise: Noise = None,
    ) -> None:
        self._prediction, self._theta, self._significance = prediction, theta, significance
        self._noise = noise
        self._expected: dict[str, _Expectation] = {}

    def draw(self, rng: np.random.Generator, auxiliary: np.ndarray | None = None) -> Dataset:
        """Return a data set. Unless they are given, the auxiliary measurements are drawn too."""
        prediction, significance = self._prediction, self._significance
        counts = {name: self.counts(name, rng) for name in prediction.bins(significance)}
        events = {}
        for name in prediction.layouts if significance is None else ():
            # A reference event that is drawn twice counts twice.
            source, count = np.unique(self.indices(name, rng), return_counts=True)
            reference = prediction.reference(name)
            rows = Rows(reference.layout, np.take(reference.outputs, source, axis=1), count * 1.0)
            events[name] = Events(rows, source=source)
        if auxiliary is None:
            auxiliary = rng.normal(self._theta[prediction.parameters.constrained])
        return Dataset(events, counts, auxiliary, significance, from_model=True)

    def counts(self, region: str, rng: np.random.Generator, total: int | None = None) -> np.ndarray:
        """Return the events in each bin: `total` in all, or a Poisson number."""
        truth = self._expectation(region).truth(rng)
        drawn = rng.poisson(truth) if total is None else rng.multinomial(total, truth / truth.sum())
        return drawn.astype(float)

    def indices(
        self, region: str, rng: np.random.Generator, total: int | None = None
    ) -> np.ndarray:
        """Return the sorted indices of reference events, drawn with weights w R."""
        return draw_indices(self._expectation(region).running_sum(rng), rng, total)

    def _expectation(self, region: str) -> _Expectation:
        if region not in self._expected:
            bins = self._prediction.bins(self._significance).get(region)
            self._expected[region] = (
                self._of_bins(region, bins) if bins else self._of_events(region)
            )
        return self._expected[region]

    def _of_bins(self, region: str, bins: BinnedRegion) -> _Expectation:
        prediction, theta = self._prediction, self._theta
        variance = prediction.bin_variances(bins, theta).sum(axis=0) if self._noise else None
        return _Expectation(
            possible(region, prediction.bin_yields(bins, theta).sum(axis=0)), variance
        )

    def _of_events(self, region: str) -> _Expectation:
        prediction, variance = self._prediction, None
        rows, events = prediction.reference(region), prediction.surrogate.reference(region)
        variables, weight = prediction.variables(self._theta), events.draw_weight
        mean = weight * possible(region, rows.parts(variables).sum(axis=0))
        if self._noise == "simulation":
            variance = rows.weight_factors(variables, events.process) ** 2 * events.variance
        elif self._noise == "reference":
            # Negative weights are not drawn, but they add to the noise.
            variance = mean**2 * (rows.measure @ rows.measure) / max(weight @ weight, 1e-300)
        return _Expectation(mean, variance)


def draw_indices(
    cumulative: np.ndarray, rng: np.random.Generator, count: int | None = None, scale: float = 1.0
) -> np.ndarray:
    """Draw sorted indices by their weights: `count` of them, or a Poisson number."""
    total = cumulative[-1] if len(cumulative) else 0.0
    places = rng.random(rng.poisson(total * scale) if count is None else count)
    places.sort()
    return np.searchsorted(cumulative, places * total, side="right")


def possible(region: str, expected: np.ndarray) -> np.ndarray:
    if expected.size and not expected.min() >= -1e-12:
        raise InputError(f"at these parameter values the prediction in {region} is negative")
    return np.maximum(expected, 0)
