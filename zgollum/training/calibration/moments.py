"""A pass over every simulated event at every base point, through the networks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.events.readers import Part
from zgollum.events.stream import EventStream
from zgollum.surrogate.calibration import Basis
from zgollum.surrogate.ratio import Ratio
from zgollum.surrogate.stored import Float64, Stored
from zgollum.surrogate.templates import Templates
from zgollum.training.base_points import anchor_sums, group_blocks

_BLOCK = 8192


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
    row = {point: position for position, point in enumerate(points)}
    totals = {name: _Totals(stream, request, len(points)) for name, request in requests.items()}
    for same_files in stream.by_files(process, points):
        for chunk in stream.simulation(process, regions, same_files, part=part):
            if share < 1:
                luck = uniform(chunk.frame.ids, "moments", analysis.spec.training.seed)
                chunk = replace(chunk.take(np.flatnonzero(luck < share)), scale=chunk.scale / share)
            for at, region, events, weights in chunk.variations(regions, same_files):
                folds, rows = stream.fold(events.ids), [row[point] for point in at]
                for fold in np.unique(folds):
                    members = np.flatnonzero(folds == fold)
                    for index in np.array_split(members, 1 + len(members) // _BLOCK):
                        features = np.take(events.features, index, axis=1)
                        own, copies = weights[:, index], events.copies[index]
                        totals[region.name].add(int(fold), features, rows, own, copies)
    return Moments(
        **{key: {n: getattr(t, key) for n, t in totals.items()} for key in Moments.model_fields}
    )


class _Totals:
    def __init__(self, stream: EventStream, request: Request, points: int) -> None:
        self._request, ratio = request, request.ratio
        self._signals = [ratio.processes.index(name) for name in stream.analysis.signals]
        self._blocks = group_blocks(stream.analysis, ratio)
        functions = len(request.bases[0]) if request.bases else 0
        height = len(ratio.processes) + sum(len(block.design) for block in self._blocks)
        bins = len(request.templates.edges) + 1 if request.templates else 0
        self.simulated = np.zeros((ratio.folds, points, functions))
        self.predicted = np.zeros((ratio.folds, functions, height * request.predicted))
        self.sums, self.variance = np.zeros((points, bins)), np.zeros(bins)

    def add(
        self,
        fold: int,
        features: np.ndarray,
        rows: list[int],
        weights: np.ndarray,
        copies: np.ndarray,
    ) -> None:
        request, ratio = self._request, self._request.ratio
        count, nominal = len(ratio.processes), rows[0] == 0
        partition = request.templates and request.templates.partition
        whole = request.bases or partition
        outputs = (ratio.uncalibrated.outputs if whole else ratio.raw_fractions)(features, fold)
        values = (
            partition.place(ratio, outputs) if partition else outputs[self._signals].sum(axis=0)
        )
        if request.bases:
            ratio.calibrate(outputs, fold)
            basis = request.bases[fold](outputs[:count], outputs[count:], ratio.owner).astype(float)
            self.simulated[fold, rows] += weights @ basis.T
            if nominal and request.predicted:
                self.predicted[fold] += anchor_sums(
                    outputs, count, self._blocks, basis * weights[0]
                )
        if request.templates:
            place = np.searchsorted(request.templates.edges, values, side="right")
            for row, weight in zip(rows, weights, strict=True):
                self.sums[row] += np.bincount(place, weight, len(self.variance))
            if nominal:
                self.variance += np.bincount(place, weights[0] ** 2 * copies, len(self.variance))
