"""Named parameters, with their bounds and the state in which a fit finds them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from zgollum._util.names import require_name
from zgollum.analysis.spec import Parameter
from zgollum.errors import InputError


@dataclass(frozen=True, eq=False)
class Parameters:
    names: list[str]
    lower: np.ndarray
    upper: np.ndarray
    free: np.ndarray
    start: np.ndarray
    # A point near which the minimum is expected, whatever the start.
    nominal: np.ndarray

    @staticmethod
    def declared(specs: Mapping[str, Parameter]) -> "Parameters":
        nominal = np.array([p.nominal for p in specs.values()])
        lower, upper = np.array([p.limits for p in specs.values()]).T.copy()
        return Parameters(list(specs), lower, upper, np.ones(len(specs), bool), nominal, nominal)

    @property
    def state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(Parameters)}

    def index(self, parameter: object) -> int:
        """Return the place of a parameter, given as its name or as a zfit parameter."""
        name = str(getattr(parameter, "name", parameter))
        require_name("parameter", name, self.names)
        return self.names.index(name)

    def point(self, values: Mapping[str, float] | None = None) -> np.ndarray:
        """Return all parameters, with those that are not named at their nominal values."""
        theta = self.nominal.copy()
        for name, value in (values or {}).items():
            theta[self.index(name)] = value
            if not np.isfinite(theta).all():
                raise InputError(f"{name} must be a finite number, not {value}")
        return theta

    def clip(self, theta: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(theta, self.lower), self.upper)

    def fixing(self, index: list[int] | np.ndarray) -> Self:
        free = self.free.copy()
        free[index] = False
        return replace(self, free=free)

    def fixed_at(self, values: Mapping[str, float]) -> Self:
        index, start = list(map(self.index, values)), self.start.copy()
        for i, (name, value) in zip(index, values.items(), strict=True):
            if not self.lower[i] <= value <= self.upper[i]:
                raise InputError(
                    f"{name} cannot be fixed at {value:g}, which is outside its bounds, "
                    f"{self.lower[i]:g} to {self.upper[i]:g}"
                )
            start[i] = value
        return replace(self.fixing(index), start=start)
