"""Counting every simulated event, by region and process, at the nominal and the base points."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from zgollum._util.hashing import uniform
from zgollum._util.stored import Float64, Stored
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.effects.terms import Point, describe_point
from zgollum.errors import DataError
from zgollum.events.readers import WHOLE, Part
from zgollum.events.selection import Losses, Selected
from zgollum.events.stream import EventStream
from zgollum.simulation.histogram import Count, Counts, Histogram
from zgollum.simulation.scatter import batches_in


class Tally(Stored):
    """One part of one process. By region: sums of weights, and nominal totals."""

    # (points, batches, bins), in random batches of the events.
    batches: dict[str, Float64]
    variance: dict[str, Float64]
    # Events, and events with a negative weight.
    entries: dict[str, tuple[int, int]]
    # Over all events, also those in no region: their number, and the sum of their weights' sizes.
    read: tuple[int, float]
    invalid: list[tuple[str, str, int]]
    outside: list[tuple[str, str, int]]

    @property
    def sums(self) -> dict[str, np.ndarray]:
        return {name: own.sum(axis=1) for name, own in self.batches.items()}


def tally(
    stream: EventStream,
    process: str,
    regions: Sequence[ResolvedRegion],
    part: Part = WHOLE,
    *,
    points: Sequence[Point] | None = None,
    inspect: Callable[[str, Selected], None] | None = None,
) -> Tally:
    """Sum a process's weights, by default at all its points.

    `inspect` sees the nominal events, and has all features checked.
    """
    points = points or stream.analysis.points(process)
    row = {point: position for position, point in enumerate(points)}
    sums = {
        r.name: np.zeros((len(points), batches_in(r) if points[1:] else 1, r.size)) for r in regions
    }
    variance = {region.name: np.zeros(region.size) for region in regions}
    entries = {region.name: np.zeros(2, int) for region in regions}
    losses, read = Losses(), np.zeros(2)
    varied_losses: dict[Point, Losses] = defaultdict(Losses)
    for same_files in stream.by_files(process, points):
        # Points that only reweight share one selection, and so one count of invalid events.
        moving = [point for point in same_files if stream.analysis.moves_events(point)]
        batches = [[p for p in same_files if p and p not in moving], *([p] for p in moving)]
        for chunk in stream.simulation(process, regions, same_files, losses=losses, part=part):
            if () in same_files:
                size = np.abs(chunk.frame.numbers(chunk.sample.weight, "the weight") * chunk.scale)
                read += np.isfinite(size).sum(), size.sum(where=np.isfinite(size), dtype=float)
            for name, events in chunk.select(regions).items() if () in same_files else ():
                _add(sums[name], [0], events, events.weight[None])
                with np.errstate(over="ignore"):
                    variance[name] += np.bincount(events.bin, events.variance, len(variance[name]))
                entries[name] += len(events), np.count_nonzero(events.weight < 0)
                if inspect:
                    inspect(name, events)
            for batch in filter(None, batches):
                moved = chunk.counting_in(varied_losses[batch[0]])
                found = moved.variations(regions, batch, features=bool(inspect))
                for at, region, events, weights in found:
                    _add(sums[region.name], [row[point] for point in at], events, weights)
    if not all(np.abs(array).max() < 1e150 for array in (*sums.values(), *variance.values())):
        raise DataError(f"processes.{process}: its weights are too large to add up; check them")
    invalid = {**losses.invalid, **_invalid_when_varied(stream.analysis, losses, varied_losses)}
    return Tally(
        batches=sums,
        variance=variance,
        entries={name: (int(all_), int(negative)) for name, (all_, negative) in entries.items()},
        read=(int(read[0]), min(read[1], 1e300)),
        invalid=[(*key, count) for key, count in invalid.items()],
        outside=[(*key, count) for key, count in losses.outside.items()],
    )


def _add(sums: np.ndarray, rows: list[int], events: Selected, weights: np.ndarray) -> None:
    _, batches, bins = sums.shape
    place = events.bin
    if batches > 1:
        place = place + (uniform(events.ids, "batch") * batches).astype(int) * bins
    for row, weight in zip(rows, weights, strict=True):
        sums[row] += np.bincount(place, weight, batches * bins).reshape(batches, bins)


def _invalid_when_varied(
    analysis: Analysis, nominal: Losses, varied: Mapping[Point, Losses]
) -> dict[tuple[str, str], int]:
    """Return what only a variation makes invalid, at the point where that is most."""
    found = {}
    for label, what in dict.fromkeys(key for own in varied.values() for key in own.invalid):
        counts = {point: own.invalid[label, what] for point, own in varied.items()}
        worst = max(counts, key=counts.__getitem__)
        if counts[worst] > nominal.invalid[label, what]:
            at = f" at {describe_point(worst)}" if analysis.moves_events(worst) else ""
            found[label, what + at] = counts[worst]
    return found


def by_region(tallies: Mapping[str, Tally], analysis: Analysis | None) -> tuple[Counts, Losses]:
    """Turn the tally of each process into counts by region; without an analysis, nominal ones."""
    counts: Counts = {}
    losses = Losses()
    for process, own in tallies.items():
        for region, sums in own.sums.items():
            groups = analysis.groups[process] if analysis else []
            histogram = Histogram(groups=groups, sums=sums, variance=own.variance[region])
            row = {point: position for position, point in enumerate(histogram.points)}
            histogram = histogram.only(analysis.groups_in(region, process) if analysis else [])
            batches = own.batches[region][[row[point] for point in histogram.points]]
            counts.setdefault(region, {})[process] = Count(histogram, *own.entries[region], batches)
        for counter, found in ((losses.invalid, own.invalid), (losses.outside, own.outside)):
            for label, what, count in found:
                counter[label, what] += count
    return counts, losses
