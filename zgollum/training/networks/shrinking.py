"""Keeping only as much of a learned effect as events that the network has not seen confirm.

Between two independent samples a network also learns their noise. Unseen events measure how
much of the learned change is really there.
"""

from collections.abc import Sequence

import numpy as np

from zgollum.effects.terms import Point, monomials, parameters_of
from zgollum.simulation.policy import TODAY
from zgollum.simulation.support import certainty
from zgollum.surrogate.network import Network, average, prepare
from zgollum.surrogate.ratio import Shapes
from zgollum.training.networks.varied_events import VariedEvents


def shrunk(
    shapes: Shapes,
    copies: VariedEvents,
    balance: np.ndarray,
    points: Sequence[Point],
    independent: Sequence[Point],
    fold: np.ndarray,
    measured: bool,
) -> Shapes:
    """The effect of a `measured` parameter is too large to be scaled, so it is only tested."""
    terms = [term for _, term in shapes.slots]
    sums: dict[str, np.ndarray] = {}
    for point in (point for point in independent if len(point) == 1):
        j, design = points.index(point), monomials(terms, [point])[0]
        for k, ensemble in enumerate(shapes.networks):
            own = (copies.point[:, 0] == j) & (fold == k)
            weights = copies.nominal[own, 0], copies.varied[own, 0] * balance[j]
            learned = (
                design @ average(ensemble, prepare(None, copies.inputs[own, i].T)) for i in (0, 1)
            )
            sums[point[0][0]] = sums.get(point[0][0], 0) + _compared(*weights, *learned)
    scale, supported = np.ones(len(terms)), {}
    for name, (seen, claimed, variance) in sums.items():
        # Each fold's events trained the networks of the others, which doubles the variance.
        supported[name] = certainty(max(seen, 0) ** 2 / (2 * variance + 1e-300) + 1e-300, 1, TODAY)
        factor = (
            supported[name] * np.clip(seen / claimed, 0, TODAY.most_scale) if claimed > 0 else 0.0
        )
        factor = supported[name] if measured else factor
        scale[[name in parameters_of(term) for term in terms]] *= factor
    networks = [[_scaled(network, scale) for network in own] for own in shapes.networks]
    return shapes.model_copy(update={"networks": networks, "supported": supported})


def _compared(
    nominal: np.ndarray, varied: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Return how far the mean of ln S moves, how far the network says, and the noise of that."""
    if nominal.sum() <= 0 or varied.sum() <= 0:
        return np.zeros(3)
    centre, factor = nominal @ before / nominal.sum(), np.exp(before)
    before, after, varied = before - centre, after - centre, varied * nominal.sum() / varied.sum()
    claimed = (nominal * factor) @ before * nominal.sum() / (nominal @ factor)
    return np.array([varied @ after, claimed, nominal**2 @ before**2 + varied**2 @ after**2])


def _scaled(network: Network, scale: np.ndarray) -> Network:
    layers = [*network.layers[:-1], network.layers[-1] * scale[:, None]]
    return Network(layers=layers, activation=network.activation, bound=network.bound)
