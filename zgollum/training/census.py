"""Counting every simulated event, by region and process, at the nominal and the base points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from zgollum._util.names import suggest
from zgollum.analysis.groups import ShapeGroup, describe_point
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.errors import AnalysisError, DataError
from zgollum.events.selection import Losses
from zgollum.events.stream import WHOLE, EventStream, Part
from zgollum.surrogate.stored import Float64, Stored
from zgollum.surrogate.yields import BinnedYields, Histogram, fit_yields

# A process with fewer effective events than this in a region gets no networks there.
MIN_EFFECTIVE_EVENTS = 30
# A yield below this many standard deviations of its bin's data is not worth a warning.
_NEGLIGIBLE = 0.03


class Tally(Stored):
    """One part of one process. By region: sums of weights (points, bins), and nominal totals."""

    sums: dict[str, Float64]
    variance: dict[str, Float64]
    # Events, and events with a negative weight.
    entries: dict[str, tuple[int, int]]
    invalid: list[tuple[str, str, int]]
    outside: list[tuple[str, str, int]]


@dataclass(frozen=True)
class Count:
    """One process in one region."""

    histogram: Histogram
    events: int
    negative: int

    @property
    def total(self) -> float:
        return float(self.histogram.sums[0].sum())

    @property
    def variance(self) -> float:
        return float(self.histogram.variance.sum())

    @property
    def effective(self) -> float:
        return self.total**2 / self.variance if self.variance else 0.0

    @property
    def learnable(self) -> bool:
        return self.effective >= MIN_EFFECTIVE_EVENTS


Census = dict[str, dict[str, Count]]
"""By region, then by process."""


def tally(
    stream: EventStream,
    process: str,
    regions: Sequence[ResolvedRegion],
    part: Part = WHOLE,
    *,
    varied: bool = True,
) -> Tally:
    points = stream.analysis.points(process) if varied else [()]
    row = {point: position for position, point in enumerate(points)}
    sums = {region.name: np.zeros((len(points), region.size)) for region in regions}
    variance = {region.name: np.zeros(region.size) for region in regions}
    entries = {region.name: np.zeros(2, int) for region in regions}
    losses, varied_losses = Losses(), Losses()
    for same_files in stream.by_files(points):
        for chunk in stream.simulation(process, regions, same_files, losses=losses, part=part):
            for name, events in chunk.select(regions).items() if () in same_files else ():
                sums[name][0] += np.bincount(events.bin, events.weight, len(variance[name]))
                variance[name] += np.bincount(events.bin, events.weight**2, len(variance[name]))
                entries[name] += len(events), np.count_nonzero(events.weight < 0)
            moved = chunk.counting_in(varied_losses)
            others = [point for point in same_files if point]
            for at, region, events, weights in moved.variations(regions, others, features=False):
                for point, weight in zip(at, weights, strict=True):
                    sums[region.name][row[point]] += np.bincount(events.bin, weight, region.size)
    # An event that is invalid at the nominal point is so at the others too; count it once.
    invalid = {**varied_losses.invalid, **losses.invalid}
    return Tally(
        sums=sums,
        variance=variance,
        entries={name: (int(all_), int(negative)) for name, (all_, negative) in entries.items()},
        invalid=[(*key, count) for key, count in invalid.items()],
        outside=[(*key, count) for key, count in losses.outside.items()],
    )


def combine(
    tallies: Mapping[str, Sequence[Tally]], groups: Mapping[str, Sequence[ShapeGroup]]
) -> tuple[Census, Losses]:
    """Add up the parts of each process."""
    census: Census = {}
    losses = Losses()
    for process, parts in tallies.items():
        for region in parts[0].sums:
            histogram = Histogram(
                groups=list(groups.get(process, [])),
                sums=np.sum([part.sums[region] for part in parts], axis=0),
                variance=np.sum([part.variance[region] for part in parts], axis=0),
            )
            entries = np.sum([part.entries[region] for part in parts], axis=0).tolist()
            census.setdefault(region, {})[process] = Count(histogram, *entries)
        for part in parts:
            losses.invalid.update({(label, what): n for label, what, n in part.invalid})
            losses.outside.update({(label, name): n for label, name, n in part.outside})
    return census, losses


def region_yields(
    analysis: Analysis, region: ResolvedRegion, counts: Mapping[str, Count]
) -> tuple[BinnedYields, list[str]]:
    """Return a region's yield polynomials, and notes on where the simulation falls short."""
    _refuse_negative_totals(analysis, region, counts)
    notes = []

    def note_fallback(process: str, group: ShapeGroup, bins: np.ndarray) -> None:
        sums = np.abs(counts[process].histogram.sums[:, bins]).max(axis=0)
        totals = sum(count.histogram.sums[0, bins] for count in counts.values())
        if np.all(sums < _NEGLIGIBLE * np.sqrt(np.abs(totals))):
            return
        notes.append(
            f"{process} in {region.name}: {len(bins)} bin(s) have too few events to show the "
            f"effect of {group.name}, and take that on the process's total, if it shows one; "
            "add simulation or merge bins"
        )

    yields = fit_yields({p: count.histogram for p, count in counts.items()}, note_fallback)
    if not any(count.events for count in counts.values()):
        notes.append(f"no simulated event falls in {region.name}; check its selection")
    for process, count in counts.items():
        if region.kind == "unbinned" and count.events and not count.learnable:
            notes.append(
                f"{process} has {count.effective:.0f} effective event(s) in {region.name}, too few "
                "for networks, so it gets a constant share there; add simulation"
            )
    return yields, notes


def refuse_idle_parameters(stream: EventStream) -> None:
    """Refuse a shift that cannot act, as one of a misspelt or unused column."""
    analysis = stream.analysis
    regions = list(analysis.regions.values())
    for name, shift in analysis.shifts.items():
        if not isinstance(shift, dict):
            continue
        processes = [p for p in analysis.processes if analysis.acts_on(name, p)]
        used: set[str] = set()
        stored: set[str] = set()
        for process in processes:
            for sample in analysis.samples(process):
                used.update(stream.columns(sample, regions, analysis.points(process)))
                stored.update(c for reader in stream.readers(sample) for c in reader.columns)
        nominal = {
            c
            for p in processes
            for s in analysis.samples(p)
            for c in stream.columns(s, regions, [])
        }
        for column in shift.keys() - used - stored:
            raise AnalysisError(
                f"parameters.{name}.shift: there is no column {column!r}. {suggest(column, stored)}"
            )
        if nominal.isdisjoint(shift):
            raise AnalysisError(
                f"parameters.{name}.shift: no feature, selection or weight uses "
                f"{', '.join(shift)}, so it has no effect; compute what depends on it in define"
            )


def _refuse_negative_totals(
    analysis: Analysis, region: ResolvedRegion, counts: Mapping[str, Count]
) -> None:
    sums = {
        p: dict(zip(analysis.points(p), c.histogram.sums, strict=True)) for p, c in counts.items()
    }
    for point in dict.fromkeys(point for by_point in sums.values() for point in by_point):
        where, total = f"in {region.name} at {describe_point(point)}", np.zeros(region.size)
        for process, by_point in sums.items():
            own = by_point[tuple(pair for pair in point if analysis.acts_on(pair[0], process))]
            total += own
            count = counts[process]
            if point and count.learnable and own.sum() * count.total <= 0:
                raise DataError(
                    f"the yield of {process} {where} is {own.sum():.4g}, against a nominal "
                    f"{count.total:.4g}; a variation may not make it zero or negative"
                )
            if not point and region.kind == "unbinned" and count.learnable and count.total < 0:
                raise DataError(
                    f"the yield of {process} {where} is negative ({count.total:.4g}), so it has no "
                    "density; make it a sample of the process that it is subtracted from"
                )
        if np.any(total < 0):
            place = f"of bin {total.argmin()} " if region.size > 1 else ""
            raise DataError(
                f"the total yield {place}{where} is negative ({total.min():.4g}); "
                "merge bins, loosen the selection or add simulation"
            )
