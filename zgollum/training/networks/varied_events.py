"""The training sample of a parametric network: events beside their varied copies.

A shift of a per cent is tiny beside sampling noise. That noise cancels when an event and its
copies share a batch, so they share a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.analysis.resolved import ResolvedRegion
from zgollum.effects.terms import Point
from zgollum.events.chunk import Chunk
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.surrogate.inputs import Inputs


@dataclass(frozen=True)
class VariedEvents:
    """Rows in random order. A row compares an event with itself at a few base points."""

    ids: np.ndarray
    # (rows, 1 + copies, inputs), the nominal event first; or (rows, 1, inputs) if none moves.
    inputs: np.ndarray
    # (rows, copies): the base point, and the weights at the nominal point and at that one.
    point: np.ndarray
    nominal: np.ndarray
    varied: np.ndarray


def reweighted_events(
    stream: EventStream,
    region: ResolvedRegion,
    process: str,
    points: Sequence[Point],
    inputs: Inputs,
    keep: float,
) -> VariedEvents:
    """Return events with their weights at all points, none of which moves an event."""
    parts, weights, seed = [], [], stream.analysis.spec.training.seed
    for chunk in stream.simulation(process, [region], points):
        some = chunk.take(np.flatnonzero(uniform(chunk.frame.ids, "copies", seed) < keep))
        for _, _, events, varied in some.variations([region], points):
            parts.append(events)
            weights.append(varied.astype(np.float32))
    events = Selected.join(parts, region)
    order = np.argsort(uniform(events.ids, "order"))
    varied = np.concatenate(weights, axis=1).T[order]
    return VariedEvents(
        ids=events.ids[order],
        inputs=inputs(events.features).T[order, None],
        point=np.broadcast_to(np.arange(len(points)), varied.shape),
        nominal=np.broadcast_to(events.weight[order, None].astype(np.float32), varied.shape),
        varied=varied,
    )


def moved_events(
    stream: EventStream,
    region: ResolvedRegion,
    process: str,
    points: Sequence[Point],
    inputs: Inputs,
    rows_an_event: float,
) -> VariedEvents:
    """Return events at pairs of opposite points, about `rows_an_event` pairs for each."""
    analysis, pairs = stream.analysis, _pairs(stream, process, points)
    keep, seed, parts = rows_an_event / len(pairs), analysis.spec.training.seed, []
    for same_files in stream.by_files(process, [(), *points]):
        for chunk in stream.simulation(process, [region], same_files):
            here = [pair for pair in pairs if not {(), *pair}.isdisjoint(same_files)]
            luck = np.array([uniform(chunk.frame.ids, "copies", seed, pair) for pair in here])
            used = np.flatnonzero((luck < keep).any(axis=0))
            chunk, luck = chunk.take(used), luck[:, used]
            nominal = _found(chunk, region, inputs, () if () in same_files else None)
            for pair, drawn in zip(here, luck, strict=True):
                index = np.flatnonzero(drawn < keep)
                some = chunk if len(index) == len(used) else chunk.take(index)
                found = [nominal.among(drawn < keep)]
                for point in pair:
                    moved = _found(some, region, inputs, point if point in same_files else None)
                    found.append(moved._replace(places=index[moved.places]))
                number = [points.index(point) if point else -1 for point in pair]
                parts.append(_rows(found, number, chunk.frame.ids, drawn / min(keep, 1)))
    # Other files that hold the same events get the same places, and so the same batches.
    places = np.argsort(np.argsort(np.concatenate([part[0] for part in parts]), kind="stable"))
    arrays = [np.empty((len(places), *array.shape[1:]), array.dtype) for array in parts[0][1:]]
    while parts:
        part = parts.pop()
        places, own = np.split(places, [len(places) - len(part[0])])
        for array, values in zip(arrays, part[1:], strict=True):
            array[own] = values
    return VariedEvents(*arrays)


def _pairs(
    stream: EventStream, process: str, points: Sequence[Point]
) -> list[tuple[Point, Point | None]]:
    pairs, left = [], list(points)
    while left:
        point = left.pop(0)
        opposite = tuple((name, -value) for name, value in point)
        paired = opposite in left and not stream.analysis.file_point(process, point)
        pairs.append((point, left.pop(left.index(opposite)) if paired else None))
    return pairs


class _Found(NamedTuple):
    """The events of a chunk that are in the region at one point."""

    places: np.ndarray
    inputs: np.ndarray
    weight: np.ndarray

    def among(self, chosen: np.ndarray) -> "_Found":
        return _Found(*(array[chosen[self.places]] for array in self))


def _found(chunk: Chunk, region: ResolvedRegion, inputs: Inputs, point: Point | None) -> _Found:
    events = Selected.join([], region)
    if point is not None:
        events = chunk.select([region], point)[region.name]
    return _Found(events.index, inputs(events.features).T, events.weight)


def _rows(
    found: list[_Found], number: list[int], ids: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the rows of events that are in the region at any of three points."""
    inside = np.zeros(len(ids), bool)
    for own in found:
        inside[own.places] = True
    index, row = np.flatnonzero(inside), inside.cumsum() - 1
    rows = np.zeros((len(index), 3, found[0].inputs.shape[1]), np.float32)
    weights = np.zeros((len(index), 3), np.float32)
    for i, own in enumerate(found):
        rows[row[own.places], i], weights[row[own.places], i] = own.inputs, own.weight
    point = np.tile(np.maximum(number, 0), (len(index), 1))
    nominal = weights[:, :1] * (np.array(number) >= 0)
    return order[index], ids[index], rows, point, nominal, weights[:, 1:]
