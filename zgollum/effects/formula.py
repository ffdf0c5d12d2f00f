"""A process's `rate`: a formula in several parameters, which multiplies all its other factors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic import Field

from zgollum.effects.base import Effect
from zgollum.errors import AnalysisError
from zgollum.language import fields
from zgollum.language.expression import Node, constant, parse
from zgollum.language.formula import value_of


class FormulaKeys(fields.Section):
    rate: fields.Formula | None = Field(default=None, description="A formula in parameters.")


@dataclass(frozen=True)
class Formula(Effect):
    """Its `name` is that of the process."""

    node: Node
    nominal: Mapping[str, float]

    ProcessKeys = FormulaKeys

    @classmethod
    def named_by(cls, process: Any) -> dict[str, list[str]]:
        return {"rate": list(parse(process.rate).leaves("name"))} if process.rate else {}

    @classmethod
    def defaults(cls, keys: Any, processes: list[str]) -> dict[str, Any]:
        for process in processes:
            if process in (keys.processes or ()) and not keys.changes_events:
                raise AnalysisError(
                    f"the rate of {process} names it, and processes would multiply by it "
                    f"again; take {process} out of processes"
                )
        return {}

    @classmethod
    def of_process(cls, name: str, process: Any, parameters: Mapping[str, Any]) -> Self | None:
        if not process.rate:
            return None
        node = parse(process.rate)
        nominal = {name: parameters[name].nominal for name in node.leaves("name")}
        if not math.isfinite(value := value_of(node, nominal)):
            raise AnalysisError(
                f"it is {value} at the nominal point; give its parameters another nominal"
            )
        return cls(name, node, nominal)

    @property
    def parameters(self) -> list[str]:
        return list(self.nominal)

    def vanishes_without(self, names: list[str]) -> bool:
        return abs(value_of(self.node, {**self.nominal, **dict.fromkeys(names, 0.0)})) < 1e-12

    def only_in(self, names: list[str]) -> Node:
        """Return the formula with all other parameters at their nominal values."""
        return self.node.substitute(
            lambda leaf: leaf if leaf.value in names else constant(self.nominal[str(leaf.value)])
        )

    @property
    def unexported(self) -> list[str]:
        return [f"the rate of {self.name}"]
