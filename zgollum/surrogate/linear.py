"""A model with only the linear terms of its polynomials."""

from collections.abc import Collection

import numpy as np

from zgollum.effects.terms import Slot
from zgollum.surrogate.content import Surrogate, UnbinnedRegion
from zgollum.surrogate.conventions import Completion
from zgollum.surrogate.yields import BinnedYields


def linear_surrogate(surrogate: Surrogate) -> Surrogate:
    names = surrogate.analysis.coefficients
    regions = {
        name: linear_yields(own, names) if isinstance(own, BinnedYields) else _linear(own, names)
        for name, own in surrogate.regions.items()
    }
    return surrogate.model_copy(update={"regions": regions, "linear": True})


def linear_yields(yields: BinnedYields, names: Collection[str]) -> BinnedYields:
    kept = _kept(yields.slots, names)
    slots = [yields.slots[i] for i in kept]
    return yields.model_copy(update={"slots": slots, "coefficients": yields.coefficients[kept]})


def _linear(region: UnbinnedRegion, names: Collection[str]) -> UnbinnedRegion:
    ratio, kept = region.ratio, _kept(region.slots, names)
    whole = ratio.completion or Completion(learned=ratio.slots, constants=0 * ratio.offsets)
    completion = whole.model_copy(update={"constants": whole.constants[kept]})
    ratio = ratio.completed([ratio.slots[i] for i in kept], completion)
    return region.model_copy(update={"ratio": ratio})


def _kept(slots: list[Slot], names: Collection[str]) -> np.ndarray:
    return np.flatnonzero([len(term) == 1 or term[0] not in names for _, term in slots])
