"""The part of an up and down effect that is the same on both sides: a smoothed absolute value."""

from typing import Any

import numpy as np

from zgollum.effects.terms import smooth_abs
from zgollum.likelihood.modifiers.base import Derivatives
from zgollum.likelihood.modifiers.learned_shape import LearnedShape


class EvenPart(LearnedShape):
    kinds = ("even part",)

    def __call__(self, x: np.ndarray) -> Derivatives:
        x, slope, curve = super().__call__(x)
        inside = np.abs(x) < 1
        first = np.where(inside, x * (15 - 20 * x**2 + 9 * x**4) / 4, np.sign(x))
        second = np.where(inside, 15 * (1 - 4 * x**2 + 3 * x**4) / 4, 0)
        return smooth_abs(x), first * slope, second * slope**2 + first * curve

    def graph(self, tf: Any, x: Any) -> Any:
        return smooth_abs(super().graph(tf, x), tf)
