"""The envelope of some weights, its *members*: their highest factor at 1, and their lowest at -1.

Each member is learned on its own, at the distances 1, 2 and so on. The extremes of each bin or
event then serve as the two sides of an up and down effect.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag

from zgollum.effects.base import Given
from zgollum.effects.exponential import refuse_exponential_keys
from zgollum.effects.histfactory import HistFactory, Histosys
from zgollum.effects.learned import Conversion, Learned, Note
from zgollum.effects.terms import ShapeGroup, Term, Variable
from zgollum.effects.up_and_down import Sides, UpAndDown
from zgollum.errors import DataError
from zgollum.language.fields import BLOCK, PLAIN, Expression, Section

_MOST_MEMBERS = 30
_Members = Annotated[
    Annotated[Expression, Tag(PLAIN)] | Annotated[list[Expression], Tag(BLOCK)],
    Discriminator(lambda value: BLOCK if isinstance(value, list | tuple) else PLAIN),
]


class EnvelopeKeys(Section):
    envelope: _Members | None = Field(default=None, description="A vector of weights, or a list.")


class Extremes(Conversion):
    kind: Literal["extremes"] = "extremes"
    then: Sides | Histosys = Field(discriminator="kind")

    def coefficients(self, factors: np.ndarray) -> np.ndarray:
        return self.then.coefficients(_extremes(factors))

    def negative(self, factors: np.ndarray) -> np.ndarray:
        return self.then.negative(_extremes(factors))

    @property
    def size(self) -> tuple[float, float] | None:
        return self.then.size


def _extremes(factors: np.ndarray) -> np.ndarray:
    return np.array([factors.min(axis=0, initial=1), factors.max(axis=0, initial=1)])


@dataclass(frozen=True)
class Envelope(Learned):
    # What the two extremes become.
    sides: UpAndDown
    members: str | list[str]

    Keys = EnvelopeKeys
    varying_keys = ("envelope",)
    stores = Extremes
    converts = True

    @classmethod
    def check(cls, keys: Any) -> None:
        if keys.envelope and keys.histograms:
            raise ValueError("envelope cannot have histograms; give those a nuisance")
        if isinstance(keys.envelope, list) and len(keys.envelope) < 2:
            raise ValueError("an envelope needs at least two weights")
        if keys.envelope and keys.effect == "shape":
            raise ValueError(
                "an envelope raises or lowers every bin, so it cannot keep the yield; give each "
                "of its weights a nuisance of its own"
            )
        refuse_exponential_keys(keys, "envelope")

    @classmethod
    def of(cls, given: Given) -> Self | None:
        if not (members := given.keys.envelope):
            return None
        weights = {k + 1.0: w for k, w in enumerate(members if isinstance(members, list) else ())}
        variation = replace(given.variation, key="envelope", weights=weights)
        sides = HistFactory.of(given) or UpAndDown.with_sides(given)
        return cls(given.name, variation, given.scale, True, sides, members)

    def group(self) -> ShapeGroup | None:
        numbers = self.variation.known
        terms = tuple((Variable(self.name, "member", number=int(k)),) for k in numbers)
        points = tuple(((self.name, k),) for k in numbers)
        return ShapeGroup(self.name, terms, points, reweights=True) if numbers else None

    @property
    def vector(self) -> str | None:
        return self.members if isinstance(self.members, str) else None

    def written_out(
        self, keys: Any, changes: Mapping[str, np.ndarray]
    ) -> tuple[dict[str, dict[str, Any]], list[Note]]:
        if (size := next(iter(changes.values())).shape[1]) > _MOST_MEMBERS:
            raise DataError(
                f"parameters.{self.name}.envelope: it has {size} weights, and at most "
                f"{_MOST_MEMBERS} are allowed; for a PDF set, use eigenvectors or replicas"
            )
        return {self.name: {"envelope": [f"({self.vector})[{k}]" for k in range(size)]}}, []

    @property
    def smoothed(self) -> bool:
        return self.sides.smoothed

    def final_terms(self, group: ShapeGroup) -> tuple[Term, ...]:
        return self.sides.sides

    def conversion(
        self, process: str, factors: np.ndarray, weight: np.ndarray, whole: np.ndarray | None = None
    ) -> Extremes:
        # No member's yield is that of the extremes, so the simulation's own are of no use.
        return Extremes(then=self.sides.conversion(process, _extremes(factors), weight))

    def reach(self, distance: float) -> list[float]:
        return self.known

    @property
    def conventions(self) -> list[object]:
        return self.sides.conventions

    @property
    def alters(self) -> list[str]:
        return ["envelope", *self.sides.alters]

    @property
    def departure(self) -> str:
        return "is an envelope"

    @property
    def known(self) -> list[float]:
        return [-1.0, 1.0]

    def simulated_at(self, distance: float) -> list[float]:
        return [0.0, *self.variation.known] if any(super().simulated_at(distance)) else [0.0]

    def telling(self, distances: Collection[float]) -> list[float]:
        return list(distances)
