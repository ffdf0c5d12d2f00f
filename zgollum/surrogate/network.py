"""Dense networks. Events run along the last axis."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from zgollum._util.stored import Float32, Stored, require
from zgollum.surrogate.inputs import Inputs


class Network(Stored):
    """Layers of shape (outputs, inputs + 1); the last column is the bias."""

    layers: list[Float32] = Field(min_length=1)
    activation: Literal["relu", "silu"] = "silu"
    # Outputs saturate softly at plus and minus this.
    bound: Float32 | None = None
    # Summed terms have coefficients with long tails, which are this matrix times sinh of those.
    mixing: Float32 | None = None

    @cached_property
    def _packed(self) -> tuple[np.ndarray, np.ndarray, int]:
        from zgollum.surrogate import dense

        return *dense.pack(self.layers), dense.ACTIVATIONS.index(self.activation)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        from zgollum.surrogate import dense  # Not before, so that reading a model needs no numba.

        require(len(inputs) + 1 == self.layers[0].shape[1], "the inputs do not match the network")
        outputs = np.empty((len(self.layers[-1]), inputs.shape[1]), np.float32)
        dense.forward(*self._packed, np.require(inputs, np.float32, ["C", "W"]), outputs)
        if self.bound is not None:
            outputs = self.bound[:, None] * np.tanh(outputs / self.bound[:, None])
        return outputs if self.mixing is None else self.mixing @ np.sinh(outputs)


def prepare(inputs: Inputs | None, features: np.ndarray) -> np.ndarray:
    """Return what a network takes for these features."""
    return np.require(features if inputs is None else inputs(features), np.float32, ["C", "W"])


def average(ensemble: Sequence[Network], inputs: np.ndarray) -> np.ndarray:
    total = ensemble[0](inputs)
    for network in ensemble[1:]:
        total += network(inputs)
    return total if len(ensemble) == 1 else total / len(ensemble)


def softmax(logits: np.ndarray) -> np.ndarray:
    odds = np.exp(logits - logits.max(axis=0))
    return odds / odds.sum(axis=0)
