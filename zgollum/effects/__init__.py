"""The ways in which parameters act on a process: one module for each, from its keys to its exports.

All other code asks an effect what it needs to know, and never tests its kind.
"""

import pkgutil

from zgollum.effects.base import Effect
from zgollum.effects.learned import Learned

# A parameter has the first effect that recognises its keys, so the special ones come first.
_REGISTRY = (
    "formula.Formula",
    "polynomial.PolynomialWeight",
    "lognormal.Lognormal",
    "envelope.Envelope",
    "weight_set.WeightSet",
    "histfactory.HistFactory",
    "up_and_down.UpAndDown",
    "exponential.Exponential",
    "rate.Rate",
)
EFFECTS: list[type[Effect]] = [pkgutil.resolve_name(f"{__name__}.{name}") for name in _REGISTRY]
LEARNED = [kind for kind in EFFECTS if issubclass(kind, Learned)]
