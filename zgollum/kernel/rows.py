"""Rows of surrogate outputs, with the index arrays that tell the kernel what they mean."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from zgollum._util.parallel import THREADS
from zgollum.effects.terms import Slot, Variable
from zgollum.kernel import loops

# Rows a task. It is fixed, so sums are taken in one order whatever the number of threads.
_TASK = 64 * loops.BLOCK
# Fewer rows than this are done before another thread would wake.
THREADED_FROM = 10_000


class Layout:
    """Which slots each process has, and which variables each slot's term multiplies."""

    def __init__(
        self, processes: list[str], variables: Sequence[Variable], slots: Sequence[Slot]
    ) -> None:
        self.slots, count = list(slots), len(processes)
        place = {variable: count + position for position, variable in enumerate(variables)}
        # For each rate and then each variable: whether its slots are outside the exponent.
        self.summed = np.array([False] * count + [variable.summed for variable in variables])
        self.owner = np.array([processes.index(process) for process, _ in slots], np.int64)
        self.starts = np.searchsorted(self.owner, np.arange(count + 1))
        self.factors = np.full((len(slots), max((len(t) for _, t in slots), default=1)), -1)
        for slot, (_, term) in enumerate(slots):
            self.factors[slot, : len(term)] = [place[variable] for variable in term]
        links, directions = [], []
        for first, last in itertools.pairwise(self.starts):
            own = self.factors[first:last]
            directions.append(np.unique(own[own >= 0]))
            links.append(
                [
                    (count + first + slot, direction, first + slot, position)
                    for direction, nuisance in enumerate(directions[-1])
                    for slot, position in np.argwhere(own == nuisance)
                ]
            )
        self.arrays = (
            self.starts,
            self.factors,
            np.array([link for own in links for link in own], np.int64).reshape(-1, 4),
            np.cumsum([0, *map(len, links)]),
            np.concatenate(directions),
            np.cumsum([0, *map(len, directions)]),
            self.summed,
        )


@dataclass(frozen=True)
class Rows:
    """Outputs of shape (processes + slots, rows), with each row's count and measure, if any."""

    layout: Layout
    outputs: np.ndarray
    count: np.ndarray = field(default_factory=lambda: np.zeros(0))
    measure: np.ndarray = field(default_factory=lambda: np.zeros(0))
    # The events of a trained model each lie in a cell, which the kernel does not read.
    cell: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))

    def __post_init__(self) -> None:
        height = len(self.layout.starts) - 1 + len(self.layout.slots)
        lengths = {len(self.count), len(self.measure), len(self.cell)} - {0, len(self)}
        if len(self.outputs) != height or lengths or not self.outputs.flags.c_contiguous:
            raise ValueError("rows do not match their layout")

    def __len__(self) -> int:
        return self.outputs.shape[1]

    @property
    def spans(self) -> list[tuple[int, int]]:
        return self.spans_of(0, len(self))

    @staticmethod
    def spans_of(first: int, last: int) -> list[tuple[int, int]]:
        return [(start, min(start + _TASK, last)) for start in range(first, last, _TASK)]

    def add(self, span: tuple[int, int], variables: np.ndarray, order: int) -> np.ndarray:
        """Return what some rows add to -ln L, in the form of the kernel's `total`."""
        total = np.zeros((len(variables) + 2, len(variables)))
        arrays = self.outputs, self.count, self.measure
        loops.accumulate(*arrays, *span, *self.layout.arrays, variables, order, total)
        return total

    def parts(self, variables: np.ndarray) -> np.ndarray:
        """Return each process's part of the ratio R: (processes, rows)."""
        layout = self.layout
        result = np.empty((len(layout.starts) - 1, len(self)))
        arrays = layout.starts, layout.factors, layout.summed, variables, result
        THREADS.map(lambda span: loops.fill_parts(self.outputs, *span, *arrays), self.spans)
        return result

    def ratio(self, variables: np.ndarray) -> np.ndarray:
        return self.parts(variables).sum(axis=0)

    def score(self, variables: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Return the derivative of ln R along a direction."""
        step, ratio = 1e-7 / max(np.abs(direction).max(), 1e-300), self.ratio(variables)
        change = self.ratio(variables + step * direction) - ratio
        return np.divide(change, step * ratio, out=np.zeros_like(ratio), where=ratio > 0)

    def influence(self, variables: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self.weight_factors(variables) * self.score(variables, direction)

    def weight_factors(
        self, variables: np.ndarray, process: np.ndarray | None = None
    ) -> np.ndarray:
        """Return rate times S for each process and row, or only for each row's own `process`."""
        parts = self.parts(variables)
        fractions, rates = self.outputs[: len(parts)], variables[: len(parts), None]
        if process is not None:
            own = process, np.arange(len(self))
            parts, fractions, rates = parts[own], fractions[own], variables[process]
        factors = np.array(np.broadcast_to(rates, parts.shape))
        return np.divide(parts, fractions, out=factors, where=np.abs(fractions) > 1e-30)

    def take(self, index: np.ndarray | slice) -> "Rows":
        index = np.arange(len(self))[index]
        rest = (a[index] if len(a) else a for a in (self.count, self.measure, self.cell))
        return Rows(self.layout, self.outputs.take(index, axis=1), *rest)

    def counting(self, count: np.ndarray) -> "Rows":
        """Return simulated events as data, with these counts and no measure."""
        return Rows(self.layout, self.outputs, count, cell=self.cell)

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        fields = zip(*((p.outputs, p.count, p.measure, p.cell) for p in parts), strict=True)
        return Rows(parts[0].layout, *(np.concatenate(own, axis=-1) for own in fields))
