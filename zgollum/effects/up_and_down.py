"""A nuisance that is known on each side of zero, or on one side and its mirror image.

A parabola through such points could turn round, so ln S is a * x + b * |x|, with the kink smoothed.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from zgollum.effects.base import Given
from zgollum.effects.curves import smooth_abs
from zgollum.effects.exponential import Exponential, refuse_exponential_keys
from zgollum.effects.learned import Conversion
from zgollum.effects.terms import ShapeGroup, Term, Variable
from zgollum.errors import AnalysisError
from zgollum.language.fields import Section

# A linear mirror of more than twice the nominal yield would be negative, and stops at this factor.
FLOOR = 0.01
Mirror = Literal["linear", "log"] | None


class UpAndDownKeys(Section):
    symmetrise: Mirror = Field(
        default=None, description="Mirror the change of yield, or of its logarithm."
    )


class Sides(Conversion):
    """From one simulated side, or two, to the two final ones."""

    kind: Literal["sides"] = "sides"
    distances: list[float] = Field(min_length=1, max_length=2)
    symmetrise: Mirror

    def coefficients(self, factors: np.ndarray) -> np.ndarray:
        return self._odd_and_even(*_logs(self._down_and_up(factors)))

    def negative(self, factors: np.ndarray) -> np.ndarray:
        return self._down_and_up(factors).min(axis=0) <= 0

    def _down_and_up(self, factors: np.ndarray) -> np.ndarray:
        return self._mirrored(factors[np.argsort(self.distances)])

    def _odd_and_even(self, down: np.ndarray, up: np.ndarray) -> np.ndarray:
        at = abs(self.distances[0])
        return np.array([(up - down) / (2 * at), (up + down) / (2 * smooth_abs(at))])

    def _mirrored(self, sides: np.ndarray) -> np.ndarray:
        if len(sides) == 2 and not self.symmetrise:
            return sides
        logs = self.symmetrise == "log"
        change = _logs(sides) if logs else sides - 1
        up = (change[1] - change[0]) / 2 if change[1:].size else change[0]
        up = up * np.sign(max(self.distances))
        return np.exp([-up, up]) if logs else np.array([1 - up, 1 + up])


def _logs(factors: np.ndarray) -> np.ndarray:
    return np.log(np.where(factors > 0, factors, FLOOR))


@dataclass(frozen=True)
class UpAndDown(Exponential):
    symmetrise: Mirror = None

    Keys: ClassVar[type[Section]] = UpAndDownKeys
    measuring_keys = ()
    stores: ClassVar[type[Conversion]] = Sides

    @classmethod
    def check(cls, keys: Any) -> None:
        refuse_exponential_keys(keys, "symmetrise")

    @classmethod
    def of(cls, given: Given) -> Self | None:
        keys = given.keys
        if keys.symmetrise:
            return cls.with_sides(given)
        if not (found := super().of(given)) or keys.even:
            return None
        axis = found.axis
        opposite = len(axis) == 2 and axis[0] * axis[1] < 0 and keys.constrained and not keys.order
        return found if opposite or found.converts else None

    @classmethod
    def with_sides(cls, given: Given) -> Self:
        """Return one whose shift, if it declares no base points, is applied at -1 and 1."""
        name, keys, scale, variation = given
        axis = tuple(variation.axis([-1.0, 1.0]))
        return cls(name, variation, scale, True, axis, symmetrise=keys.symmetrise)

    @property
    def converts(self) -> bool:
        if len(self.axis) != 1:
            return bool(self.symmetrise)
        # A mirror in the logarithm is what one term does anyway, but a linear one keeps the yield.
        return self.symmetrise != "log" and bool(self.symmetrise or self.variation.keeps == "shape")

    def group(self) -> ShapeGroup:
        paired = len(self.axis) == 1 or (len(self.axis) == 2 and sum(self.axis) == 0)
        if self.symmetrise and not paired:
            raise AnalysisError(
                f"symmetrise needs {self.name} at one value, or at two opposite ones"
            )
        return super().group()

    @property
    def ungroupable(self) -> str | None:
        plain = not (self.converts or self.symmetrise)
        return None if plain else "is given by its two sides, so it cannot be in a group"

    @property
    def square(self) -> Term:
        return (Variable(self.name, "even"),)

    @property
    def sides(self) -> tuple[Term, ...]:
        return (Variable(self.name),), self.square

    def final_terms(self, group: ShapeGroup) -> tuple[Term, ...]:
        return self.sides if self.converts else group.terms

    def conversion(
        self, process: str, factors: np.ndarray, weight: np.ndarray, whole: np.ndarray | None = None
    ) -> Sides:
        return Sides(distances=list(dict.fromkeys(self.axis)), symmetrise=self.symmetrise)

    def reach(self, distance: float) -> list[float]:
        return [distance, -distance] if self.converts or self.symmetrise else [distance]

    @property
    def conventions(self) -> list[object]:
        return [self.symmetrise, *super().conventions[1:]]

    @property
    def alters(self) -> list[str]:
        return ["symmetrise"] * bool(self.symmetrise) + super().alters

    @property
    def closes(self) -> bool:
        return super().closes and (not self.symmetrise or len(self.known) == 1)
