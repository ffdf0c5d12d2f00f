"""What every effect offers, and what it is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from zgollum.effects.curves import Curve
from zgollum.language.fields import Section

Modifiers = list[tuple[str, Any]]
"""The type and the data of each modifier that an effect has in a pyhf workspace."""


class Scale(NamedTuple):
    """From a parameter's value to its *distance* from the nominal one.

    A nuisance is such a distance already. A mass or a width becomes one too, so that everything
    that learns from base points treats all alike, whatever their units.
    """

    nominal: float = 0.0
    unit: float = 1.0

    def distance(self, value: Any) -> Any:
        return (value - self.nominal) / self.unit

    def value(self, distance: Any) -> Any:
        return self.nominal + distance * self.unit


@dataclass(frozen=True)
class Variation:
    """The simulation of one process at other distances of one parameter."""

    # The key that declares it, for messages.
    key: str = ""
    # A shift of columns can be applied at any distance. Weights and files exist only at theirs.
    shifts: bool = False
    weights: Mapping[float, str | None] = field(default_factory=dict)
    files: Mapping[float, Any] = field(default_factory=dict)
    base_points: tuple[float, ...] | None = None
    # Whether the files hold other events than the nominal ones; None leaves that to a test.
    independent: bool | None = None
    keeps: Literal["both", "shape", "rate"] = "both"
    # For a measured parameter: the order that so many base points support.
    order: int | None = None

    @property
    def known(self) -> list[float]:
        return sorted(self.weights or self.files)

    def axis(self, default: list[float]) -> list[float]:
        """Return its base points, or the `default` ones if a shift declares none."""
        if self.base_points is not None:
            return [distance for distance in self.base_points if distance]
        return self.known or default


class Given(NamedTuple):
    """A parameter as one process sees it: its `keys` say nothing of other processes."""

    name: str
    keys: Any
    scale: Scale
    variation: Variation


class Templates(NamedTuple):
    """A process's bins with a nuisance at -1 and 1, as a factor and a change of the rest."""

    nominal: np.ndarray
    factors: np.ndarray
    changes: np.ndarray


@dataclass(frozen=True)
class Effect:
    """One way in which parameters act on one process."""

    name: str

    # What it adds to the block of a parameter, and to that of a process.
    Keys: ClassVar[type[Section] | None] = None
    ProcessKeys: ClassVar[type[Section] | None] = None

    @classmethod
    def check(cls, keys: Any) -> None:
        """Raise ValueError if a parameter has its keys beside others that do not go with them."""

    @classmethod
    def of(cls, given: Given) -> Self | None:
        """Return the effect, if a parameter's keys declare it."""
        return None

    @classmethod
    def named_by(cls, process: Any) -> dict[str, list[str]]:
        """Return the parameters that a process names, by the key of its own that does."""
        return {}

    @classmethod
    def defaults(cls, keys: Any, processes: list[str]) -> dict[str, Any]:
        """Return the keys to set in a parameter that these processes name."""
        return {}

    @classmethod
    def of_process(cls, name: str, process: Any, parameters: Mapping[str, Any]) -> Self | None:
        """Return the effect, if a process's keys declare it."""
        return None

    @property
    def parameters(self) -> list[str]:
        return [self.name]

    def check_beside(self, other: "Effect") -> None:
        """Raise AnalysisError if it is declared by a process that cannot have another effect."""

    @property
    def curve(self) -> Curve | None:
        """The function of its parameter that multiplies all events alike, if it is one."""
        return None

    @property
    def unexported(self) -> list[str]:
        """What of it a pyhf workspace cannot hold, for the message that refuses one."""
        return []

    def modifiers(self, templates: Templates) -> Modifiers:
        raise NotImplementedError
