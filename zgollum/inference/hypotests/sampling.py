"""Drawing toys at one point of the parameters, with or without the simulation's own noise."""

from dataclasses import dataclass

import numpy as np

from zgollum.likelihood.dataset import Dataset
from zgollum.likelihood.drawing import asimov, draw_indices, drawn_events
from zgollum.likelihood.prediction import Prediction


@dataclass(frozen=True)
class _Expectation:
    """The expected events of each bin or reference event, and their variance if it is wanted."""

    mean: np.ndarray
    variance: np.ndarray | None

    def drawn(self, rng: np.random.Generator) -> np.ndarray:
        """Return what the truth may be. A gamma has both moments, and is never negative."""
        if self.variance is None:
            return self.mean
        noisy, truth = (self.mean > 0) & (self.variance > 0), self.mean.copy()
        scale = self.variance[noisy] / self.mean[noisy]
        truth[noisy] = rng.gamma(self.mean[noisy] / scale, scale)
        return truth


class Sampler:
    """With `noisy`, each toy's truth differs from the model as the finite simulation allows."""

    def __init__(
        self, prediction: Prediction, theta: np.ndarray, significance: float | None, noisy: bool
    ) -> None:
        self._prediction, self._expected = prediction, asimov(prediction, theta, significance)
        variables, self._bins, self._events = prediction.variables(theta), {}, {}
        for name, mean in self._expected.counts.items():
            bins, variance = prediction.bins(significance)[name], None
            if noisy:
                factors = bins.rows.weight_factors(variables)
                variance = (factors**2 * bins.yields.variance).sum(axis=0)
            self._bins[name] = _Expectation(mean, variance)
        for name in self._expected.events:
            rows, events = prediction.reference(name), prediction.surrogate.reference(name)
            variance = None
            if noisy:
                own = rows.weight_factors(variables, events.process)
                variance = own**2 * events.variance
            ratio = np.maximum(rows.parts(variables).sum(axis=0), 0)
            self._events[name] = _Expectation(events.draw_weight * ratio, variance)

    def draw(self, rng: np.random.Generator) -> Dataset:
        auxiliary = rng.normal(self._expected.auxiliary)
        counts = {name: rng.poisson(bins.drawn(rng)) * 1.0 for name, bins in self._bins.items()}
        events = {}
        for name, expected in self._events.items():
            rows, picked = self._prediction.reference(name), expected.drawn(rng).cumsum()
            events[name] = drawn_events(rows, draw_indices(picked, rng))
        return Dataset(events, counts, auxiliary, self._expected.significance)
