"""The step from the coefficients that networks have learned to those of the likelihood."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from zgollum._util.stored import Float32, Stored, require
from zgollum.effects import LEARNED
from zgollum.effects.learned import Conversion
from zgollum.effects.terms import ShapeGroup, Slot, Term, are_summed, factor

if TYPE_CHECKING:
    _Rule = Conversion
else:
    _KINDS = dict.fromkeys(kind.stores for kind in LEARNED if kind.stores)
    _Rule = Annotated[reduce(operator.or_, _KINDS), Field(discriminator="kind")]


class Converted(Stored):
    """A learned group of one process, and the `terms` that its effect's `rule` makes of it."""

    process: str
    group: ShapeGroup
    terms: list[Term]
    rule: _Rule


class Completion(Stored):
    learned: list[Slot]
    converted: list[Converted] = []
    # What is added to each final slot. A slot that keeps the yield of a pair has nothing else.
    constants: Float32

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed = {(c.process, term) for c in self.converted for term in c.group.terms}
        require(needed <= set(self.learned), "a conversion lacks its coefficients")
        return self


class Completer:
    """A completion, prepared for the final slots."""

    def __init__(self, completion: Completion, slots: Sequence[Slot]) -> None:
        source, target = ({s: i for i, s in enumerate(own)} for own in (completion.learned, slots))
        self._constants, self._steps = completion.constants[:, None], []
        for c in completion.converted:
            rows = [source.pop((c.process, term)) for term in c.group.terms]
            form = c.group.design, are_summed(c.group.terms)
            self._steps.append((c.rule, form, rows, [target[c.process, term] for term in c.terms]))
        # A linear model leaves some learned slots out.
        kept = [slot for slot in source if slot in target]
        self._source, self._target = [source[s] for s in kept], [target[s] for s in kept]

    def __call__(self, learned: np.ndarray, final: np.ndarray) -> None:
        final[:] = self._constants
        final[self._target] += learned[self._source]
        for rule, form, source, target in self._steps:
            final[target] += rule.coefficients(factor(*form, learned[source]))
