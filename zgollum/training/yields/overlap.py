"""Whether the nominal events can stand for those at the base points of a measured parameter.

The model reweights nominal events, so it cannot follow a peak to where they have run out.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from zgollum.analysis.resolved import ResolvedRegion
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.training.yields.spikes import first_events

# The overlap of two densities is the integral of the root of their product. A Gaussian peak that
# moves by d widths keeps exp(-d^2 / 8) of it, so this allows a little over two.
_LEAST_OVERLAP = 0.55
_BINS, _EVENTS_A_BIN = 20, 25


def distant_base_points(stream: EventStream, regions: Sequence[ResolvedRegion]) -> Iterator[str]:
    analysis = stream.analysis
    regions = [region for region in regions if region.kind != "counting"]
    for name in (n for n in analysis.nonlinear if n not in analysis.coefficients):
        for process in (p for p in analysis.processes if analysis.varies(name, p) and regions):
            nominal, scale = first_events(stream, process, regions, ()), analysis.scales[name]
            if name in analysis.shifts and not _same(
                nominal, first_events(stream, process, regions, ((name, 0.0),))
            ):
                yield (
                    f"parameters.{name}.shift: it changes the events at the nominal value, "
                    f"{scale.nominal:g}; write it as in x * {name} / {scale.nominal:g} or "
                    f"x + {name} - {scale.nominal:g}"
                )
                break
            values = [p[0][1] for p in analysis.points(process) if len(p) == 1 and p[0][0] == name]
            for distance in {min(values), max(values)} if values else ():
                varied = first_events(stream, process, regions, ((name, distance),))
                for region in (r for r in regions if analysis.acts_in(name, r.name)):
                    overlap = _overlap(nominal[region.name], varied[region.name])
                    if overlap < _LEAST_OVERLAP:
                        widths = (-8 * np.log(max(overlap, 1e-3))) ** 0.5
                        yield (
                            f"parameters.{name}: at {scale.value(distance):g}, the events of "
                            f"{process} in {region.name} lie {widths:.1f} or more of their widths "
                            "from the nominal ones, too far to be learned. Keep the base points "
                            f"within about {abs(distance) * scale.unit * 1.5 / widths:.2g} of "
                            "nominal, and simulate the nominal events near the expected value"
                        )


def _same(first: dict[str, Selected], second: dict[str, Selected]) -> bool:
    # Rounding may move an event across a cut.
    def sums(events: Selected) -> np.ndarray:
        return (
            np.vstack([np.ones(len(events)), events.bin, np.abs(events.features)]) @ events.weight
        )

    return all(np.allclose(sums(first[name]), sums(second[name]), 1e-4, 0) for name in first)


def _overlap(nominal: Selected, varied: Selected) -> float:
    """Return the least along any feature, and along the direction in which their mean moves."""
    if (bins := min(_BINS, min(len(nominal), len(varied)) // _EVENTS_A_BIN)) < 4:
        return 1.0
    sizes = [np.abs(own.weight) / (np.abs(own.weight).sum() or 1) for own in (nominal, varied)]
    before, after = (np.vstack([own.features, own.bin]) for own in (nominal, varied))
    spread = np.atleast_2d(np.cov(before, aweights=sizes[0] + 1e-300))
    direction = np.linalg.pinv(spread, hermitian=True) @ (after @ sizes[1] - before @ sizes[0])
    least, both = 1.0, np.concatenate(sizes)
    for a, b in zip([*before, direction @ before], [*after, direction @ after], strict=True):
        levels = np.arange(1, bins) / bins
        edges = np.quantile(np.r_[a, b], levels, weights=both, method="inverted_cdf")
        p, q = (
            np.bincount(np.searchsorted(edges, x), w, bins)
            for x, w in zip((a, b), sizes, strict=True)
        )
        least = min(least, np.sqrt(p * q).sum())
    return least
