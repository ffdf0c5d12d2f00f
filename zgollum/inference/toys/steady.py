"""Events that every toy of a study shifts alike, so that they are selected and evaluated once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zgollum.analysis.resolved import ResolvedRegion
from zgollum.events.selection import Selected
from zgollum.kernel.rows import Rows
from zgollum.likelihood.drawing.from_model import draw_indices


class Piece(NamedTuple):
    """Events of a toy in one region, with their counts as weights."""

    region: str
    events: Selected
    # The weight of each in the simulation, which is the mean of its count.
    mean: np.ndarray
    # Their rows for each fold, if those are known already.
    rows: Sequence[Rows] = ()


class SteadyEvents:
    """A process's events in one region, with their means at a rate of 1 as weights."""

    def __init__(self, region: ResolvedRegion, parts: Sequence[Selected]) -> None:
        self.region, self.events = region, Selected.join(parts, region)
        self.rows: list[Rows] = []
        self._unit = self.events.weight
        if region.kind != "unbinned":
            # A sum of Poisson counts is one itself, so a bin stands for all its events.
            squares = np.bincount(self.events.bin, self._unit**2, region.size)
            self.events = self.events.counted(region.size)
            self._unit = squares / np.maximum(self.events.weight, 1e-300)
        self._cumulative = self.events.weight.cumsum()

    def draw(self, rate: float, rng: np.random.Generator) -> Piece:
        if self._cumulative[-1:].sum() * rate > len(self._cumulative):
            every = rng.poisson(self.events.weight * rate)
            index, count = np.flatnonzero(every), every[every > 0]
        else:
            drawn = draw_indices(self._cumulative, rng, scale=rate)
            index, count = np.unique(drawn, return_counts=True)
        events = replace(self.events.take(index), weight=count.astype(float))
        rows = [own.take(index) for own in self.rows]
        return Piece(self.region.name, events, self._unit[index] * rate, rows)
