"""From simulated variations to the final ones: envelopes, symmetry and HistFactory's form.

The same steps serve the bins of a region and, after the networks, each unbinned event.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from zgollum._util.stored import Float32, Stored, require
from zgollum.analysis.groups import ShapeGroup
from zgollum.analysis.spec import Parameter
from zgollum.effects.terms import Slot, Term, even_part, monomials, smooth_abs
from zgollum.errors import DataError

# A linear mirror of more than twice the nominal yield would be negative, and stops at this factor.
FLOOR = 0.01

Size = tuple[str, str, PositiveFloat, PositiveFloat]
"""A process, a nuisance, and the factors of the process's yield at -1 and 1: a `normsys`."""


class Convention(Stored):
    """One nuisance of one process. Its factors have a row for each base point of its group."""

    process: str
    group: ShapeGroup
    envelope: bool
    symmetrise: Literal["linear", "log"] | None
    # Only with HistFactory's interpolation: the factors of the yield on each simulated side.
    yields: list[PositiveFloat] | None = Field(default=None, min_length=1, max_length=2)

    @staticmethod
    def of(
        process: str,
        group: ShapeGroup,
        parameter: Parameter,
        factors: np.ndarray,
        weight: np.ndarray,
    ) -> "Convention":
        """Return it for a process that has these weights in some bins, or in some events."""
        found = Convention(
            process=process,
            group=group,
            envelope=bool(parameter.envelope),
            symmetrise=parameter.symmetrise,
        )
        if not parameter.additive:
            return found
        sides = found.sides(factors)
        yields = sides @ weight / weight.sum() if weight.sum() else np.ones(len(sides))
        found = found.model_copy(update={"yields": np.where(yields > 0, yields, 1).tolist()})
        if min(found.size[2:]) <= 0:
            raise DataError(
                f"the mirror of {group.name} makes the yield of {process} negative, since it "
                f"multiplies it by {yields.max():.3g}; set symmetrise: log"
            )
        return found

    @property
    def terms(self) -> list[Term]:
        return [(self.group.name,), (even_part(self.group.name),)]

    @property
    def size(self) -> Size:
        down, up = self._mirrored(np.array(self.yields))
        return self.process, self.group.name, float(down), float(up)

    @cached_property
    def _values(self) -> list[float]:
        return [-1.0, 1.0] if self.envelope else [point[0][1] for point in self.group.points]

    def sides(self, factors: np.ndarray) -> np.ndarray:
        """Return the one variation that is simulated, or the two, the lower value first."""
        if self.envelope:
            return np.array([factors.min(axis=0, initial=1), factors.max(axis=0, initial=1)])
        return factors[np.argsort(self._values)]

    def down_and_up(self, factors: np.ndarray) -> np.ndarray:
        return self._mirrored(self.sides(factors) / np.array(self.yields or [1])[:, None])

    def coefficients(self, factors: np.ndarray) -> np.ndarray:
        """Return those of `terms`: in the exponent, or with `yields` in the sum of all changes."""
        sides, value = self.down_and_up(factors), abs(self._values[0])
        down, up = sides - 1 if self.yields else np.log(np.where(sides > 0, sides, FLOOR))
        return np.array([(up - down) / (2 * value), (up + down) / (2 * smooth_abs(value))])

    def _mirrored(self, sides: np.ndarray) -> np.ndarray:
        if len(sides) == 2 and not self.symmetrise:
            return sides
        logs = self.symmetrise == "log"
        change = np.log(np.where(sides > 0, sides, FLOOR)) if logs else sides - 1
        up = (
            (change[1] - change[0]) / 2 if len(sides) == 2 else change[0] * np.sign(self._values[0])
        )
        return np.exp([-up, up]) if logs else np.array([1 - up, 1 + up])


class Completion(Stored):
    """What turns the coefficients that networks have learned into those of the likelihood."""

    learned: list[Slot]
    conventions: list[Convention] = []
    # What is added to each final slot. A slot that keeps the yield of a pair has nothing else.
    constants: Float32

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed = {(c.process, term) for c in self.conventions for term in c.group.terms}
        require(needed <= set(self.learned), "a convention lacks its coefficients")
        return self


class Completer:
    """A completion, prepared for the final slots."""

    def __init__(self, completion: Completion, slots: Sequence[Slot]) -> None:
        source, target = ({s: i for i, s in enumerate(own)} for own in (completion.learned, slots))
        self._constants, self._steps = completion.constants[:, None], []
        for c in completion.conventions:
            rows = [source.pop((c.process, term)) for term in c.group.terms]
            design = monomials(c.group.terms, c.group.points)
            self._steps.append((c, design, rows, [target[c.process, term] for term in c.terms]))
        # A linear model leaves some learned slots out.
        kept = [slot for slot in source if slot in target]
        self._source, self._target = [source[s] for s in kept], [target[s] for s in kept]

    def __call__(self, learned: np.ndarray, final: np.ndarray) -> None:
        final[:] = self._constants
        final[self._target] += learned[self._source]
        for convention, design, source, target in self._steps:
            final[target] += convention.coefficients(np.exp(design @ learned[source]))
