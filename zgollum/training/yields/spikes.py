"""Variations that move a spike of equal values, such as the -999 of an absent jet.

The varied events then lie where no nominal one does, so no ratio of the two exists, and the
networks would claim that the data measure the nuisance exactly.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from zgollum.analysis.resolved import ResolvedRegion
from zgollum.effects.terms import Point
from zgollum.events.selection import Losses, Selected
from zgollum.events.stream import EventStream
from zgollum.training.features import find_sentinel

_EVENTS = 100_000
# A spike has this many events in either sample, and this many times those of a typical value.
_LEAST, _ABOVE = 15, 10
# With so few different values, each is a spike.
_DISCRETE = 12
# It has moved if less than this share of it is left.
_LEFT = 0.05
# In units of the feature's spread. A difference that should be 0 leaves spikes of rounding errors.
_UNSEEN = 1e-5
# A network sees no spike that the other events within this distance outnumber.
_RESOLVED = 0.01


def moved_spikes(stream: EventStream, regions: Sequence[ResolvedRegion]) -> Iterator[str]:
    """Describe each such variation, in the first events of each sample."""
    analysis = stream.analysis
    regions = [region for region in regions if region.features]
    for process in analysis.processes if regions else ():
        points = [point for point in analysis.points(process) if len(point) == 1]
        # The value nearest to the nominal one, where the fewest events leave their region.
        nearest = dict(sorted((point[0] for point in points), key=lambda pair: -abs(pair[1])))
        variations = {name: effect.variation for name, effect in analysis.learned[process].items()}
        moving = [(n, v) for n, v in nearest.items() if variations[n].shifts or variations[n].files]
        nominal = first_events(stream, process, regions, ()) if moving else {}
        spikes = {name: list(map(_spikes, events.features)) for name, events in nominal.items()}
        for name, value in moving if any(any(own) for own in spikes.values()) else ():
            varied = first_events(stream, process, regions, ((name, value),))
            for region in regions:
                acts = region.kind == "classifier" or analysis.acts_in(name, region.name)
                if not acts or (variations[name].keeps == "rate" and region.kind != "classifier"):
                    continue
                after = varied[region.name]
                scale = len(after) / max(len(nominal[region.name]), 1)
                for feature, values, own in zip(
                    region.features, after.features, spikes[region.name], strict=True
                ):
                    for spike, (count, unseen) in own.items():
                        left = np.sum(np.abs(values - spike) <= unseen)
                        if count * scale >= _LEAST and left < _LEFT * count * scale:
                            where = process, region.name, feature, spike, count
                            yield _message(name, *where, variations[name].shifts)
                            break


def first_events(
    stream: EventStream, process: str, regions: Sequence[ResolvedRegion], point: Point
) -> dict[str, Selected]:
    parts = []
    for position, sample in enumerate(stream.analysis.samples(process, point)):
        read = 0
        columns = stream.columns(sample, regions, [point])
        for frame in stream.frames(sample, columns, process, position) if sample.vary else ():
            chunk = stream.chunk(sample, frame, 1.0, Losses())
            # A classifier's events overlap with the regions'.
            parts.append({r.name: chunk.select([r], point)[r.name] for r in regions})
            if (read := read + len(frame)) >= _EVENTS:
                break
    return {r.name: Selected.join([part[r.name] for part in parts], r).merged() for r in regions}


def _spikes(values: np.ndarray) -> dict[float, tuple[int, float]]:
    """Return each spike's events, and how far it may move without the networks seeing that."""
    distinct, counts = np.unique(values, return_counts=True)
    if not len(values):
        return {}
    typical = 0 if len(distinct) <= _DISCRETE else np.sqrt(np.median(counts)) * np.median(counts)
    # Rounded values repeat too, but about as often as their neighbours.
    beside = np.minimum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0]) * (len(distinct) > _DISCRETE)
    found = np.flatnonzero(counts >= np.maximum(_LEAST, _ABOVE * np.maximum(typical, beside)))
    spread, flagged = np.ptp(np.quantile(distinct, [0.25, 0.75])), find_sentinel(values)
    return {
        distinct[i]: (int(counts[i]), _UNSEEN * spread * (distinct[i] != flagged))
        for i in found[np.argsort(-counts[found])][:_DISCRETE]
        if 2 * counts[i] > counts[np.abs(distinct - distinct[i]) <= _RESOLVED * spread].sum()
    }


def _message(
    name: str, process: str, region: str, feature: str, spike: float, count: int, shift: bool
) -> str:
    remedy = (
        f"leave that value as it is, as with where(x == {spike:g}, x, shifted x) for the column x"
        if shift
        else "give those events the same value in all files, or map it to one in define"
    )
    return (
        f"parameters.{name}: {feature} is exactly {spike:g} in {count} or more events of {process} "
        f"in {region}, and {name} moves them all, so the data would seem to measure it exactly; "
        f"{remedy}"
    )
