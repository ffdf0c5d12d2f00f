"""A parameter that multiplies its processes as it is: a signal strength, or a free rate."""

from typing import Self

from zgollum.effects.base import Effect, Given, Modifiers, Templates
from zgollum.effects.curves import Curve


class Rate(Effect):
    @classmethod
    def of(cls, given: Given) -> Self | None:
        return cls(given.name)

    @property
    def curve(self) -> Curve:
        return Curve()

    def modifiers(self, templates: Templates) -> Modifiers:
        return [("normfactor", None)]
