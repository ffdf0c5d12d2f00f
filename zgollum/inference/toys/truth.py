"""The true parameters of each toy, and its random numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from zgollum._util.hashing import digest
from zgollum._util.names import suggest
from zgollum.analysis.spec import Parameter
from zgollum.errors import InputError

TruthLike = Mapping[str, Any] | Callable[[np.random.Generator], Mapping[str, float]] | None
# Each has its own stream, so that an option for one leaves the others as they were.
TRUTH, EVENTS, AUXILIARY = range(3)
_PROBES = 100


def toy_generator(seed: int, toy: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(toy, purpose)))


@dataclass(frozen=True)
class Truth:
    """Fixed values or priors, of the parameters in `names`."""

    given: TruthLike
    names: Sequence[str]
    seed: int

    def __call__(self, toy: int) -> dict[str, float]:
        rng = toy_generator(self.seed, toy, TRUTH)
        given = self.given(rng) if callable(self.given) else self.given
        if not isinstance(given, Mapping | None):
            raise InputError(
                "truth must map parameters to numbers or frozen scipy.stats distributions, or be "
                f"a function of a numpy Generator that returns such a mapping, not {given!r}"
            )
        values = {}
        for name, entry in sorted((given or {}).items(), key=lambda item: str(item[0])):
            if name not in self.names:
                hint = suggest(name, self.names)
                raise InputError(f"truth: there is no parameter {name!r}. {hint}")
            value = entry.rvs(random_state=rng) if hasattr(entry, "rvs") else entry
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(
                    f"truth: {name} must be a finite number, or a distribution of one, "
                    f"not {value!r}"
                )
            values[name] = float(value)
        return values

    def probe(self) -> list[dict[str, float]]:
        """Return the truth of the first toys, whose faults then show before any work is done."""
        values = [self(toy) for toy in range(_PROBES)]
        if digest(values[:5]) != digest([self(toy) for toy in range(5)]):
            raise InputError(
                "the truth function gives other values when it is called again; take all its "
                "random numbers from the Generator that it is given"
            )
        return values


def constraint_priors(declared: Mapping[str, Parameter]) -> dict[str, Any]:
    """Return the unit Gaussian of each constrained parameter, cut off at its bounds."""
    from scipy.stats import truncnorm

    return {name: truncnorm(*p.limits) for name, p in declared.items() if p.constrained}
