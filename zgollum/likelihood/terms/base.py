"""What every term offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Literal, Self

import numpy as np

from zgollum.likelihood.prediction import Prediction

Adder = Callable[[np.ndarray, int, np.ndarray, np.ndarray], float]
"""Given all parameters and an order, it adds to a gradient and a Hessian, and returns a value."""
Draw = Callable[[np.random.Generator], "Term"]
Noise = Literal["simulation", "reference"] | None
"""How far a toy's truth differs from the model: as far as the finite "simulation" allows, or in
unbinned regions as far as the "reference" events alone allow."""


class Term(ABC):
    """One summand of -ln L. Its methods take `theta` in the order of its own `names`."""

    # Terms with a lower number take their random numbers first.
    draw_order = 3
    # Whether it is an auxiliary measurement, which makes its parameters systematic ones.
    auxiliary = False
    # Whether it can be sent to other processes.
    portable = True
    # Whether it has Asimov data and toys. If not, asking for them gives the reason.
    can_draw = True

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The parameters that it depends on."""

    @property
    def predictions(self) -> list[Prediction]:
        """The models that it uses."""
        return []

    @property
    def batch(self) -> Hashable:
        """Terms for which this is equal are computed together."""
        return self

    @classmethod
    @abstractmethod
    def adder(cls, batch: Sequence[Self], places: Sequence[np.ndarray]) -> Adder:
        """Return the sum of a batch, given the places of each term's parameters among all."""

    @abstractmethod
    def asimov(self, theta: np.ndarray) -> "Term":
        """Return it with the data that are expected at a point."""

    @abstractmethod
    def sampler(self, theta: np.ndarray, noise: Noise = None) -> Draw:
        """Return what draws it anew, with data that fluctuate around a point."""

    def outline(self) -> Self:
        """Return it without bulky data: enough to make data from, and light to send."""
        return self

    def sketch(self, theta: np.ndarray) -> "Term":
        """Return a quick stand-in, with about the same minima if the data suit this point."""
        return self

    @property
    def weighted(self) -> bool:
        """Whether its events have weights that are not counts."""
        return False

    def weight_correction(self, theta: np.ndarray) -> np.ndarray:
        """Return the gradient's variance less the Hessian, which such weights make differ."""
        return np.zeros((len(theta), len(theta)))
