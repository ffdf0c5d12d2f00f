"""Fitting dense networks: batches, the schedule, and stopping on held-out events."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from zgollum._util.hashing import generator, uniform
from zgollum.analysis.settings import NetworkSettings, Training
from zgollum.surrogate.network import Network

_CHECKS, _RUN = 30, 64
_VALIDATION_SHARE, _MAX_VALIDATION = 0.125, 30_000


class Loss(Protocol):
    """The loss of some rows, as a function of a network's outputs."""

    def value(self, outputs: np.ndarray) -> float:
        """Return the sum over the rows."""

    def slope(self, outputs: np.ndarray) -> np.ndarray:
        """Return its derivative by each output."""


@dataclass(frozen=True)
class Lesson:
    """What a network is to learn from rows that are in random order.

    `batch(rows)` gives their inputs and their loss. Outputs are `scale` times the last layer,
    saturating at `bound`.
    """

    ids: np.ndarray
    batch: Callable[[np.ndarray], tuple[np.ndarray, Loss]]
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
    from zgollum.training.networks.descent import Descent  # It loads numba.

    rng, size = generator(*key), settings.batch_size
    share = min(_VALIDATION_SHARE, _MAX_VALIDATION / max(len(rows), 1))
    aside = uniform(lesson.ids[rows], "validation", *key) < share
    train, held = rows[~aside], rows[aside]
    validation = [lesson.batch(held[i : i + size]) for i in range(0, max(len(held), 1), size)]
    sizes = [validation[0][0].shape[-1], *settings.layers, len(lesson.scale)]
    network = Descent(sizes, lesson.scale, lesson.bound, rng)

    def validate() -> float:
        return sum(loss.value(network.outputs(network.average, x)) for x, loss in validation)

    wanted = lesson.epochs * len(train) / size
    steps = settings.steps or math.ceil(min(max(wanted, 400), lesson.max_steps))
    # A check costs a third of a step for each of its batches.
    interval = max(steps // _CHECKS, 50, 4 * len(validation))
    best, lowest, stale = network.average.copy(), validate(), 0
    for step in range(1, steps + 1) if len(train) else ():
        # Runs of neighbouring rows, since copies of one event lie side by side.
        starts = rng.integers(len(train), size=(-(-size // _RUN), 1))
        inputs, loss = lesson.batch(train.take((starts + np.arange(_RUN)).flat[:size], mode="wrap"))
        network.differentiate(inputs, loss.slope)
        falling = (1 + math.cos(math.pi * step / (steps + 1))) / 2
        network.step(settings.learning_rate * min(step / 50, 1) * falling)
        if step % interval == 0 or step == steps:
            value, stale = validate(), stale + 1
            if value < lowest:
                best, lowest, stale = network.average.copy(), value, 0
            if stale >= settings.patience:
                break
    layers = [layer.T for layer in network.layers(best)]
    layers[-1] = layers[-1] * lesson.scale[:, None]
    return Network(layers=layers, bound=lesson.bound, mixing=lesson.mixing)
