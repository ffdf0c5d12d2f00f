"""What the effects share that differ from event to event, and are thus learned from simulation.

Such an effect names its terms and base points as a `ShapeGroup`. Training sums the simulation at
those points, and finds each bin's and each event's coefficients. A `Conversion` may then turn
those into the coefficients of other terms, which are the ones that the likelihood has.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from zgollum._util.stored import Stored
from zgollum.effects.base import Effect, Modifiers, Scale, Templates, Variation
from zgollum.effects.terms import Point, ShapeGroup, Term, nearest_on_each_side
from zgollum.errors import InputError
from zgollum.language.expression import Node

Note = tuple[str, bool]
"""A sentence, and whether to warn of it."""


class Conversion(Stored):
    """A step from factors (base points, events) to final coefficients. A model stores it."""

    def coefficients(self, factors: np.ndarray) -> np.ndarray:
        """Return those of the effect's `final_terms`."""
        raise NotImplementedError

    def negative(self, factors: np.ndarray) -> np.ndarray:
        """Return for which events it would make a negative factor."""
        return np.zeros(factors.shape[1], bool)

    @property
    def size(self) -> tuple[float, float] | None:
        """The factors at -1 and 1 that it takes out of all events, and leaves to the rate."""
        return None


class Weights(Protocol):
    """The weight of one sample's events, at any point of a group's parameters."""

    group: ShapeGroup

    def at(self, point: Point) -> Node | None: ...


@dataclass(frozen=True)
class Learned(Effect):
    variation: Variation
    scale: Scale
    constrained: bool

    # Those of its keys that vary the simulation, and those that a POI or a free one may have too.
    varying_keys: ClassVar[tuple[str, ...]] = ()
    measuring_keys: ClassVar[tuple[str, ...]] = ()
    # Whether training writes it out as several parameters.
    splits: ClassVar[bool] = False
    stores: ClassVar[type[Conversion] | None] = None
    # Whether it is the same at -x as at x.
    even = False
    # Whether its form holds at any value, so that it has no trained range and either sign counts.
    exact = False

    # What is simulated and learned.

    def group(self) -> ShapeGroup | None:
        """Return what is learned, if it is in no declared group."""
        raise NotImplementedError

    @property
    def ungroupable(self) -> str | None:
        """Why it cannot be in a declared group."""
        return "has a form of its own, so it cannot be in a group"

    def weights(self, nominal: Node, resolve: Callable[[str], Node]) -> Weights | None:
        """Return a sample's weights, if it knows them at other points than its `variation` has."""
        return None

    @property
    def vector(self) -> str | None:
        """The expression of a vector of weights, which training must first write out."""
        return None

    def written_out(
        self, keys: Any, changes: Mapping[str, np.ndarray]
    ) -> tuple[dict[str, dict[str, Any]], list[Note]]:
        """Return the parameters that replace it, each as the keys that differ from its own.

        `changes` are tables (bins, members) of what its `vector` does to yields and shapes.
        """
        raise NotImplementedError

    def doubts(self, group: ShapeGroup, factors: Mapping[Point, float], what: str) -> Iterator[str]:
        """Describe what looks like a slip, given the factors of a yield at the base points."""
        return iter(())

    # How the learned form is finished.

    @property
    def smoothed(self) -> bool:
        """Whether noise is taken out of it, and it is damped far from its base points."""
        return True

    @property
    def is_template(self) -> bool:
        """Whether a bin's change is added as it is given, whatever the nominal bin holds."""
        return not (self.smoothed or self.exact)

    @property
    def converts(self) -> bool:
        """Whether it has a `conversion`, from the learned terms to its `final_terms`."""
        return False

    def final_terms(self, group: ShapeGroup) -> tuple[Term, ...]:
        return group.terms

    def conversion(
        self, process: str, factors: np.ndarray, weight: np.ndarray, whole: np.ndarray | None = None
    ) -> Conversion:
        """Return the step to its `final_terms`, if it `converts`.

        `factors` and `weight` are those of bins or of some events. For the latter, `whole` has the
        simulation's own factor of the yield at each base point.
        """
        raise NotImplementedError

    def reach(self, distance: float) -> list[float]:
        """Return the distances at which its final form rests on this base point."""
        return [distance, -distance] if self.even else [distance]

    @property
    def conventions(self) -> list[object]:
        """What decides its final form beside its group. A region is reused while that holds."""
        return [None, type(self).__name__.lower(), self.variation.keeps]

    # How it is compared with simulation.

    @property
    def alters(self) -> list[str]:
        """The keys by which it differs from its simulation on purpose."""
        return ["effect"] * (self.variation.keeps != "both")

    @property
    def departure(self) -> str | None:
        """Why no simulation is varied as it says."""
        return None if self.variation.keeps == "both" else f"has effect: {self.variation.keeps}"

    @property
    def closes(self) -> bool:
        """Whether a fit of its varied simulation should return the true value."""
        return not self.departure

    @property
    def known(self) -> list[float]:
        """The only distances at which simulation stands for it; none if it does at any."""
        return self.variation.known

    def simulated_at(self, distance: float) -> list[float]:
        """Return the distance that stands for this one, or several of which the extreme does."""
        if not self.known:
            return [distance]
        if not (same := [d for d in [0.0, *self.known] if abs(d - distance) < 1e-9]):
            listed = ", ".join(f"{self.scale.value(d):g}" for d in sorted([0, *self.known]))
            value = self.scale.value(distance)
            raise InputError(f"{self.name} is simulated at {listed} only, not at {value:g}")
        return same[:1]

    def telling(self, distances: Collection[float]) -> list[float]:
        """Return those of its base points that show its size."""
        return nearest_on_each_side(distances)

    # Its exports.

    def modifiers(self, templates: Templates) -> Modifiers:
        nominal, factors, changes = templates
        low, high = (nominal + changes).tolist()
        shaped = bool(np.any(np.abs(changes) > 1e-12 * np.abs(nominal)))
        size = ("normsys", {"lo": float(factors[0]), "hi": float(factors[1])})
        return [*[("histosys", {"lo_data": low, "hi_data": high})] * shaped, size]
