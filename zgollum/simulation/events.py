"""The simulated events that a model keeps."""

from typing import Self

import numpy as np
from pydantic import model_validator

from zgollum._util.stored import Float32, Float64, Integers, Stored, require


class Reference(Stored):
    """Nominal simulated events of a region: all of them, or a weighted random subsample."""

    features: Float32
    process: Integers
    fold: Integers
    weight: Float64
    # Each event's share of the whole simulation's sum of squared weights.
    variance: Float64
    # Weights with which a subsample gives the sums of the whole simulation.
    quadrature: Float64 | None = None
    # Such weights that are never negative, to draw events with.
    positive: Float64 | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for array in (self.process, self.fold, self.weight, self.variance, self.sum_weight):
            require(array.shape == self.features.shape[1:], "reference events differ in number")
        require(self.draw_weight.shape == self.weight.shape, "reference events differ in number")
        return self

    @property
    def sum_weight(self) -> np.ndarray:
        return self.weight if self.quadrature is None else self.quadrature

    @property
    def draw_weight(self) -> np.ndarray:
        return self.sum_weight if self.positive is None else self.positive


class TermWeights(Stored):
    """Some events of a process with summed terms, each with its own weight for every term.

    The model knows only the mean of the weights at each point. Far from the nominal values a few
    events can weigh far more than that, and the simulation is then much smaller than it seems.
    """

    features: Float32
    fold: Integers
    bin: Integers
    # (1 + terms, events): the nominal weight, and each term's.
    weights: Float32
    # What multiplies an event's squared weight, for the events that it stands for.
    multiplicity: Float64

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        shapes = {self.features.shape[1:], self.weights.shape[1:], self.fold.shape, self.bin.shape}
        require(shapes == {self.multiplicity.shape} and self.fold.ndim == 1, "bad events")
        return self
