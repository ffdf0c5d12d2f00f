"""Consecutive events of one sample, selected at any point of the nuisances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.analysis.samples import ResolvedSample
from zgollum.effects.terms import Point
from zgollum.events.folds import SELECTION_SHARE, trains_selection
from zgollum.events.frame import Frame
from zgollum.events.selection import Classifiers, Losses, Selected, Selector
from zgollum.events.shifts import shifted


@dataclass(frozen=True)
class Chunk:
    """Consecutive events of one file."""

    analysis: Analysis
    classifiers: Classifiers
    sample: ResolvedSample
    frame: Frame
    scale: float
    losses: Losses

    def take(self, index: np.ndarray) -> Chunk:
        return replace(self, frame=self.frame.take(index))

    def counting_in(self, losses: Losses) -> Chunk:
        return replace(self, losses=losses)

    def select(
        self, regions: Sequence[ResolvedRegion], point: Point = (), *, features: bool = True
    ) -> dict[str, Selected]:
        """Shift the events to a point, and only then sort them into regions."""
        analysis, sample = self.analysis, self.sample
        frame = shifted(analysis, self.frame, point) if sample.vary else self.frame
        selector = Selector(analysis, self.classifiers, frame, self.losses)
        # An event that is dropped must be so at every point, or its loss would look like an effect.
        drops = analysis.spec.drop_invalid
        selected = selector.sort(
            sample.select, self.sample.weight_at(point), regions, features=features or drops
        )
        for region in regions:
            events = selected[region.name]
            for at in sample.reweighting_points if drops else ():
                own, node = frame.take(events.index), sample.weight_at(at)
                what = f"the weight at {analysis.describe(at)}"
                good = self.losses.finite(own, node, what, own.numbers(node, what))
                events = events if good is True else events.take(np.asarray(good))
            if self._held_out(region):
                events = events.take(~trains_selection(events.ids, analysis.spec.training))
            selected[region.name] = replace(events, weight=events.weight * self._scale(region))
        return selected

    def variations(
        self, regions: Sequence[ResolvedRegion], points: Sequence[Point], *, features: bool = True
    ) -> Iterator[tuple[list[Point], ResolvedRegion, Selected, np.ndarray]]:
        """Yield points that have the same events in a region, the events, and their weights.

        The weights have a row for each point. Points that only reweight share the nominal events.
        """
        moves = self.analysis.moves_events
        together = [point for point in points if not (moves(point) and self.sample.vary)]
        for same in ([together] if together else []) + [[p] for p in points if p not in together]:
            point = () if same is together else same[0]
            selected = self.select(regions, point, features=features)
            for region in regions:
                events = selected[region.name]
                weights = events.weight[None] if point else self._weights(region, events, same)
                yield same, region, events, weights

    def _weights(
        self, region: ResolvedRegion, events: Selected, points: Sequence[Point]
    ) -> np.ndarray:
        nominal, rows = self.frame.take(events.index), np.zeros((len(points), len(events)))
        nominal.numbers(self.sample.weight, "the weight")
        # The directions of a PDF set are sums over one long vector, which is computed once.
        parts = (part for point in points for part in self.sample.weight_at(point).walk())
        for vector in {p.args[0].digest: p.args[0] for p in parts if p.op == "dot"}.values():
            with np.errstate(all="ignore"):
                nominal.evaluate(vector)
        # A frame keeps every step of an expression, which is too much for hundreds of nuisances.
        for _, own in groupby(enumerate(points), lambda item: dict(item[1]).keys()):
            frame = nominal.scratch()
            for row, point in own:
                node = self.sample.weight_at(point)
                what = f"the weight at {self.analysis.describe(point)}"
                values = frame.numbers(node, what)
                np.copyto(rows[row], values, where=self.losses.finite(frame, node, what, values))
        rows *= self._scale(region)
        return rows

    def _held_out(self, region: ResolvedRegion) -> bool:
        return bool(region.classifiers) and not self.sample.key.startswith("data")

    def _scale(self, region: ResolvedRegion) -> float:
        return self.scale / (1 - SELECTION_SHARE if self._held_out(region) else 1)
