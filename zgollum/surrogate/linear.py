"""A model with only the linear terms of its summed groups."""

import numpy as np

from zgollum.effects.terms import Slot
from zgollum.simulation.yields import BinnedYields
from zgollum.surrogate.completion import Completion
from zgollum.surrogate.content import Surrogate, UnbinnedRegion


def linear_surrogate(surrogate: Surrogate) -> Surrogate:
    regions = {
        name: linear_yields(own) if isinstance(own, BinnedYields) else _linear(own)
        for name, own in surrogate.regions.items()
    }
    return surrogate.model_copy(update={"regions": regions, "linear": True})


def linear_yields(yields: BinnedYields) -> BinnedYields:
    kept = _kept(yields.slots)
    slots = [yields.slots[i] for i in kept]
    return yields.model_copy(update={"slots": slots, "coefficients": yields.coefficients[kept]})


def _linear(region: UnbinnedRegion) -> UnbinnedRegion:
    ratio, kept = region.ratio, _kept(region.slots)
    whole = ratio.completion or Completion(learned=ratio.slots, constants=0 * ratio.offsets)
    completion = whole.model_copy(update={"constants": whole.constants[kept]})
    ratio = ratio.completed([ratio.slots[i] for i in kept], completion)
    return region.model_copy(update={"ratio": ratio})


def _kept(slots: list[Slot]) -> np.ndarray:
    return np.flatnonzero([len(term) == 1 or not term[0].summed for _, term in slots])
