"""The noise of an effect whose varied events are the nominal ones, reweighted or moved.

The events are summed in random batches. In each, the varied sum less the bin's factor times the
nominal sum is what its events add to the error of that factor. An effect that is the same for all
events of a bin thus has no noise, however large it is.
"""

from collections.abc import Mapping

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
) -> np.ndarray | None:
    """Return the level of noise of each term in each block of `Modes`; 0 where it is exact."""
    count, histogram = counts[process], counts[process].histogram
    nominal, variance = histogram.sums[0], histogram.variance
    if count.batches is None or count.batches.shape[1] == 1 or not count.total > 0:
        return None
    modes, found = Modes(nominal, variance, TODAY), []
    unbinned, filled = region.kind == "unbinned", nominal != 0
    factors = np.divide(histogram.sums, nominal, out=np.ones_like(histogram.sums), where=filled)
    # The variance that a level of 1 gives one mode, over that of the data there.
    data = np.abs(sum(own.histogram.sums[0] for own in counts.values()))
    harm = np.mean(variance[filled] / np.maximum(data, np.abs(nominal))[filled])
    sizes = np.array([_FUNCTIONS]) if unbinned else modes.sizes
    for group, rows in histogram.rows():
        levels, yields = np.zeros((len(group.terms), len(sizes))), histogram.sums[rows].sum(axis=1)
        if _is_paired(analysis, process, group) and np.all(yields > 0):
            errors = (count.batches[rows] - factors[rows, None] * count.batches[0]) * filled
            errors = np.tensordot(group.solution * count.total / yields, errors, 1)
            if not unbinned:
                levels = np.array([modes.levels(own) for own in errors])
            elif group.reweights:
                levels = np.sum(errors**2, axis=1) / variance
        # Noise that could not tighten the nuisance's constraint is left as it is.
        found.append(levels * (levels @ sizes * harm > TODAY.negligible_noise)[:, None])
    return np.concatenate(found) if any(own.any() for own in found) else None


def _is_paired(analysis: Analysis, process: str, group: ShapeGroup) -> bool:
    """Tell whether its effect may be shrunk, and its varied events have the nominal ones' ids."""
    effects = [analysis.learned[process][name] for name in group.parameters]
    variations = [effect.variation for effect in effects]
    in_place = all(own.key == "suffixes" or not own.files for own in variations)
    return in_place and all(own.smoothed and own.variation.keeps != "rate" for own in effects)
