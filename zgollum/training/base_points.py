"""The base points: what they span, and those of a region in terms of its slots."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zgollum.analysis.groups import is_converted
from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import Point, monomials
from zgollum.surrogate.damping import LEAST_RANGE
from zgollum.surrogate.ratio import Ratio

Ranges = dict[str, tuple[float, float]]


def ranges(analysis: Analysis) -> tuple[Ranges, Ranges]:
    """Return what each shape parameter's base points span, and the distances that are undamped."""
    parameters = {n: p for n, p in analysis.shapes.items() if p.kind != "coefficient"}
    values = {name: [0.0] for name in parameters}
    for process in analysis.processes:
        for name, value in (pair for point in analysis.points(process) for pair in point):
            if own := parameters.get(name):
                value, mirrored = 1.0 if own.envelope else value, own.even or own.symmetrise
                values[name] += [value, -value] if mirrored or is_converted(own) else [value]
    spans = {name: (min(own), max(own)) for name, own in values.items()}
    # HistFactory's interpolation is never damped.
    damped = (item for item in spans.items() if not parameters[item[0]].additive)
    return (
        {
            n: (analysis.scales[n].value(a), analysis.scales[n].value(b))
            for n, (a, b) in spans.items()
        },
        {n: (min(a, -LEAST_RANGE), max(b, LEAST_RANGE)) for n, (a, b) in damped},
    )


@dataclass(frozen=True)
class Block:
    """Some points of one process, and the slots whose terms are not zero there."""

    process: int
    slots: np.ndarray
    # (points, slots)
    design: np.ndarray
    # Which of the slots are not in the exponent.
    additive: np.ndarray
    points: tuple[Point, ...] = ()

    def changes(self, outputs: np.ndarray, processes: int) -> np.ndarray:
        """Return g (S - 1) for each point and event."""
        from zgollum._util.exponential import grow  # It loads numba.

        coefficients = outputs[processes + self.slots].astype(float)
        changes = (self.design * ~self.additive) @ coefficients
        grow(changes, fraction := outputs[self.process].astype(float))
        if self.additive.any():
            changes += (changes + fraction) * ((self.design * self.additive) @ coefficients)
        return changes


def group_blocks(analysis: Analysis, ratio: Ratio) -> list[Block]:
    """Return a block for each process and each group that acts on it in this region."""
    row = {slot: position for position, slot in enumerate(ratio.slots)}
    return [
        Block(
            position,
            slots := np.array([row[process, term] for term in group.terms]),
            monomials(group.terms, group.points),
            ratio.additive[slots],
            group.points,
        )
        for position, process in enumerate(ratio.processes)
        for group in analysis.groups[process]
        if all((process, term) in row for term in group.terms)
    ]


def block_at(ratio: Ratio, process: int, points: list[Point]) -> Block:
    slots = np.flatnonzero(ratio.owner == process)
    design = monomials([ratio.slots[s][1] for s in slots], points)
    return Block(process, slots, design, ratio.additive[slots])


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
