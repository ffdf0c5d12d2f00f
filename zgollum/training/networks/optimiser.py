"""Fitting dense networks: batches, the schedule, and stopping on held-out events."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zgollum._util.hashing import generator, uniform
from zgollum.analysis.settings import NetworkSettings, Training
from zgollum.surrogate.network import Network
from zgollum.training.networks.losses import Loss

_CHECKS, _RUN, _SIGMAS = 20, 64, 1.5
_VALIDATION_SHARE, _MAX_VALIDATION = 0.125, 6_000


@dataclass(frozen=True)
class Recipe:
    """How one kind of network is trained, where the analysis does not say."""

    layers: list[int]
    learning_rate: float
    epochs: float
    max_steps: int
    # Without a weight decay, that and a blur of the inputs are chosen by the sample's size.
    decay: float | None = None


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
    recipe: Recipe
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

    rng, size, recipe = generator(*key), settings.batch_size, lesson.recipe
    share = min(_VALIDATION_SHARE, _MAX_VALIDATION / max(len(rows), 1))
    aside = uniform(lesson.ids[rows], "validation", *key) < share
    train, held = rows[~aside], rows[aside]
    validation = [lesson.batch(held[i : i + size]) for i in range(0, max(len(held), 1), size)]
    hidden = recipe.layers if settings.layers is None else settings.layers
    sizes = [validation[0][0].shape[-1], *hidden, len(lesson.scale)]
    network = Descent(sizes, lesson.scale, lesson.bound, rng)
    decay, blur = (recipe.decay, 0) if recipe.decay else _smoothing(len(train), sizes[0])
    noise = np.float32(blur) * rng.standard_normal((20 * size * bool(blur), sizes[0]), np.float32)

    def validate() -> np.ndarray:
        return np.concatenate([loss.value(network.outputs(x)) for x, loss in validation])

    wanted = recipe.epochs * len(train) / size
    steps = settings.steps or math.ceil(min(max(wanted, 400), recipe.max_steps))
    rate = settings.learning_rate or recipe.learning_rate
    # A check costs a third of a step for each of its batches.
    interval = max(steps // _CHECKS, 50, 4 * len(validation))
    best, lowest, stale = network.average.copy(), validate(), 0
    untrained = lowest.sum()
    for step in range(1, steps + 1) if len(train) else ():
        # Runs of neighbouring rows, since copies of one event lie side by side.
        starts = rng.integers(len(train), size=(-(-size // _RUN), 1))
        inputs, loss = lesson.batch(train.take((starts + np.arange(_RUN)).flat[:size], mode="wrap"))
        if blur:
            inputs += noise[rng.integers(len(noise) - size) :][:size]
        network.differentiate(inputs, loss.slope)
        falling = (1 + math.cos(math.pi * step / (steps + 1))) / 2
        network.step(rate * min(step / 50, 1) * falling, decay)
        if step % interval == 0 or step == steps:
            change, stale = validate() - lowest, stale + 1
            lowest = lowest + change if change.sum() < 0 else lowest
            # A later network is the better one, unless the held-out rows can tell that it is not.
            if change.sum() < _SIGMAS * np.linalg.norm(change) and lowest.sum() < untrained:
                best, stale = network.average.copy(), 0
            if stale >= settings.patience:
                break
    layers = [layer.T for layer in network.layers(best)]
    layers[-1] = layers[-1] * lesson.scale[:, None]
    return Network(layers=layers, bound=lesson.bound, mixing=lesson.mixing)


def _smoothing(rows: int, inputs: int) -> tuple[float, float]:
    """Return the weight decay, and the width of the noise that is added to the inputs.

    Both grow where events are few for their dimensions; the width as a kernel estimate's does.
    """
    rows = max(rows, 1)
    return np.clip(800 * inputs / rows, 0.01, 0.3), 0.18 * rows ** (-1 / (inputs + 4))
