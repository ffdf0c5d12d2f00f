"""Weights with which the reference events give the same yields as the CSI.

Asimov data and toys are made of reference events. If those are a subsample, or have negative
weights that cannot be drawn, their yields differ from the CSI's and every toy is biased alike.
The weights are therefore tilted, as little as possible, until both agree at all base points.
"""

import numpy as np

from zgollum.simulation.events import Reference
from zgollum.training.base_points import Block, anchors, spans
from zgollum.training.solver import solve


def matched_reference(
    reference: Reference,
    outputs: np.ndarray,
    processes: int,
    blocks: list[Block],
    target: np.ndarray,
    *,
    complete: bool,
) -> Reference:
    """Return the reference with the weights that it needs; if `complete`, its sums are exact."""
    weights, weight = {}, reference.weight
    if not complete:
        weights["quadrature"] = _tilt(outputs, processes, blocks, weight, target)
    if np.any(weight < 0):
        weights["positive"] = _tilt(outputs, processes, blocks, np.maximum(weight, 0), target)
    return reference.model_copy(update=weights)


def _tilt(
    outputs: np.ndarray, processes: int, blocks: list[Block], weight: np.ndarray, target: np.ndarray
) -> np.ndarray:
    sign, size, tilted = np.sign(weight), np.abs(weight), weight.copy()
    if not size.any():
        return weight
    every = list(spans(len(weight), len(target)))

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = -x @ target, -target
        for span in every:
            values = anchors(outputs[:, span], processes, blocks)
            growth = np.expm1(sign[span] * (x @ values))
            tilted[span] = weight[span] * (1 + growth)
            value, gradient = value + size[span] @ growth, gradient + values @ tilted[span]
        return value, gradient

    curvature = np.zeros((len(target), len(target)))
    for span in every:
        values = anchors(outputs[:, span], processes, blocks) * np.sqrt(size[span])
        curvature += values @ values.T
    objective(
        solve(objective, curvature, np.full(len(target), 0.01 * np.median(size[size > 0])))[0]
    )
    return tilted
