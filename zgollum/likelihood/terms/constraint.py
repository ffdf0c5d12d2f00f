"""An auxiliary measurement of one parameter."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zgollum.likelihood.terms.base import Adder, Draw, Noise, Term


@dataclass(frozen=True)
class Constraint(Term):
    name: str
    observation: float = 0.0
    width: float = 1.0
    # Whether an analysis declares it, so that it counts once however many terms use it.
    declared: bool = True
    draw_order = 2
    auxiliary = True

    @property
    def names(self) -> list[str]:
        return [self.name]

    @property
    def batch(self) -> Hashable:
        # No parameter may come twice in a batch, since arrays are added to by index.
        return Constraint if self.declared else id(self)

    @classmethod
    def adder(cls, batch: Sequence[Self], places: Sequence[np.ndarray]) -> Adder:
        index = np.concatenate(places)
        seen, precision = np.transpose([(term.observation, term.width**-2) for term in batch])

        def add(theta: np.ndarray, order: int, gradient: np.ndarray, hessian: np.ndarray) -> float:
            distance = theta[index] - seen
            if order > 0:
                gradient[index] += precision * distance
            if order > 1:
                hessian[index, index] += precision
            return float(precision @ distance**2 / 2)

        return add

    def asimov(self, theta: np.ndarray) -> Self:
        return replace(self, observation=float(theta[0]))

    def sampler(self, theta: np.ndarray, noise: Noise = None) -> Draw:
        return lambda rng: replace(self, observation=rng.normal(theta[0], self.width))
