"""A simulated sample in memory, from which events are drawn by their weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from zgollum.analysis.samples import ResolvedSample
from zgollum.events.frame import Frame
from zgollum.events.operations import COMPARISONS, LOGIC
from zgollum.events.stream import EventStream
from zgollum.language.expression import Node, constant
from zgollum.likelihood.drawing.from_model import draw_indices

_DECISIONS = {*COMPARISONS, *LOGIC}


class HeldChunk:
    """Consecutive events. It keeps no computed column, so its memory does not grow."""

    def __init__(self, frame: Frame, names: Sequence[str], *, keep_ids: bool) -> None:
        self.columns = {name: frame.column(name) for name in names}
        self.ids = frame.ids if keep_ids else np.broadcast_to(np.uint64(0), len(frame))
        self.label = frame.label
        self._cumulative: tuple[str, np.ndarray | None] = "", None

    def frame(self) -> Frame:
        return Frame(self.columns, self.ids, self.label)

    def cumulative(self, weight: Node) -> np.ndarray | None:
        """Return the running sum of a weight, or None if any is negative or not finite."""
        key, sums = self._cumulative
        if key != weight.digest:
            values = self.frame().numbers(weight, "the weight").astype(np.float64)
            sums = np.cumsum(values) if ((values >= 0) & (values < np.inf)).all() else None
            self._cumulative = weight.digest, sums
        return sums

    def draw(self, cumulative: np.ndarray, factor: float, rng: np.random.Generator) -> "Drawn":
        """Take each event a Poisson number of times, with its weight times `factor` as the mean."""
        if cumulative[-1] * factor > len(cumulative):
            every = rng.poisson(np.diff(cumulative, prepend=0) * factor)
            index = np.flatnonzero(every)
            count = every[index]
        else:
            index, count = np.unique(
                draw_indices(cumulative, rng, scale=factor), return_counts=True
            )
        mean = (cumulative[index] - np.where(index > 0, cumulative[index - 1], 0)) * factor
        columns = {name: column[index] for name, column in self.columns.items()}
        return Drawn(columns, self.ids[index], count, mean, self.label)


@dataclass(frozen=True)
class Drawn:
    """Events, how often each was drawn, and how often that was expected."""

    columns: dict[str, Any]
    ids: np.ndarray
    count: np.ndarray
    mean: np.ndarray
    label: str

    def as_in(self, frame: Frame, index: np.ndarray | None = None) -> "Drawn":
        """Return them, or some, with the columns that they have in a shifted frame."""
        frame, own = (frame, slice(None)) if index is None else (frame.take(index), index)
        with np.errstate(all="ignore"):
            columns = {name: frame.column(name) for name in self.columns}
        # A shift may set a column to one number.
        for name in (name for name, values in columns.items() if not getattr(values, "ndim", 0)):
            columns[name] = np.full(len(frame), columns[name])
        return Drawn(columns, self.ids[own], self.count[own], self.mean[own], self.label)

    def singly(self, size: int) -> Iterator["Drawn"]:
        """Yield a row for each time that an event was drawn, in pieces of about `size`."""
        rows = np.repeat(np.arange(len(self.count)), self.count)
        for index in np.array_split(rows, max(round(len(rows) / size), 1)):
            columns = {name: column[index] for name, column in self.columns.items()}
            once = np.ones(len(index), int)
            yield Drawn(columns, self.ids[index], once, self.mean[index], self.label)

    @staticmethod
    def join(parts: Sequence["Drawn"]) -> "Drawn":
        if len(parts) == 1:
            return parts[0]
        # Awkward arrays answer to NumPy's concatenate too.
        columns = {n: np.concatenate([p.columns[n] for p in parts]) for n in parts[0].columns}
        ids, count, mean = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("ids", "count", "mean")
        )
        return Drawn(columns, ids, count, mean, parts[0].label)


class Held:
    """The events of a sample that some shift could bring into a region.

    Cuts that no shift moves are applied once. `sample` has only the others left.
    """

    def __init__(
        self,
        stream: EventStream,
        sample: ResolvedSample,
        process: str,
        position: int,
        *,
        keep_ids: bool,
    ) -> None:
        analysis, regions = stream.analysis, list(stream.analysis.regions.values())
        acting = [n for n in analysis.shifts if sample.vary and analysis.varies(n, process)]
        points = [((name, 1.0),) for name in acting] + sample.reweighting_points
        shifts = [analysis.shifts[name] for name in acting]
        cuts = sample.select.cuts()
        # Any other cut might be NaN, which the selection itself must refuse or drop.
        fixed = [cut for cut in cuts if cut.op in _DECISIONS and not may_move(cut, shifts)]
        self.sample = replace(sample, select=_all_of([cut for cut in cuts if cut not in fixed]))
        self.scale = stream.scale(sample)
        self.blocks: list[HeldChunk] = []
        read, kept = (stream.columns(s, regions, points) for s in (sample, self.sample))
        for frame in stream.frames(sample, read, process, position):
            passed = frame.numbers(_all_of(fixed), "the selection")
            if passed.any():
                self.blocks.append(
                    HeldChunk(frame.take(np.flatnonzero(passed)), kept, keep_ids=keep_ids)
                )


def may_move(node: Node, shifts: Sequence[Any]) -> bool:
    """Return whether any shift can change an expression. A Python function can change any."""
    return any(
        node.inputs.intersection(shift) if isinstance(shift, dict) else node.inputs
        for shift in shifts
    )


def _all_of(cuts: list[Node]) -> Node:
    return reduce(lambda first, second: Node("and", first, second), cuts or [constant(True)])
