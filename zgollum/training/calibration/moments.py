"""A pass over every simulated event at every base point, through the networks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from zgollum._util.hashing import uniform
from zgollum._util.stored import Float64, Stored
from zgollum.effects.terms import Point
from zgollum.events.readers import Part
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.surrogate.calibration import Basis
from zgollum.surrogate.ratio import Ratio
from zgollum.surrogate.templates import Templates
from zgollum.training.base_points import anchor_sums, group_blocks
from zgollum.training.calibration.thinning import Thinning, least_chance

# A block of events has about this many outputs, which then stay in the cache.
_NUMBERS = 400_000


@dataclass(frozen=True)
class Request:
    """What to sum in one region."""

    ratio: Ratio
    # For each fold, the functions whose moments are wanted.
    bases: list[Basis]
    # The bins of the binned reference, if it is wanted.
    templates: Templates | None
    # Whether the model's own moments are wanted, as when the reference is a subsample.
    predicted: bool
    # How many events each process has here.
    events: Mapping[str, int]


class Moments(Stored):
    """One part of one process, by region."""

    # (folds, points, functions)
    simulated: dict[str, Float64]
    # (folds, functions, anchors)
    predicted: dict[str, Float64]
    # (points, bins), and the variance at the nominal point.
    sums: dict[str, Float64]
    variance: dict[str, Float64]


def sum_moments(
    stream: EventStream,
    process: str,
    requests: Mapping[str, Request],
    part: Part,
    *,
    share: float = 1.0,
) -> Moments:
    """Sum over all events, or estimate those sums from a `share` of them."""
    analysis = stream.analysis
    points, regions = analysis.points(process), [analysis.regions[name] for name in requests]
    totals = {name: _Totals(stream, own, process, share) for name, own in requests.items()}
    for same_files in stream.by_files(process, points):
        for chunk in stream.simulation(process, regions, same_files, part=part):
            if share < 1:
                luck = uniform(chunk.frame.ids, "moments", analysis.spec.training.seed)
                chunk = replace(chunk.take(np.flatnonzero(luck < share)), scale=chunk.scale / share)
            for at, region, events, weights in chunk.variations(regions, same_files):
                totals[region.name].add(at, events, weights)
            for own in totals.values():
                own.end_chunk()
    return Moments(
        **{key: {n: getattr(t, key) for n, t in totals.items()} for key in Moments.model_fields}
    )


class _Totals:
    """The sums of one process in one region. In a chunk, the nominal events come first."""

    def __init__(self, stream: EventStream, request: Request, process: str, share: float) -> None:
        self._stream, self._request, ratio = stream, request, request.ratio
        self._row = {point: row for row, point in enumerate(stream.analysis.points(process))}
        self._signals = [ratio.processes.index(name) for name in stream.analysis.signals]
        self._blocks = group_blocks(stream.analysis, ratio)
        self._partition = request.templates.partition if request.templates else None
        shifted = any(name in stream.analysis.shifts for point in self._row for name, _ in point)
        thins = shifted and request.bases and not self._partition
        self._least = least_chance(request.events[process] * share) if thins else 1.0
        # While shifted events are thinned: the nominal ones, and their weights for each row.
        self._waiting: tuple[Thinning, Selected, dict[int, np.ndarray]] | None = None
        functions = len(request.bases[0]) if request.bases else 0
        height = len(ratio.processes) + sum(len(block.design) for block in self._blocks)
        bins = len(request.templates.edges) + 1 if request.templates else 0
        self.simulated = np.zeros((ratio.folds, len(self._row), functions))
        self.predicted = np.zeros((ratio.folds, functions, height * request.predicted))
        self.sums, self.variance = np.zeros((len(self._row), bins)), np.zeros(bins)

    def add(self, points: list[Point], events: Selected, weights: np.ndarray) -> None:
        rows, ratio = [self._row[point] for point in points], self._request.ratio
        if not self._waiting and (rows[0] or self._least == 1):
            self._fill(rows, events, weights, self._follow(rows, events, weights))
            return
        fractions = ratio.raw_fractions(events.features, self._stream.fold(events.ids))
        self._fill(rows, events, weights, fractions[self._signals].sum(axis=0))
        if not self._waiting:
            thinning = Thinning(self._stream.analysis, ratio, events, fractions, self._least)
            self._waiting = thinning, events, dict(zip(rows, weights, strict=True))
            return
        thinning, _, nominal = self._waiting
        weight, nominal[rows[0]] = thinning.weights(points[0], events, fractions)
        followed = np.flatnonzero(weight)
        self._follow(rows, events.take(followed), weight[None, followed])

    def end_chunk(self) -> None:
        if self._waiting:
            (_, events, weights), self._waiting = self._waiting, None
            self._follow(list(weights), events, list(weights.values()))

    def _follow(
        self, rows: list[int], events: Selected, weights: np.ndarray | list[np.ndarray]
    ) -> np.ndarray:
        """Add the events' moments, and return what places them in the binned reference."""
        request, ratio = self._request, self._request.ratio
        count, folds = len(ratio.processes), self._stream.fold(events.ids)
        whole, values = request.bases or self._partition, np.empty(len(events), np.float32)
        for fold in np.unique(folds).tolist():
            members = np.flatnonzero(folds == fold)
            size = np.clip(_NUMBERS // (count + len(ratio.slots)), 512, 8192)
            for index in np.array_split(members, 1 + len(members) // size):
                evaluate = ratio.uncalibrated.outputs if whole else ratio.raw_fractions
                outputs = evaluate(events.features.take(index, axis=1), fold)
                if self._partition:
                    values[index] = self._partition.place(ratio, outputs)
                else:
                    values[index] = outputs[self._signals].sum(axis=0)
                if not request.bases:
                    continue
                ratio.calibrate(outputs, fold)
                basis = request.bases[fold](outputs[:count], outputs[count:], ratio.owner)
                own = np.array([weight[index] for weight in weights])
                self.simulated[fold, rows] += own @ basis.T.astype(float)
                if rows[0] == 0 and request.predicted:
                    sums = anchor_sums(outputs, count, self._blocks, basis * own[0])
                    self.predicted[fold] += sums
        return values

    def _fill(
        self, rows: list[int], events: Selected, weights: np.ndarray, values: np.ndarray
    ) -> None:
        if templates := self._request.templates:
            place = np.searchsorted(templates.edges, values, side="right")
            for row, weight in zip(rows, weights, strict=True):
                self.sums[row] += np.bincount(place, weight, len(self.variance))
            if rows[0] == 0:
                squares = weights[0] ** 2 * events.copies
                self.variance += np.bincount(place, squares, len(self.variance))
