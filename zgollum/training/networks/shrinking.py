"""Keeping only as much of a learned effect as events that the network has not seen confirm.

A network also learns the noise of its events. On unseen ones, the slope of the loss along a learned
term tells how much of that term is really there, and the rows' scatter tells the noise of that.
"""

import numpy as np

from zgollum.effects.terms import parameters_of
from zgollum.simulation.policy import TODAY
from zgollum.simulation.shrinker import shrink
from zgollum.surrogate.network import Network, average, prepare
from zgollum.surrogate.ratio import Shapes
from zgollum.training.networks.optimiser import Lesson

# The loss is evaluated on about so many rows in all, a block at a time.
_ROWS, _BLOCK = 2_000_000, 4096


def shrunk(
    shapes: Shapes, lesson: Lesson, fold: np.ndarray, group_of: np.ndarray, *, measured: bool
) -> Shapes:
    """The effect of a `measured` parameter is too large to be scaled up, so it is only tested."""
    seen, left, variance = _slopes(shapes, lesson, fold, group_of)
    # Each fold's events trained the networks of the others, which doubles the variance.
    chi2 = np.maximum(seen, 0) ** 2 / (2 * variance + 1e-300)
    kept, uncertain = np.hstack(
        [shrink(chi2[group_of == g], 1, TODAY) for g in np.unique(group_of)]
    )
    # The slope falls from `seen` without the term to `left` with it, and is zero at the best scale.
    best = np.divide(seen, seen - left, out=np.zeros(len(seen)), where=seen > left)
    scale = kept * (1 if measured else np.clip(best, 0, TODAY.most_scale))
    supported, shares = dict[str, float](), kept if measured else uncertain
    for (_, term), share in zip(shapes.slots, shares.tolist(), strict=True):
        supported |= {name: max(share, supported.get(name, 0)) for name in parameters_of(term)}
    networks = [[_scaled(network, scale) for network in own] for own in shapes.networks]
    return shapes.model_copy(update={"networks": networks, "supported": supported})


def _slopes(shapes: Shapes, lesson: Lesson, fold: np.ndarray, group_of: np.ndarray) -> np.ndarray:
    """Return the loss's fall along each term, without it and with it; and the first's variance."""
    # Groups share no base point, so one term of each can be left out at once.
    turn = np.arange(len(group_of)) - np.searchsorted(group_of, group_of)
    found, some = np.zeros((3, len(turn))), fold[: _ROWS // (turn.max() + 2)]
    for k, ensemble in enumerate(shapes.networks):
        rows = np.flatnonzero(some == k)
        for start in range(0, len(rows), _BLOCK):
            inputs, loss = lesson.batch(rows[start : start + _BLOCK])
            outputs = average(ensemble, prepare(None, inputs.reshape(-1, inputs.shape[-1]).T))
            outputs = outputs.T.reshape(*inputs.shape[:-1], len(turn))
            found[1] -= (loss.slope(outputs) * outputs).sum(axis=(0, 1), dtype=float)
            for own in (turn == number for number in range(turn.max() + 1)):
                falls = -(loss.slope(outputs * ~own) * outputs)[..., own].sum(axis=1, dtype=float)
                found[0, own] += falls.sum(axis=0)
                found[2, own] += (falls**2).sum(axis=0)
    return found


def _scaled(network: Network, scale: np.ndarray) -> Network:
    layers = [*network.layers[:-1], network.layers[-1] * scale[:, None]]
    return Network(layers=layers, activation=network.activation, bound=network.bound)
