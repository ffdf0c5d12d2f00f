"""One step of AdamW on a dense network, with its backward pass written out.

At these sizes a framework spends most of a step outside the matrix products, and seconds on
loading and compiling. Here a step is those products and three compiled loops. Events are rows.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from zgollum._util.compiling import compiled, per_event
from zgollum._util.exponential import single_exp

_MAX_GRADIENT = 5.0
_f = np.float32


class Descent:
    """A network whose outputs are `scale` times its last layer, and saturate at `bound`."""

    def __init__(
        self, sizes: Sequence[int], scale: np.ndarray, bound: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._shapes = [(inputs + 1, outputs) for inputs, outputs in itertools.pairwise(sizes)]
        self._slope, self._bound = (scale / bound).astype(_f), bound.astype(_f)
        state = np.zeros((5, sum(a * b for a, b in self._shapes)), _f)
        self.weights, self.average, self.gradient, self._mean, self._square = state
        self._layers, self._gradients = self.layers(self.weights), self.layers(self.gradient)
        # The last layer stays zero: an untrained network says that there is no difference.
        for layer in self._layers[:-1]:
            layer[:-1] = rng.normal(0, (1.5 / (len(layer) - 1)) ** 0.5, layer[:-1].shape)
        self.average[:] = self.weights
        self._steps, self._buffers = 0, dict[int, list[np.ndarray]]()

    def layers(self, flat: np.ndarray) -> list[np.ndarray]:
        """Return views of shape (inputs + 1, outputs). The last row is the bias."""
        parts = np.split(flat, np.cumsum([a * b for a, b in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def outputs(self, inputs: np.ndarray) -> np.ndarray:
        """Evaluate the running average of the weights."""
        return self._bound * self._forward(self.layers(self.average), inputs)[0]

    def differentiate(self, inputs: np.ndarray, slope: Callable[[np.ndarray], np.ndarray]) -> None:
        """Set `gradient` to that of the mean loss. `slope` is each row's, by its outputs."""
        squashed, values, buffers = self._forward(self._layers, inputs)
        back = slope(self._bound * squashed) * (1 - squashed * squashed)
        back = back.reshape(len(values[0]), -1)
        back *= self._slope * self._bound / _f(len(inputs))
        np.matmul(np.ones(len(back), _f), back, out=self._gradients[-1][-1])
        for position in range(len(values) - 1, -1, -1):
            np.matmul(values[position].T, back, out=self._gradients[position][:-1])
            if position:
                earlier, slopes = buffers[position - 1]
                back = np.matmul(back, self._layers[position][:-1].T, out=earlier)
                _through_activation(back, slopes, self._gradients[position - 1][-1])

    def step(self, rate: float, decay: float) -> None:
        self._steps += 1
        correction = (1 - 0.99**self._steps) ** 0.5 / (1 - 0.9**self._steps)
        averaging = max(10 / (self._steps + 9), 0.003)
        state = self.weights, self.average, self.gradient, self._mean, self._square
        _adamw(*state, _f(rate * correction), _f(rate * decay), _f(averaging))

    def _forward(
        self, layers: list[np.ndarray], inputs: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        values = [inputs.reshape(-1, inputs.shape[-1])]
        if (rows := len(values[0])) not in self._buffers:
            self._buffers[rows] = [np.empty((2, rows, width), _f) for _, width in self._shapes[:-1]]
        for layer, (hidden, slopes) in zip(layers, self._buffers[rows], strict=False):
            values.append(np.matmul(values[-1], layer[:-1], out=hidden))
            _activate(hidden, layer[-1], slopes)
        last = values[-1] @ layers[-1][:-1]
        last += layers[-1][-1]
        last *= self._slope
        squashed = np.tanh(last, out=last).reshape(*inputs.shape[:-1], len(self._slope))
        return squashed, values, self._buffers[rows]


@per_event
def _activate(values: np.ndarray, bias: np.ndarray, slopes: np.ndarray) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            x = values[i, j] + bias[j]
            gate = _f(1) / (_f(1) + single_exp(-x))
            values[i, j] = x * gate
            slopes[i, j] = gate + x * gate * (_f(1) - gate)


@compiled
def _through_activation(back: np.ndarray, slopes: np.ndarray, bias: np.ndarray) -> None:
    bias[:] = 0
    for i in range(back.shape[0]):
        for j in range(back.shape[1]):
            back[i, j] *= slopes[i, j]
            bias[j] += back[i, j]


@compiled
def _adamw(
    weights: np.ndarray,
    average: np.ndarray,
    gradient: np.ndarray,
    mean: np.ndarray,
    square: np.ndarray,
    rate: np.float32,
    decay: np.float32,
    averaging: np.float32,
) -> None:
    size = _f(0)
    for i in range(len(gradient)):
        size += gradient[i] * gradient[i]
    clip = _f(_MAX_GRADIENT) / max(np.sqrt(size), _f(_MAX_GRADIENT))
    for i in range(len(weights)):
        # The offset keeps the moments of idle weights from becoming denormal, which is slow.
        slope = gradient[i] * clip + _f(1e-15)
        mean[i] += _f(0.1) * (slope - mean[i])
        square[i] += _f(0.01) * (slope * slope - square[i])
        weights[i] -= rate * mean[i] / (np.sqrt(square[i]) + _f(1e-8)) + decay * weights[i]
        average[i] += averaging * (weights[i] - average[i])
