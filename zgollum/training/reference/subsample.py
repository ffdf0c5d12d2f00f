"""Nominal events of a region in memory: all of them, or a random subsample."""

from collections.abc import Mapping, Sequence

import numpy as np

from zgollum._util.hashing import uniform
from zgollum._util.stored import Float64, Stored
from zgollum.analysis.resolved import ResolvedRegion
from zgollum.events.folds import trains_selection
from zgollum.events.readers import WHOLE, Part
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.simulation.events import Reference
from zgollum.simulation.histogram import Count


def keep_probabilities(
    counts: Mapping[str, Count], limit: int, *, by_weight: bool = False
) -> dict[str, float]:
    """Share out `limit` events: equally, or half by what each process adds to the noise."""
    names = [name for name, count in counts.items() if count.events]
    sizes = np.array([counts[name].events for name in names], float)
    shares = np.ones(len(names))
    if by_weight:
        noise = np.sqrt(sizes * [counts[name].variance for name in names])
        shares += len(names) * noise / max(noise.sum(), 1e-300)
    # What a small process leaves of its share goes to the others.
    kept, left = np.zeros(len(names)), float(limit)
    for i in np.argsort(sizes / shares):
        kept[i] = min(sizes[i], left * shares[i] / shares[kept == 0].sum())
        left -= kept[i]
    if sizes.sum() <= limit:
        kept = sizes
    return dict(zip(names, (kept / sizes).tolist(), strict=True))


def gather(
    stream: EventStream,
    process: str,
    keep: Mapping[ResolvedRegion, float],
    purpose: str,
    part: Part = WHOLE,
) -> list[Selected]:
    """Return each region's events with its probability in `keep`. Weights are left as they are."""
    parts, training = {region: list[Selected]() for region in keep}, stream.analysis.spec.training
    for chunk in stream.simulation(process, list(keep), part=part):
        luck = uniform(chunk.frame.ids, purpose, training.seed)
        for region, chance in keep.items():
            wanted = luck < chance
            if region.kind == "classifier":
                wanted &= trains_selection(chunk.frame.ids, training)
            some = chunk if wanted.all() else chunk.take(np.flatnonzero(wanted))
            parts[region].append(some.select([region])[region.name])
    return [Selected.join(own, region) for region, own in parts.items()]


class ReferenceParts(Stored):
    """By region: reference events, each with a random number that fixes its place among them."""

    parts: dict[str, list[tuple[Reference, Float64]]]


def reference_part(
    stream: EventStream, process: str, keep: Mapping[str, Mapping[str, float]], part: Part
) -> ReferenceParts:
    """Gather the reference events of all regions. `keep` is by region, then by process."""
    chances = {stream.analysis.regions[name]: own.get(process, 0.0) for name, own in keep.items()}
    found, parts = gather(stream, process, chances, "reference", part), {}
    for (region, chance), events in zip(chances.items(), found, strict=True):
        reference = Reference(
            features=events.features,
            process=np.full(len(events), stream.analysis.processes.index(process)),
            fold=stream.fold(events.ids),
            weight=events.weight / chance,
            variance=events.variance / chance,
        )
        parts[region.name] = [(reference, uniform(events.ids, "place"))]
    return ReferenceParts(parts=parts)


def joined_reference(parts: Sequence[tuple[Reference, np.ndarray]]) -> Reference:
    """Return the events by process, in an order that does not depend on how files were split."""
    names = "features", "process", "fold", "weight", "variance"
    arrays = {n: np.concatenate([getattr(own, n) for own, _ in parts], axis=-1) for n in names}
    order = np.argsort(arrays["process"] + np.concatenate([p for _, p in parts]), kind="stable")
    return Reference(**{name: array.take(order, axis=-1) for name, array in arrays.items()})
