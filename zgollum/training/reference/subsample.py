"""Nominal events of a region in memory: all of them, or a random subsample."""

from collections.abc import Mapping

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.analysis.resolved import ResolvedRegion
from zgollum.events.folds import trains_selection
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.surrogate.content import Reference
from zgollum.training.yields.counts import Count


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
    stream: EventStream, region: ResolvedRegion, process: str, keep: float, purpose: str
) -> Selected:
    """Return each event with the probability `keep`. Weights are left as they are."""
    parts, seed = [], stream.analysis.spec.training.seed
    for chunk in stream.simulation(process, [region]):
        wanted = uniform(chunk.frame.ids, purpose, seed) < keep
        if region.kind == "classifier":
            wanted &= trains_selection(chunk.frame.ids, stream.analysis.spec.training)
        parts.append(chunk.take(np.flatnonzero(wanted)).select([region])[region.name])
    return Selected.join(parts, region)


def reference_events(
    stream: EventStream, region: ResolvedRegion, keep: Mapping[str, float]
) -> Reference:
    parts = {name: gather(stream, region, name, p, "reference") for name, p in keep.items()}
    events, sizes = Selected.join(list(parts.values()), region), list(map(len, parts.values()))
    chance = np.repeat(list(keep.values()), sizes)
    return Reference(
        features=events.features,
        process=np.repeat([stream.analysis.processes.index(name) for name in keep], sizes),
        fold=stream.fold(events.ids),
        weight=events.weight / chance,
        variance=events.variance / chance,
    )
