"""Some events of a polynomial process with their own weights, which tell the simulation's noise.

The model knows only the mean of the weights at each point. Far from the nominal values a few events
can weigh far more than that, and the simulation is then much smaller than it seems.
"""

from typing import Self

from pydantic import model_validator

from zgollum._util.stored import Float32, Float64, Integers, Stored, require


class PolynomialEvents(Stored):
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
