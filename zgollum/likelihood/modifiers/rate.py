"""A parameter that multiplies its processes as it is: a signal strength, or a free rate."""

from typing import Any

import numpy as np

from zgollum.likelihood.modifiers.base import Derivatives, Modifier


class Rate(Modifier):
    kinds = ("poi", "free")

    def __call__(self, x: np.ndarray) -> Derivatives:
        return x, np.ones(len(x)), np.zeros(len(x))

    def graph(self, tf: Any, x: Any) -> Any:
        return x
