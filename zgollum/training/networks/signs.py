"""How far a sample's negative weights cancel its positive ones, at each value of the features.

A loss that takes signed weights has no minimum where those of a neighbourhood add up to less than
zero. Every loss therefore takes their sizes, whose density is q, and learns of the true density p
through the *net share* p / q. A classifier of the weights' signs gives that.
"""

import numpy as np

from zgollum.analysis.settings import NetworkSettings
from zgollum.training.networks.losses import CrossEntropy
from zgollum.training.networks.optimiser import Lesson, Recipe, fit_network

_RECIPE = Recipe(layers=[48, 24], learning_rate=0.01, epochs=24, max_steps=1_500)
_LOGIT_BOUND = 12.0
# Where the weights seem to cancel fully, this share is left, so that no process vanishes there.
# A fifth of it or five times as much moves the CMS example by at most 0.05 standard deviations.
_LEAST = 0.02


def net_shares(
    inputs: np.ndarray, weight: np.ndarray, ids: np.ndarray, fold: np.ndarray, *key: object
) -> np.ndarray:
    """Return p / q for `inputs` of shape (rows, places, inputs), as (rows, places).

    The rows are in random order, and their `weight` belongs to the first place. Each fold's
    shares come from its own events alone, so they tell no network of the fold that it must not see.
    """
    shares = np.ones(inputs.shape[:2], np.float32)
    if not np.any(weight < 0):
        return shares
    targets = np.stack([np.maximum(weight, 0), np.maximum(-weight, 0)], axis=1)
    targets = (targets / np.abs(weight[weight != 0]).mean()).astype(np.float32)
    for k in np.unique(fold).tolist():
        own = np.flatnonzero(fold == k)
        # A network that learns nothing leaves the fold's overall share.
        sums = targets[own].sum(axis=0) + np.float32(1e-3)
        lesson = Lesson(
            ids=ids,
            batch=lambda rows, sums=sums: (inputs[rows, 0], CrossEntropy(targets[rows], sums)),  # type: ignore[misc]
            scale=np.ones(2),
            bound=np.full(2, _LOGIT_BOUND),
            recipe=_RECIPE,
        )
        network = fit_network(lesson, own[weight[own] != 0], NetworkSettings(), "signs", *key, k)
        for place in range(inputs.shape[1]):
            plus, minus = network(inputs[own, place].T) + np.log(sums)[:, None]
            shares[own, place] = np.maximum(np.tanh((plus - minus) / 2), _LEAST)
    return shares
