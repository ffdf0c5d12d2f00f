"""The training sample of a parametric network: events beside their varied copies.

A shift of a per cent is tiny beside sampling noise. That noise cancels when an event and its
copies share a batch, so they share a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.analysis.resolved import ResolvedRegion
from zgollum.analysis.terms import Point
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
            for pair in pairs:
                wanted = [p if p in same_files else None for p in ((), *pair)]
                if wanted != [None] * 3:
                    luck = uniform(chunk.frame.ids, "copies", seed, pair)
                    index = np.flatnonzero(luck < keep)
                    number = [points.index(point) if point else -1 for point in pair]
                    some, order = chunk.take(index), luck[index] / min(keep, 1)
                    parts.append(_rows(some, region, inputs, wanted, number, order))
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


def _rows(
    chunk: Chunk,
    region: ResolvedRegion,
    inputs: Inputs,
    points: list[Point | None],
    number: list[int],
    order: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return the rows of events that are in the region at any of three points."""
    found = {
        i: chunk.select([region], p)[region.name] for i, p in enumerate(points) if p is not None
    }
    index = np.unique(np.concatenate([events.index for events in found.values()]))
    values = {i: inputs(events.features).T for i, events in found.items()}
    rows = np.zeros((len(index), 3, next(iter(values.values())).shape[1]), np.float32)
    weights = np.zeros((len(index), 3), np.float32)
    for i, events in found.items():
        place = np.searchsorted(index, events.index)
        rows[place, i], weights[place, i] = values[i], events.weight
    point = np.tile(np.maximum(number, 0), (len(index), 1))
    nominal = weights[:, :1] * (np.array(number) >= 0)
    return order[index], chunk.frame.ids[index], rows, point, nominal, weights[:, 1:]
