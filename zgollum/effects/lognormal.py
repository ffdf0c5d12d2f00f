"""An uncertainty of a rate: exponential on each side, and joined smoothly between -1 and 1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag

from zgollum.effects.base import Effect, Given, Modifiers, Templates
from zgollum.effects.curves import Curve
from zgollum.language.fields import BLOCK, BY_FORM, BY_NAME, PLAIN, Section


class AsymmetricSize(Section):
    """The relative change of the yield at -1 and at +1."""

    down: Annotated[float, Field(gt=-1)] = Field(description="At -1; -0.03 is 3 % less.")
    up: Annotated[float, Field(gt=-1)] = Field(description="At +1; 0.05 is 5 % more.")


def _form_of_size(value: Any) -> str:
    if not isinstance(value, Mapping):
        return BLOCK if isinstance(value, AsymmetricSize) else PLAIN
    return BY_NAME if value and value.keys().isdisjoint(AsymmetricSize.model_fields) else BLOCK


_Share = Annotated[float, Field(gt=-1), Tag(PLAIN)]
_TwoShares = Annotated[AsymmetricSize, Tag(BLOCK)]
_Sizes = Annotated[
    dict[str, Annotated[_Share | _TwoShares, BY_FORM]],
    Field(json_schema_extra={"propertyNames": {"not": {"enum": ["down", "up"]}}}),
    Tag(BY_NAME),
]


class LognormalKeys(Section):
    size: Annotated[_Share | _TwoShares | _Sizes, Discriminator(_form_of_size)] | None = Field(
        default=None,
        description="The relative change of yield at +1: a number, down and up, or one for "
        "each process.",
    )


@dataclass(frozen=True)
class Exponentials(Curve):
    """exp(slope * x), with one slope below -1 and one above 1.

    If they are `joined`, a curve of sixth order lies between, which meets both in two derivatives.
    That is code 4 of pyhf.
    """

    below: Any
    above: Any
    joined: Any

    @classmethod
    def through(cls, down: Any, up: Any) -> Self:
        """Return the one that has these factors at -1 and 1."""
        return cls(-np.log(down), np.log(up), True)

    @cached_property
    def _join(self) -> np.ndarray:
        """By falling power: the coefficients of the value, and of its two derivatives."""
        ends = [(x, slope, n) for x, slope in ((-1, self.below), (1, self.above)) for n in range(3)]
        matrix = [[math.perm(k, n) * x ** (k + n) for k in range(1, 7)] for x, _, n in ends]
        targets = [slope**n * np.exp(slope * x) - (n == 0) for x, slope, n in ends]
        rising = [np.ones_like(self.below), *np.tensordot(np.linalg.inv(matrix), targets, 1)]
        rising += [0 * self.below] * 2
        return np.array(
            [[math.perm(k + n, n) * rising[k + n] for n in range(3)] for k in range(6, -1, -1)]
        )

    def __call__(self, x: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        slope = xp.where(x > 0, self.above, self.below)
        value = xp.exp(slope * x)
        found = value, slope * value, slope * slope * value
        if not np.any(self.joined):
            return found
        join = reduce(lambda total, coefficient: x * total + coefficient, self._join)
        inside = xp.logical_and(self.joined > 0, xp.abs(x) < 1)
        both = xp.where(inside, join, xp.stack(found))
        return both[0], both[1], both[2]


@dataclass(frozen=True)
class Lognormal(Effect):
    size: float | AsymmetricSize

    Keys = LognormalKeys

    @classmethod
    def check(cls, keys: Any) -> None:
        if keys.kind != "shape" and (keys.kind == "lognormal") != (keys.size is not None):
            raise ValueError("a lognormal parameter needs size, and a poi or free one has none")
        if keys.effect == "shape" and keys.kind == "shape" and keys.size is not None:
            raise ValueError("a size is a change of yield, which effect: shape leaves out")

    @classmethod
    def of(cls, given: Given) -> Self | None:
        return None if given.keys.size is None else cls(given.name, given.keys.size)

    @property
    def curve(self) -> Exponentials:
        if isinstance(size := self.size, AsymmetricSize):
            return Exponentials(-np.log1p(size.down), np.log1p(size.up), True)
        return Exponentials(np.log1p(size), np.log1p(size), False)

    def modifiers(self, templates: Templates) -> Modifiers:
        low, high = np.exp([-self.curve.below, self.curve.above]).tolist()
        return [("normsys", {"lo": low, "hi": high})]
