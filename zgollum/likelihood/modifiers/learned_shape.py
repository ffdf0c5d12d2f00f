"""A shape parameter or a coefficient: each event gets a learned function of its value."""

from functools import cached_property
from typing import Any

import numpy as np

from zgollum.likelihood.modifiers.base import Derivatives, Modifier
from zgollum.surrogate.damping import WIDTH, damp


class LearnedShape(Modifier):
    kinds, per_event = ("shape",), True

    @cached_property
    def _ranges(self) -> np.ndarray:
        ranges = [self.linear_ranges.get(name, (-1e300, 1e300)) for name, _ in self.parameters]
        return np.transpose(ranges).astype(float, order="C")

    def __call__(self, x: np.ndarray) -> Derivatives:
        return damp(x, *self._ranges)

    def graph(self, tf: Any, x: Any) -> Any:
        low, high = self._ranges
        inside = tf.where(x < low, low, tf.where(x > high, high, x))
        return inside + WIDTH * tf.tanh((x - inside) / WIDTH)
