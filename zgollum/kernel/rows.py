"""Rows of surrogate outputs, with the index arrays that tell the kernel what they mean."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from zgollum._util.parallel import THREADS
from zgollum.effects.terms import Slot
from zgollum.kernel import loops

# Rows a task. It is fixed, so sums are taken in one order whatever the number of threads.
_TASK = 64 * loops.BLOCK
# Fewer rows than this are done before another thread would wake.
THREADED_FROM = 10_000


class Layout:
    """Which slots each process has, and which variables each slot's term multiplies."""

    def __init__(
        self,
        processes: list[str],
        nuisances: list[str],
        slots: Sequence[Slot],
        additive: Collection[str] = (),
    ) -> None:
        self.slots, count = list(slots), len(processes)
        variable = {name: count + position for position, name in enumerate(nuisances)}
        # By variable: whether its slots are outside the exponent.
        self.additive = np.array([False] * count + [name in additive for name in nuisances])
        self.owner = np.array([processes.index(process) for process, _ in slots], np.int64)
        self.starts = np.searchsorted(self.owner, np.arange(count + 1))
        self.factors = np.full((len(slots), max((len(t) for _, t in slots), default=1)), -1)
        for slot, (_, term) in enumerate(slots):
            self.factors[slot, : len(term)] = [variable[name] for name in term]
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
            self.additive,
        )

    def by_process(self, *, additive: bool) -> np.ndarray:
        """Return (slots, processes): which slots are in each process's sum, or its exponent."""
        chosen = self.additive[self.factors[:, 0]] == additive
        return np.eye(len(self.starts) - 1)[self.owner] * chosen[:, None]


@dataclass(frozen=True)
class Rows:
    """Outputs of shape (processes + slots, rows), with each row's count and measure, if any.

    The events of a trained model have one output more, their cell, which the kernel does not read.
    """

    layout: Layout
    outputs: np.ndarray
    count: np.ndarray = field(default_factory=lambda: np.zeros(0))
    measure: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        height = len(self.layout.starts) - 1 + len(self.layout.slots)
        lengths = {len(self.count), len(self.measure)} - {0, len(self)}
        if (
            len(self.outputs) not in (height, height + 1)
            or lengths
            or not self.outputs.flags.c_contiguous
        ):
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
        total, arrays = (
            np.zeros((len(variables) + 2, len(variables))),
            (self.outputs, self.count, self.measure),
        )
        loops.accumulate(*arrays, *span, *self.layout.arrays, variables, order, total)
        return total

    def parts(self, variables: np.ndarray) -> np.ndarray:
        """Return each process's part of the ratio R: (processes, rows)."""
        layout = self.layout
        result = np.empty((len(layout.starts) - 1, len(self)))
        THREADS.map(
            lambda span: loops.fill_parts(
                self.outputs,
                *span,
                layout.starts,
                layout.factors,
                layout.additive,
                variables,
                result,
            ),
            self.spans,
        )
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
        count, measure = (a[index] if len(a) else a for a in (self.count, self.measure))
        outputs = self.outputs.take(np.arange(len(self))[index], axis=1)
        return Rows(self.layout, outputs, count, measure)
