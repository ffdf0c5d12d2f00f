"""Drawing events at random from what the model expects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zgollum.errors import InputError


@dataclass(frozen=True)
class Expectation:
    """The expected events of each bin or reference event, and their variance if it is wanted."""

    mean: np.ndarray
    variance: np.ndarray | None = None

    def truth(self, rng: np.random.Generator) -> np.ndarray:
        """Return what the truth may be. A gamma has both moments, and is never negative."""
        if self.variance is None:
            return self.mean
        noisy, truth = (self.mean > 0) & (self.variance > 0), self.mean.copy()
        scale = self.variance[noisy] / self.mean[noisy]
        # NumPy changes its method at a shape of 1, so rounding there would change every draw.
        shape = (self.mean[noisy] / scale).astype(np.float32)
        truth[noisy] = rng.gamma(shape, scale)
        return truth

    def counts(self, rng: np.random.Generator, total: int | None = None) -> np.ndarray:
        """Return the events in each bin: `total` in all, or a Poisson number."""
        truth = self.truth(rng)
        drawn = rng.poisson(truth) if total is None else rng.multinomial(total, truth / truth.sum())
        return drawn.astype(float)

    def indices(self, rng: np.random.Generator, total: int | None = None) -> np.ndarray:
        """Return the sorted indices of drawn reference events."""
        running = self._running_mean if self.variance is None else self.truth(rng).cumsum()
        return draw_indices(running, rng, total)

    @cached_property
    def _running_mean(self) -> np.ndarray:
        return self.mean.cumsum()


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
