"""How noisy the simulation of a polynomial is, away from the nominal point and in bins."""

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.events.stream import EventStream
from zgollum.surrogate.content import UnbinnedRegion
from zgollum.surrogate.polynomial_events import PolynomialEvents
from zgollum.surrogate.yields import BinnedYields
from zgollum.training.networks.polynomial import term_weights
from zgollum.training.yields.counts import Count

_EVENTS, _KEPT_EVENTS, _KEPT_NUMBERS = 100_000, 50_000, 3_000_000
# Noise that makes up this share of the information narrows a limit by about a tenth.
_NOTABLE = 0.2


def polynomial_events(
    stream: EventStream, name: str, process: str, count: Count
) -> PolynomialEvents:
    """Return a subsample that favours the events with large terms."""
    analysis, terms = stream.analysis, stream.analysis.polynomials[process].terms
    keep = min(analysis.spec.training.shapes.max_events / count.events, 1)
    events, weights = term_weights(stream, analysis.regions[name], process, terms, keep)
    weights = np.vstack([events.weight.astype(np.float32), weights])
    squares = (row.astype(float) ** 2 for row in weights)
    share = sum(row / (row.sum() + 1e-300) for row in squares) / len(weights)
    wanted = min(_KEPT_EVENTS, _KEPT_NUMBERS // len(weights))
    chance = np.minimum(wanted * (share + 1 / max(len(events), 1)) / 2, 1)
    chance = np.ones(len(events)) if len(events) <= wanted else chance
    chosen = uniform(events.ids, "polynomial events") < chance
    return PolynomialEvents(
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
    analysis, names = stream.analysis, stream.analysis.coefficients
    if isinstance(region, BinnedYields):
        total = region.nominal.sum(axis=0)
    else:
        assert region.templates is not None
        total = np.sum([own.sums[0] for own in region.templates.histograms.values()], axis=0)
    inverse = np.divide(1, total, out=np.zeros(len(total)), where=total > 0)
    effects, (noise, surplus) = np.zeros((len(names), len(total))), np.zeros((2, len(names)))
    for process, group in analysis.polynomials.items():
        if not (terms := [t for t in group.terms if len(t) == 1]) or not counts[process].events:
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
            sums, row = np.bincount(place, own, len(total)), names.index(coefficient)
            means = np.divide(sums, nominal, out=np.zeros(len(total)), where=nominal != 0)
            effects[row] += sums / keep
            squares = (own - means[place] * events.weight) ** 2 @ inverse[place] / keep
            noise[row], surplus[row] = noise[row] + squares, surplus[row] + squares * (1 / keep - 1)
    # A subsample's sums have more noise than those of all events.
    information = effects**2 @ inverse - surplus
    return [
        n for n, a, b in zip(names, noise, information, strict=True) if a > _NOTABLE * b + 1e-12
    ]
