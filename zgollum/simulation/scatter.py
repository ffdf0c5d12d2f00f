"""The noise of an effect whose varied events are the nominal ones, reweighted or moved.

The events are summed in random batches. In each, the varied sum less the bin's factor times the
nominal sum is what its events add to the error of that factor. An effect that is the same for all
events of a bin thus has no noise, however large it is.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.effects.terms import ShapeGroup
from zgollum.simulation.histogram import Count
from zgollum.simulation.policy import TODAY
from zgollum.simulation.support import Modes

# About so many sums tell the noise, to 4 %. With 32 batches, one mode's is known to 25 %.
_SUMS, _LEAST_BATCHES = 1024, 32
# The calibration of an unbinned region matches about so many functions of each effect.
_FUNCTIONS = 30


def batches_in(region: ResolvedRegion) -> int:
    if region.histograms or (region.size == 1 and region.kind != "unbinned"):
        return 1
    return max(_SUMS // region.size, _LEAST_BATCHES)


def scatter(
    analysis: Analysis, process: str, counts: Mapping[str, Count], region: ResolvedRegion
) -> tuple[np.ndarray | None, list[str]]:
    """Return the level of noise of each term in each block of `Modes`; 0 where it counts as exact.

    Warnings follow, of templates whose noise stays in them and constrains their nuisance.
    """
    found, warnings = [], []
    for group, levels, information in _measured(counts[process], counts, region):
        effects = [analysis.learned[process][name] for name in group.parameters]
        variations = [effect.variation for effect in effects]
        shaped = all(own.keeps != "rate" for own in variations)
        # Other trees and files may hold the same events in other rows, and so in other batches.
        in_place = all(own.key == "suffixes" or not own.files for own in variations)
        paired = in_place and not any(own.independent for own in variations)
        shrinks = shaped and paired and all(effect.smoothed for effect in effects)
        found.append(levels * shrinks * (information > TODAY.negligible_noise)[:, None])
        known = in_place or variations[0].independent is not False
        if effects[0].is_template and shaped and known and information[0] > TODAY.notable_noise:
            warnings.append(
                f"the noise of the templates of {group.name} for {process} in {region.name} alone "
                f"would constrain it to about {(1 + information[0]) ** -0.5:.2f}; remove "
                "interpolation from it, which takes that noise out, or add simulation"
            )
    return np.concatenate(found) if any(own.any() for own in found) else None, warnings


def _measured(
    count: Count, counts: Mapping[str, Count], region: ResolvedRegion
) -> Iterator[tuple[ShapeGroup, np.ndarray, np.ndarray]]:
    """Yield each group's levels, and what they would add to the information on each term."""
    histogram = count.histogram
    nominal, variance = histogram.sums[0], histogram.variance
    if count.batches is None or count.batches.shape[1] == 1 or not count.total > 0:
        return
    modes, unbinned, filled = (
        Modes(nominal, variance, TODAY),
        region.kind == "unbinned",
        nominal != 0,
    )
    factors = np.divide(histogram.sums, nominal, out=np.ones_like(histogram.sums), where=filled)
    # The variance that a level of 1 gives one mode, over that of the data there.
    data = np.abs(sum(own.histogram.sums[0] for own in counts.values()))
    harm = np.mean(variance[filled] / np.maximum(data, np.abs(nominal))[filled])
    sizes = np.array([_FUNCTIONS]) if unbinned else modes.sizes
    for group, rows in histogram.rows():
        levels, yields = np.zeros((len(group.terms), len(sizes))), histogram.sums[rows].sum(axis=1)
        if np.all(yields > 0) and not group.summed and (group.reweights or not unbinned):
            errors = (count.batches[rows] - factors[rows, None] * count.batches[0]) * filled
            errors = np.tensordot(group.solution * count.total / yields, errors, 1)
            if unbinned:
                levels = np.sum(errors**2, axis=1) / variance
            else:
                levels = np.array([modes.levels(own) for own in errors])
        yield group, levels, levels @ sizes * harm
