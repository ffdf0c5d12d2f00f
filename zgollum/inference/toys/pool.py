"""Pseudo-experiments of really varied simulation.

Events are drawn first, so that only those are shifted, selected and evaluated. That is right
as long as no shift changes a weight; where one may, all events are shifted before the draw.
"""

import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zgollum.analysis.expression import Node, constant
from zgollum.analysis.resolved import ResolvedRegion
from zgollum.analysis.terms import Point
from zgollum.errors import DataError, FitError
from zgollum.events.folds import SELECTION_SHARE, trains_selection
from zgollum.events.frame import Frame
from zgollum.events.histogram_events import expected_in
from zgollum.events.selection import Losses, Selected, Selector
from zgollum.events.shifts import shifted
from zgollum.inference.toys.blocks import Drawn, Held, HeldChunk, may_move
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.observed import observe
from zgollum.likelihood.terms.region import RegionTerm

# Drawn events that are worked on together: few enough for their columns to stay in the cache.
_AT_ONCE = 30_000

_Piece = tuple[str, Selected, np.ndarray]
"""A region, events with their counts as weights, and the mean of each count."""


@dataclass(frozen=True)
class Experiment:
    """The events of one toy by region, and how often each is expected in a toy."""

    selected: dict[str, Selected]
    means: dict[str, np.ndarray]

    def squared(self) -> dict[str, Selected]:
        """Each count times its mean is, on average, the square of the event's weight."""
        return {n: replace(e, weight=e.weight * self.means[n]) for n, e in self.selected.items()}


class Pool:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self._trained_on = simulation, simulation.trained_on
        self._analysis, self._stream = simulation.analysis, simulation.stream
        # Regions that cut on a classifier take only the events that did not train it, each with
        # more weight. All events are drawn that much more often, and thinned for the others.
        self._held_out = {r.name for r in simulation.regions if r.classifiers and self._trained_on}
        self._boost = 1 / (1 - SELECTION_SHARE) if self._held_out else 1.0
        self._held: dict[tuple[str, Point], list[Held]] = {}
        self._lock = threading.Lock()

    def draw(self, values: Mapping[str, float], rng: np.random.Generator) -> Experiment:
        losses, pieces = Losses(), list[_Piece]()
        for process in self._analysis.processes:
            for regions, point, rate in self.simulation.truths(process, values):
                if rate < 0:
                    raise FitError(
                        f"at the true values, the rate of {process} is negative, so its events "
                        "cannot be drawn; draw the toys from the model"
                    )
                for held in self._samples(process, point):
                    factor, at = rate * held.scale * self._boost, point if held.sample.vary else ()
                    pieces += self._draw(held, regions, at, factor, rng, losses)
                for region in (region for region in regions if region.histograms):
                    bins = expected_in(self._analysis, region, process, point, losses)
                    if (mean := bins.weight * rate).min(initial=0) < 0:
                        raise DataError(
                            f"{process} has a negative bin in {region.name}, which cannot be "
                            "drawn; draw the toys from the model"
                        )
                    # The weight of one of the events that filled the bin.
                    unit = rate * bins.variance / bins.weight
                    pieces.append(_piece(region.name, bins, bins.ids, rng.poisson(mean), unit))
        losses.report(self._analysis, quiet=True)
        selected, means = {}, {}
        for region in self.simulation.regions:
            own = [piece for piece in pieces if piece[0] == region.name]
            selected[region.name] = Selected.join([piece[1] for piece in own], region)
            means[region.name] = np.concatenate([np.zeros(0), *(piece[2] for piece in own)])
        return Experiment(selected, means)

    def evaluate(
        self, selected: Mapping[str, Selected], significance: float | None
    ) -> list[RegionTerm]:
        prediction, folds = self.simulation.prediction, None
        if self._trained_on:
            folds = {name: self._stream.fold(selected[name].ids) for name in prediction.layouts}
        return observe(prediction, selected, significance, folds)

    def _samples(self, process: str, point: Point) -> list[Held]:
        key = process, self._analysis.file_point(process, point)
        with self._lock:
            if key not in self._held:
                self._held[key] = [
                    Held(self._stream, sample, process, position, keep_ids=self._trained_on)
                    for position, sample in enumerate(self._analysis.samples(process, point))
                ]
        return self._held[key]

    def _draw(
        self,
        held: Held,
        regions: list[ResolvedRegion],
        point: Point,
        factor: float,
        rng: np.random.Generator,
        losses: Losses,
    ) -> Iterator[_Piece]:
        weight = held.sample.weight_at(point)
        shifts = [self._analysis.shifts[n] for n, _ in point if n in self._analysis.shifts]
        moves_weight, smears = may_move(weight, shifts), any(map(_smears, shifts))

        def select(columns: Any, label: str, size: int, weight: Node) -> dict[str, Selected]:
            # Smearing takes its random numbers from the ids, so each toy has new ones.
            ids = np.arange(size, dtype=np.uint64) + rng.integers(2**63, dtype=np.uint64)
            frame = shifted(self._analysis, Frame(columns, ids, label), point)
            selector = Selector(self._analysis, self._stream.classifiers, frame, losses)
            return selector.sort(held.sample.select, weight, regions, features=True)

        def sort(waiting: list[Drawn]) -> Iterator[_Piece]:
            joined = Drawn.join(waiting)
            for drawn in joined.singly(_AT_ONCE) if smears else [joined]:
                found = select(drawn.columns, drawn.label, len(drawn.ids), constant(1.0))
                for name, events in found.items():
                    yield self._thinned(name, events, drawn, rng)

        waiting: list[Drawn] = []
        for block in held.blocks:
            cumulative = None if moves_weight else block.cumulative(weight)
            if cumulative is None:
                found = select(block.columns, block.label, len(block.ids), weight)
                for name, events in found.items():
                    yield self._by_weight(name, events, block, factor, rng)
                continue
            if waiting and (
                waiting[0].label != block.label or sum(len(d.ids) for d in waiting) >= _AT_ONCE
            ):
                yield from sort(waiting)
                waiting = []
            if len((drawn := block.draw(cumulative, factor, rng)).ids):
                waiting.append(drawn)
        if waiting:
            yield from sort(waiting)

    def _thinned(
        self, region: str, events: Selected, drawn: Drawn, rng: np.random.Generator
    ) -> _Piece:
        ids, count = drawn.ids[events.index], drawn.count[events.index]
        share = self._share(region, ids)
        count = rng.binomial(count, share) if self._held_out else count
        return _piece(region, events, ids, count, drawn.mean[events.index] * share)

    def _by_weight(
        self,
        region: str,
        events: Selected,
        block: HeldChunk,
        factor: float,
        rng: np.random.Generator,
    ) -> _Piece:
        if (events.weight < 0).any():
            raise DataError(
                f"{block.label}: events of region {region} have negative weights, and an event "
                "cannot be drawn a negative number of times; draw the toys from the model, or "
                "test it on Asimov data from the simulation"
            )
        ids = block.ids[events.index]
        mean = events.weight * factor * self._share(region, ids)
        return _piece(region, events, ids, rng.poisson(mean), mean)

    def _share(self, region: str, ids: np.ndarray) -> np.ndarray | float:
        if region in self._held_out:
            return 1.0 - trains_selection(ids, self._analysis.spec.training)
        return 1 / self._boost


def _piece(
    region: str, events: Selected, ids: np.ndarray, count: np.ndarray, mean: np.ndarray
) -> _Piece:
    counted = replace(events, ids=ids, weight=count.astype(float))
    if count.all():
        return region, counted, mean
    kept = np.flatnonzero(count)
    return region, counted.take(kept), mean[kept]


def _smears(shift: Any) -> bool:
    return not isinstance(shift, dict) or any("<normal>" in n.inputs for n in shift.values())
