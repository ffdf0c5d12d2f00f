"""Pseudo-experiments of really varied simulation.

Events are drawn first, so that only those are shifted, selected and evaluated. That is right
as long as no shift changes a weight; where one may, all events are shifted before the draw.
Where all toys shift a process alike, its events are shifted and evaluated once for the study.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from zgollum.analysis.resolved import ResolvedRegion
from zgollum.effects.terms import Point
from zgollum.errors import DataError, FitError
from zgollum.events.folds import SELECTION_SHARE, trains_selection
from zgollum.events.frame import Frame
from zgollum.events.histogram_events import expected_in
from zgollum.events.selection import Losses, Selected, Selector
from zgollum.events.shifts import shifted
from zgollum.inference.toys.blocks import Drawn, Held, HeldChunk, may_move
from zgollum.inference.toys.steady import Piece, SteadyEvents
from zgollum.kernel.rows import Rows
from zgollum.language.expression import Node, constant
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.observed import observe
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm

# Drawn events that are worked on together: few enough for their columns to stay in the cache.
_AT_ONCE = 30_000
_ONE = constant(1.0)
# A process whose events have more features and outputs than this in all is not kept evaluated.
_MOST_KEPT = 2 * 10**8


@dataclass(frozen=True)
class Experiment:
    """The events of one toy by region, and how often each is expected in a toy."""

    selected: dict[str, Selected]
    means: dict[str, np.ndarray]
    # Of the regions whose events are all steady.
    rows: dict[str, Rows]

    def squared(self) -> "Experiment":
        """Each count times its mean is, on average, the square of the event's weight."""
        own = {n: replace(e, weight=e.weight * self.means[n]) for n, e in self.selected.items()}
        return replace(self, selected=own)


class Pool:
    """`probes` are some true values of the study, which show what all its toys have in common."""

    def __init__(self, simulation: Simulation, probes: Sequence[Mapping[str, float]] = ()) -> None:
        self.simulation, self._trained_on = simulation, simulation.trained_on
        self._analysis, self._stream = simulation.analysis, simulation.stream
        # Regions that cut on a classifier take only the events that did not train it, each with
        # more weight. All events are drawn that much more often, and thinned for the others.
        self._held_out = {r.name for r in simulation.regions if r.classifiers and self._trained_on}
        self._boost = 1 / (1 - SELECTION_SHARE) if self._held_out else 1.0
        self._held: dict[tuple[str, Point], list[Held]] = {}
        self._lock, self._probes = threading.RLock(), probes

    def draw(self, values: Mapping[str, float], rng: np.random.Generator) -> Experiment:
        losses, pieces = Losses(), list[Piece]()
        with self._lock:
            steady = self._steady
        for process in self._analysis.processes:
            for regions, point, rate in self.simulation.truths(process, values):
                if rate < 0:
                    raise FitError(
                        f"at the true values, the rate of {process} is negative, so its events "
                        "cannot be drawn; draw the toys from the model"
                    )
                if (kept := steady.get((process, point, *(r.name for r in regions)))) is not None:
                    pieces += [events.draw(rate, rng) for events in kept]
                for held in self._samples(process, point) if kept is None else ():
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
        found = Experiment({}, {}, {})
        for region in self.simulation.regions:
            own = [piece for piece in pieces if piece.region == region.name]
            found.selected[region.name] = Selected.join([piece.events for piece in own], region)
            found.means[region.name] = np.concatenate([np.zeros(0), *(piece.mean for piece in own)])
            if own and all(piece.rows for piece in own):
                by_fold = zip(*(piece.rows for piece in own), strict=True)
                found.rows[region.name] = Rows.joined([rows for fold in by_fold for rows in fold])
        return found

    def evaluate(self, toy: Experiment, significance: float | None) -> list[RegionTerm]:
        prediction, folds = self.simulation.prediction, None
        if self._trained_on:
            unbinned = toy.selected.keys() & prediction.layouts
            folds = {name: self._stream.fold(toy.selected[name].ids) for name in unbinned}
        return observe(prediction, toy.selected, significance, folds, toy.rows)

    @cached_property
    def _steady(self) -> dict[tuple[Any, ...], list[SteadyEvents]]:
        """By process, point and regions. It depends on the study alone, and so do the toys."""
        found, truths = {}, self.simulation.truths
        for process in self._analysis.processes if self._probes else ():
            first, *others = ([own[:2] for own in truths(process, at)] for at in self._probes)
            for regions, point in first if all(own == first for own in others) else ():
                held = self._samples(process, point)
                smears = self._smears(point) and any(own.sample.vary for own in held)
                events = sum(len(block.ids) for own in held for block in own.blocks)
                if not smears and events * max(map(self._numbers, regions)) <= _MOST_KEPT:
                    key = process, point, *(region.name for region in regions)
                    found[key] = self._evaluated(held, regions, point)
        return found

    def _numbers(self, region: ResolvedRegion) -> int:
        """Return how many a steady event takes."""
        if (own := self.simulation.prediction.surrogate.unbinned.get(region.name)) is None:
            return 10
        folds = 1 if self._trained_on else own.ratio.folds
        return 10 + len(region.features) + folds * (len(own.ratio.processes) + len(own.slots))

    def _evaluated(
        self, samples: list[Held], regions: list[ResolvedRegion], point: Point
    ) -> list[SteadyEvents]:
        losses, parts = Losses(), {region.name: list[Selected]() for region in regions}
        for held, block in ((own, block) for own in samples for block in own.blocks):
            at, sample = point if held.sample.vary else (), held.sample
            frame = shifted(self._analysis, block.frame(), at)
            selector = Selector(self._analysis, self._stream.classifiers, frame, losses)
            found = selector.sort(sample.select, sample.weight_at(at), regions, features=True)
            for name, events in found.items():
                mean = self._means(name, events, block, held.scale * self._boost)
                parts[name].append(replace(events, weight=mean))
        losses.report(self._analysis, quiet=True)
        steady = [SteadyEvents(region, parts.pop(region.name)) for region in regions]
        for own in steady:
            (term,) = self.evaluate(Experiment({own.region.name: own.events}, {}, {}), None)
            if isinstance(term, UnbinnedTerm):
                folds = np.split(np.arange(len(term.rows)), term.copies)
                own.rows = list(map(term.rows.take, folds))
        return steady

    def _smears(self, point: Point) -> bool:
        shifts = (self._analysis.shifts.get(name, {}) for name, _ in point)
        return any(
            not isinstance(shift, dict) or any("<normal>" in n.inputs for n in shift.values())
            for shift in shifts
        )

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
    ) -> Iterator[Piece]:
        weight = held.sample.weight_at(point)
        shifts = [self._analysis.shifts[n] for n, _ in point if n in self._analysis.shifts]
        moves_weight = may_move(weight, shifts)
        # So many shifts move all copies of an event alike.
        alike = next((i for i in range(len(point)) if self._smears(point[: i + 1])), len(point))

        # Most events are only counted. The few that need features wait, and are sorted together.
        counted = [r for r in regions if r.kind != "unbinned" and not r.classifiers]
        others = [r for r in self._analysis.with_classifiers(regions) if not r.classifiers]
        cuts = [r.select for r in others if not any(r is own for own in counted)]
        waits = reduce(partial(Node, "or"), cuts, constant(False))
        only_counted = Node("and", held.sample.select, Node("not", waits))
        deferred: list[Drawn] = []

        def moved(events: Drawn | HeldChunk, at: Point) -> Frame:
            # Objects and functions take their random numbers from the ids, so toys have new ones.
            ids = np.arange(len(events.ids), dtype=np.uint64) + rng.integers(2**63, dtype=np.uint64)
            return shifted(self._analysis, Frame(events.columns, ids, events.label), at, rng)

        def select(frame: Frame, cut: Node, weight: Node, among: list[ResolvedRegion]) -> Any:
            selector = Selector(self._analysis, self._stream.classifiers, frame, losses)
            return selector.sort(cut, weight, among, features=True).items()

        def finish() -> Iterator[Piece]:
            drawn, deferred[:] = Drawn.join(deferred), []
            for name, events in select(moved(drawn, ()), held.sample.select, _ONE, regions):
                yield self._thinned(name, events, drawn, rng)

        def sort(waiting: list[Drawn]) -> Iterator[Piece]:
            joined, smears = Drawn.join(waiting), alike < len(point)
            if deferred and deferred[0].label != joined.label:
                yield from finish()
            joined = joined.as_in(moved(joined, point[:alike])) if smears else joined
            for drawn in joined.singly(_AT_ONCE) if smears else [joined]:
                frame = moved(drawn, point[alike:] if smears else point)
                for name, events in select(frame, only_counted, _ONE, counted):
                    yield self._in_bins(name, events, drawn, rng)
                if len(index := np.flatnonzero(frame.numbers(waits, "the selection"))):
                    deferred.append(drawn.as_in(frame, index))
                if sum(len(own.ids) for own in deferred) >= _AT_ONCE:
                    yield from finish()

        waiting: list[Drawn] = []
        for block in held.blocks:
            cumulative = None if moves_weight else block.cumulative(weight)
            if cumulative is None:
                for name, events in select(
                    moved(block, point), held.sample.select, weight, regions
                ):
                    mean = self._means(name, events, block, factor)
                    yield _piece(name, events, block.ids[events.index], rng.poisson(mean), mean)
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
        if deferred:
            yield from finish()

    def _in_bins(
        self, region: str, events: Selected, drawn: Drawn, rng: np.random.Generator
    ) -> Piece:
        """Return one event for each bin of a region that cuts on no classifier."""
        size, count = self._analysis.regions[region].size, drawn.count[events.index]
        bins = replace(events, weight=count).counted(size)
        means = np.bincount(events.bin, count * drawn.mean[events.index], size)
        kept = rng.binomial(bins.weight.astype(int), 1 / self._boost)
        return _piece(
            region, bins, bins.ids, kept, means / np.maximum(bins.weight, 1) / self._boost
        )

    def _thinned(
        self, region: str, events: Selected, drawn: Drawn, rng: np.random.Generator
    ) -> Piece:
        ids, count = drawn.ids[events.index], drawn.count[events.index]
        share = self._share(region, ids)
        count = rng.binomial(count, share) if self._held_out else count
        return _piece(region, events, ids, count, drawn.mean[events.index] * share)

    def _means(self, region: str, events: Selected, block: HeldChunk, factor: float) -> np.ndarray:
        if (events.weight < 0).any():
            raise DataError(
                f"{block.label}: events of region {region} have negative weights, and an event "
                "cannot be drawn a negative number of times; draw the toys from the model, or "
                "test it on Asimov data from the simulation"
            )
        return events.weight * factor * self._share(region, block.ids[events.index])

    def _share(self, region: str, ids: np.ndarray) -> np.ndarray | float:
        if region in self._held_out:
            return 1.0 - trains_selection(ids, self._analysis.spec.training)
        return 1 / self._boost


def _piece(
    region: str, events: Selected, ids: np.ndarray, count: np.ndarray, mean: np.ndarray
) -> Piece:
    counted = replace(events, ids=ids, weight=count.astype(float))
    if count.all():
        return Piece(region, counted, mean)
    kept = np.flatnonzero(count)
    return Piece(region, counted.take(kept), mean[kept])
