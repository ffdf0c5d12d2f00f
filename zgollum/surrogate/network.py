"""Dense networks and their inputs, evaluated with NumPy. Events run along the last axis."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from zgollum.surrogate.stored import Float32, Stored, require

# Inputs end here, in standard deviations, so that no outlier drives a network off its range.
_INPUT_LIMIT = 8


class Inputs(Stored):
    """Features to network inputs: tails are compressed, and a sentinel becomes a flag."""

    centre: Float32
    width: Float32
    mean: Float32
    deviation: Float32
    # For a feature, the value that stands for "undefined", and the row of its flag.
    sentinels: list[tuple[int, float, int]] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        # The highest row decides how much memory an evaluation takes.
        rows = range(self.centre.size + len(self.sentinels))
        require(all(row in rows for _, _, row in self.sentinels), "bad sentinels")
        return self

    def __call__(self, features: np.ndarray) -> np.ndarray:
        flags = 1 + max((row for _, _, row in self.sentinels), default=-1)
        inputs = np.zeros((len(features) + flags, features.shape[1]), np.float32)
        scaled = inputs[: len(features)]
        with np.errstate(over="ignore"):
            np.arcsinh((features - self.centre[:, None]) / self.width[:, None], out=scaled)
        scaled -= self.mean[:, None]
        scaled /= self.deviation[:, None]
        np.clip(scaled, -_INPUT_LIMIT, _INPUT_LIMIT, out=scaled)
        for feature, value, row in self.sentinels:
            undefined = features[feature] == np.float32(value)
            scaled[feature] *= ~undefined
            np.maximum(inputs[len(features) + row], undefined, out=inputs[len(features) + row])
        return inputs


class Network(Stored):
    """Layers of shape (outputs, inputs + 1); the last column is the bias."""

    layers: list[Float32] = Field(min_length=1)
    activation: Literal["relu", "silu"] = "silu"
    # Outputs saturate softly at plus and minus this.
    bound: Float32 | None = None
    # A polynomial's coefficients have long tails, so they are this matrix times sinh of those.
    mixing: Float32 | None = None

    @cached_property
    def _hidden(self) -> list[np.ndarray]:
        # silu(x) is h + h tanh(h) with h = x / 2, and tanh is NumPy's fastest sigmoid.
        return [layer / 2 if self.activation == "silu" else layer for layer in self.layers[:-1]]

    def __call__(self, padded: np.ndarray) -> np.ndarray:
        """Evaluate inputs that end in a row of ones, which saves a pass for each bias."""
        for layer in self._hidden:
            following = np.empty((len(layer) + 1, padded.shape[1]), np.float32)
            values = np.matmul(layer, padded, out=following[:-1])
            if self.activation == "relu":
                np.maximum(values, _zeros(values.size).reshape(values.shape), out=values)
            else:
                gate = np.tanh(values)
                gate += 1
                values *= gate
            following[-1] = 1
            padded = following
        outputs = self.layers[-1] @ padded
        if self.bound is not None:
            outputs = self.bound[:, None] * np.tanh(outputs / self.bound[:, None])
        return outputs if self.mixing is None else self.mixing @ np.sinh(outputs)


@lru_cache(maxsize=8)
def _zeros(size: int) -> np.ndarray:
    # NumPy's maximum is five times faster against an array than against a number.
    return np.zeros(size, np.float32)


def prepare(inputs: Inputs | None, features: np.ndarray) -> np.ndarray:
    """Return what a network takes for these features."""
    values = features if inputs is None else inputs(features)
    return np.concatenate([values, np.ones((1, values.shape[1]), np.float32)], dtype=np.float32)


def average(ensemble: Sequence[Network], padded: np.ndarray) -> np.ndarray:
    total = ensemble[0](padded)
    for network in ensemble[1:]:
        total += network(padded)
    return total if len(ensemble) == 1 else total / len(ensemble)


def softmax(logits: np.ndarray) -> np.ndarray:
    odds = np.exp(logits - logits.max(axis=0))
    return odds / odds.sum(axis=0)
