"""Fitting one dense network with TensorFlow.

The weights are arguments of the compiled steps, not variables, so that all networks of one
shape share a compilation and threads share no state.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from zgollum._util.backends import quiet_import
from zgollum._util.hashing import generator, uniform
from zgollum.analysis.settings import NetworkSettings, Training
from zgollum.surrogate.network import Network

_STEPS_A_CALL, _CHECKS = 25, 30
_VALIDATION_SHARE, _MAX_VALIDATION = 0.125, 30_000
_WEIGHT_DECAY, _MAX_GRADIENT = 0.05, 5.0


@dataclass(frozen=True)
class Lesson:
    """What a network is to learn from rows that are in random order.

    `batch(rows)` gives the inputs and then further arrays, and `loss(tf, outputs, *further)`
    the loss of each row. Outputs are `scale` times the last layer, saturating at `bound`.
    """

    ids: np.ndarray
    batch: Callable[[np.ndarray], tuple[np.ndarray, ...]]
    loss: Callable[..., Any]
    scale: np.ndarray
    bound: np.ndarray
    epochs: float
    max_steps: int
    mixing: np.ndarray | None = None


def cross_fit(
    lesson: Lesson, fold: np.ndarray, settings: NetworkSettings, training: Training, *key: object
) -> list[list[Network]]:
    """Return for each fold an ensemble that has never seen its events."""
    return [
        [
            fit_network(lesson, np.flatnonzero(fold != k), settings, training.seed, *key, k, member)
            for member in range(training.ensemble)
        ]
        for k in range(training.folds)
    ]


def fit_network(
    lesson: Lesson, rows: np.ndarray, settings: NetworkSettings, *key: object
) -> Network:
    """Minimise with AdamW, and return the running average of weights that validates best."""
    tf, rng = quiet_import("tensorflow"), generator(*key)
    share = min(_VALIDATION_SHARE, _MAX_VALIDATION / max(len(rows), 1))
    aside = uniform(lesson.ids[rows], "validation", *key) < share
    train, validation = rows[~aside], lesson.batch(rows[aside])
    sizes = [validation[0].shape[-1], *settings.layers, len(lesson.scale)]
    weights = _initial_weights(sizes, rng)
    limits = [np.float32(lesson.scale), np.float32(lesson.bound)]
    state = [weights, *([np.zeros_like(w) for w in weights] for _ in range(2)), weights]

    def validate(candidate: list[Any]) -> float:
        outputs = _forward(tf, candidate, limits, tf.constant(validation[0]))
        further = map(tf.constant, validation[1:])
        return float(np.sum(lesson.loss(tf, outputs, *further).numpy(), dtype=float))

    wanted = lesson.epochs * len(train) / settings.batch_size
    steps = settings.steps or min(max(wanted, 400), lesson.max_steps)
    calls = math.ceil(steps / _STEPS_A_CALL) if len(train) else 0
    best, lowest, stale = weights, validate(weights), 0
    for call in range(calls):
        # Runs of neighbouring rows, since copies of one event lie side by side.
        starts = rng.integers(len(train), size=(_STEPS_A_CALL, -(-settings.batch_size // 64), 1))
        places = (starts + np.arange(64)).reshape(_STEPS_A_CALL, -1)[:, : settings.batch_size]
        number = call * _STEPS_A_CALL + np.arange(1, _STEPS_A_CALL + 1)
        schedule = _schedule(number, steps, settings.learning_rate)
        batches = lesson.batch(train[places % len(train)])
        state = _compiled_steps(lesson.loss)(state, limits, schedule, list(batches))
        if (call + 1) % max(calls // _CHECKS, 2) == 0 or call + 1 == calls:
            loss, stale = validate(state[3]), stale + 1
            if loss < lowest:
                best, lowest, stale = state[3], loss, 0
            if stale >= settings.patience:
                break
    layers = [np.vstack([w, b]).T for w, b in zip(best[::2], best[1::2], strict=True)]
    layers[-1] = layers[-1] * lesson.scale[:, None]
    return Network(layers=layers, bound=lesson.bound, mixing=lesson.mixing)


def _initial_weights(sizes: list[int], rng: np.random.Generator) -> list[Any]:
    weights = []
    for inputs, outputs in itertools.pairwise(sizes):
        weights += [rng.normal(0, (1.5 / inputs) ** 0.5, (inputs, outputs)), np.zeros(outputs)]
    # An untrained network says that there is no difference.
    weights[-2] *= 0
    return [w.astype(np.float32) for w in weights]


def _schedule(number: np.ndarray, steps: float, peak: float) -> np.ndarray:
    """Return for each step: the rate, Adam's bias correction, and the rate of the average."""
    active = number <= steps
    rate = peak * np.minimum(number / 50, 1) * (1 + np.cos(np.pi * number / (steps + 1))) / 2
    correction = np.sqrt(1 - 0.99**number) / (1 - 0.9**number)
    averaging = np.maximum(10 / (number + 9), 0.003)
    return np.stack([rate * active, correction, averaging * active], axis=1).astype(np.float32)


def _forward(tf: Any, weights: list[Any], limits: list[Any], inputs: Any) -> Any:
    values = tf.reshape(inputs, (-1, inputs.shape[-1]))
    for position in range(0, len(weights), 2):
        if position:
            values = values * tf.sigmoid(values)
        values = tf.matmul(values, weights[position]) + weights[position + 1]
    scale, bound = limits
    return tf.reshape(
        tf.tanh(values * (scale / bound)) * bound, (*inputs.shape[:-1], scale.shape[0])
    )


@functools.cache
def _compiled_steps(loss: Callable[..., Any]) -> Any:
    tf = quiet_import("tensorflow")
    one = np.float32

    def steps(state: list[Any], limits: list[Any], schedule: Any, batches: list[Any]) -> Any:
        def step(i: Any, state: list[Any]) -> tuple[Any, list[Any]]:
            weights, (rate, correction, averaging) = state[0], tf.unstack(schedule[i])
            inputs, *further = (tf.gather(array, i) for array in batches)
            with tf.GradientTape() as tape:
                tape.watch(weights)
                value = tf.reduce_mean(loss(tf, _forward(tf, weights, limits, inputs), *further))
            gradients = tf.clip_by_global_norm(tape.gradient(value, weights), _MAX_GRADIENT)[0]
            # Keras's AdamW steps as fast, but has no stateless form in TensorFlow, so each network
            # compiles anew: four networks of 1000 steps took 32 s of processor time, against 17 s.
            updated = []
            for weight, mean, square, average, gradient in zip(*state, gradients, strict=True):
                mean += one(0.1) * (gradient - mean)
                square += one(0.01) * (gradient * gradient - square)
                adam = correction * mean / (tf.sqrt(square) + one(1e-8))
                weight -= rate * (adam + one(_WEIGHT_DECAY) * weight)
                updated.append((weight, mean, square, average + averaging * (weight - average)))
            return i + 1, [list(group) for group in zip(*updated, strict=True)]

        return tf.while_loop(lambda i, _: i < _STEPS_A_CALL, step, (tf.constant(0), state))[1]

    compiled = tf.function(steps, jit_compile=True, autograph=False)
    traces: dict[tuple[Any, ...], Any] = {}

    def call(*arguments: Any) -> Any:
        # Concrete functions, since TensorFlow warns of a function that it traces often.
        tensors = tf.nest.map_structure(tf.convert_to_tensor, arguments)
        shapes = tuple(tuple(tensor.shape) for tensor in tf.nest.flatten(tensors))
        if shapes not in traces:
            traces[shapes] = compiled.get_concrete_function(*tensors)
        return traces[shapes](*tensors)

    return call
