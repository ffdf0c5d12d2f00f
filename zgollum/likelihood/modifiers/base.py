"""What every modifier offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zgollum.analysis.spec import Parameter

Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Values, with their first and second derivatives."""
Ranges = Mapping[str, tuple[float, float]]


class Modifier(ABC):
    """All parameters of one kind, each as a function of its own value.

    A parameter comes once for each way in which it acts, as with a size for each process.

    The result multiplies the rate of the processes that the parameter acts on. If the modifier
    is `per_event`, it enters the kernel's polynomials instead, whose coefficients events carry.
    """

    kinds: tuple[str, ...]
    per_event = False

    def __init__(self, parameters: Sequence[tuple[str, Parameter]], linear_ranges: Ranges) -> None:
        self.parameters, self.linear_ranges = parameters, linear_ranges

    @abstractmethod
    def __call__(self, x: np.ndarray) -> Derivatives: ...

    @abstractmethod
    def graph(self, tf: Any, x: Any) -> Any:
        """Return the values in TensorFlow, for zfit's stock losses."""
