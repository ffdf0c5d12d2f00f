"""How noisy the simulation of summed terms is, away from the nominal point and in bins."""

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.events.stream import EventStream
from zgollum.simulation.events import TermWeights
from zgollum.simulation.histogram import Count
from zgollum.simulation.policy import TODAY
from zgollum.simulation.yields import BinnedYields
from zgollum.surrogate.content import UnbinnedRegion
from zgollum.training.networks.summed import term_weights

_EVENTS, _KEPT_EVENTS, _KEPT_NUMBERS = 100_000, 50_000, 3_000_000


def kept_weights(stream: EventStream, name: str, process: str, count: Count) -> TermWeights:
    """Return a subsample that favours the events with large terms."""
    analysis, group = stream.analysis, stream.analysis.summed_group(process)
    assert group is not None
    keep = min(analysis.spec.training.shapes.max_events / count.events, 1)
    events, weights = term_weights(stream, analysis.regions[name], process, group.terms, keep)
    weights = np.vstack([events.weight.astype(np.float32), weights])
    squares = (row.astype(float) ** 2 for row in weights)
    share = sum(row / (row.sum() + 1e-300) for row in squares) / len(weights)
    wanted = min(_KEPT_EVENTS, _KEPT_NUMBERS // len(weights))
    chance = np.minimum(wanted * (share + 1 / max(len(events), 1)) / 2, 1)
    chance = np.ones(len(events)) if len(events) <= wanted else chance
    chosen = uniform(events.ids, "polynomial events") < chance
    return TermWeights(
        features=events.features[:, chosen],
        fold=stream.fold(events.ids[chosen]),
        bin=events.bin[chosen],
        weights=weights[:, chosen],
        multiplicity=(events.copies / (chance * keep))[chosen],
    )


def noisy_coefficients(
    stream: EventStream, name: str, region: UnbinnedRegion | BinnedYields, counts: dict[str, Count]
) -> list[str]:
    """Return those whose linear effect on a region's bins, or its binned reference, is much noise.

    Bins keep their exact sums, so a fit takes that noise for sensitivity.
    """
    analysis = stream.analysis
    names = list(dict.fromkeys(v.parameter for v in analysis.variables if v.summed))
    if isinstance(region, BinnedYields):
        total = region.nominal.sum(axis=0)
    else:
        assert region.templates is not None
        total = np.sum([own.sums[0] for own in region.templates.histograms.values()], axis=0)
    inverse = np.divide(1, total, out=np.zeros(len(total)), where=total > 0)
    effects, (noise, surplus) = np.zeros((len(names), len(total))), np.zeros((2, len(names)))
    for process in analysis.processes:
        terms = [t for g in analysis.groups[process] for t in g.terms if g.summed and len(t) == 1]
        if not terms or not counts[process].events:
            continue
        keep = min(_EVENTS / counts[process].events, 1)
        events, weights = term_weights(stream, analysis.regions[name], process, terms, keep)
        place = events.bin
        if isinstance(region, UnbinnedRegion) and (bins := region.templates):
            folds = stream.fold(events.ids)
            values = bins.observable(region.ratio, events.features, folds, analysis.signals)
            place = np.searchsorted(bins.edges, values, side="right")
        nominal = np.bincount(place, events.weight, len(total))
        for (coefficient,), own in zip(terms, weights, strict=True):
            sums, row = np.bincount(place, own, len(total)), names.index(coefficient.parameter)
            means = np.divide(sums, nominal, out=np.zeros(len(total)), where=nominal != 0)
            effects[row] += sums / keep
            squares = (own - means[place] * events.weight) ** 2 @ inverse[place] / keep
            noise[row], surplus[row] = noise[row] + squares, surplus[row] + squares * (1 / keep - 1)
    # A subsample's sums have more noise than those of all events.
    information = effects**2 @ inverse - surplus
    return [
        n
        for n, a, b in zip(names, noise, information, strict=True)
        if a > TODAY.notable_noise * b + 1e-12
    ]
