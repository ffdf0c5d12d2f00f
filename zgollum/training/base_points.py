"""The base points: what they span, and those of a region in terms of its slots."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.effects.curves import LEAST_RANGE
from zgollum.effects.terms import Point, Term, factor, monomials
from zgollum.surrogate.ratio import Ratio

Ranges = dict[str, tuple[float, float]]


def ranges(analysis: Analysis) -> tuple[Ranges, Ranges]:
    """Return what each shape parameter's base points span, and the distances that are undamped."""
    trained, linear = {}, {}
    reached = {name: [0.0] for name, effect in analysis.shapes.items() if not effect.exact}
    for process, effects in analysis.learned.items():
        for name, distance in (pair for point in analysis.points(process) for pair in point):
            reached.get(name, []).extend(effects[name].reach(distance))
    for name, distances in reached.items():
        low, high, effect = min(distances), max(distances), analysis.shapes[name]
        trained[name] = effect.scale.value(low), effect.scale.value(high)
        if effect.smoothed:
            linear[name] = min(low, -LEAST_RANGE), max(high, LEAST_RANGE)
    return trained, linear


@dataclass(frozen=True)
class Block:
    """Some points of one process, and the slots whose terms are not zero there."""

    process: int
    slots: np.ndarray
    # (points, slots)
    design: np.ndarray
    # Which of the slots are not in the exponent.
    summed: np.ndarray
    points: tuple[Point, ...] = ()

    def changes(self, outputs: np.ndarray, processes: int) -> np.ndarray:
        """Return g (S - 1) for each point and event."""
        from zgollum._util.exponential import exponentiated  # It loads numba.

        coefficients = outputs[processes + self.slots].astype(float)
        changes = factor(self.design, self.summed, coefficients, exponentiated)
        changes -= 1
        changes *= outputs[self.process].astype(float)
        return changes


def group_blocks(analysis: Analysis, ratio: Ratio) -> list[Block]:
    """Return a block for each process and each group that acts on it in this region."""
    row = {(process, _in_exponent(term)): i for i, (process, term) in enumerate(ratio.slots)}
    blocks = []
    for position, process in enumerate(ratio.processes):
        for group in analysis.groups[process]:
            if None not in (own := [row.get((process, _in_exponent(t))) for t in group.terms]):
                slots = np.array(own)
                blocks.append(
                    Block(position, slots, group.design, ratio.summed[slots], group.points)
                )
    return blocks


def _in_exponent(term: Term) -> Term:
    """A conversion may move a term out of the exponent, and it still has its base points."""
    return tuple(variable._replace(summed=False) for variable in term)


def block_at(
    ratio: Ratio, process: int, points: list[Any], design: Callable[..., np.ndarray] = monomials
) -> Block:
    slots = np.flatnonzero(ratio.owner == process)
    return Block(
        process, slots, design([ratio.slots[s][1] for s in slots], points), ratio.summed[slots]
    )


def anchors(outputs: np.ndarray, processes: int, blocks: list[Block]) -> np.ndarray:
    """Return each process's fraction, and then the changes at the points of every block."""
    changes = [block.changes(outputs, processes) for block in blocks]
    return np.concatenate([outputs[:processes], *changes], dtype=float)


def spans(size: int, height: int) -> Iterator[slice]:
    """Split events so that an array of `height` numbers for each stays in the cache."""
    step = max(200_000 // max(height, 1), 64)
    return (slice(start, start + step) for start in range(0, size, step))


def anchor_sums(
    outputs: np.ndarray, processes: int, blocks: list[Block], weights: np.ndarray
) -> np.ndarray:
    """Return the sums of `anchors` over events, for weights of shape (..., events)."""
    weights = weights.astype(float, copy=False)
    sums = [weights @ outputs[:processes].T.astype(float)]
    for block in blocks:
        sums.append(np.zeros((*weights.shape[:-1], len(block.design))))
        for span in spans(outputs.shape[1], max(4 * len(block.design), 16)):
            sums[-1] += weights[..., span] @ block.changes(outputs[:, span], processes).T
    return np.concatenate(sums, axis=-1)
