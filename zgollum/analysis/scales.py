"""Parameters that change events, as distances from their nominal values.

A nuisance is such a distance already. A mass or a width becomes one too, so that everything that
learns from base points treats all alike, whatever their units.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from zgollum.analysis.parameters import base_values, changed
from zgollum.analysis.spec import EVERY_PROCESS, Group, Parameter, Process, Spec

# The outermost base point lies here, where that of a nuisance does by default.
_REACH = 3.0
# The highest default order. Independent files have noise, which a higher one would follow.
_ORDER, _ORDER_OF_FILES = 4, 2


@dataclass(frozen=True)
class Scale:
    nominal: float = 0.0
    unit: float = 1.0

    def distance(self, value: Any) -> Any:
        return (value - self.nominal) / self.unit

    def value(self, distance: Any) -> Any:
        return self.nominal + distance * self.unit


def scale_of(parameter: Parameter) -> Scale:
    if parameter.constrained or not parameter.changes_events:
        return Scale(parameter.nominal)
    reach = max(abs(value - parameter.nominal) for value in base_values(parameter))
    return Scale(parameter.nominal, reach / _REACH)


def in_distances(spec: Spec, scales: Mapping[str, Scale]) -> Spec:
    """Return the parameters that act on processes, with their base points as distances.

    A polynomial's coefficient gets the kind "coefficient". One that only a rate names is left out.
    """
    grouped = {name for group in spec.groups.values() for name in group.parameters}
    polynomials = {p: own.polynomial for p, own in spec.processes.items() if own.polynomial}
    found = {}
    for name, declared in spec.parameters.items():
        parameter = _with_files(declared)
        if processes := [p for p, own in polynomials.items() if name in own.coefficients]:
            found[name] = changed(parameter, kind="coefficient", processes=processes)
        elif not parameter.constrained and parameter.changes_events:
            found[name] = _of_shape(parameter, scales[name], alone=name not in grouped)
        elif parameter.constrained or parameter.processes:
            found[name] = parameter
    groups = {name: _of_group(group, scales) for name, group in spec.groups.items()}
    return spec.model_copy(update={"parameters": found, "groups": groups})


class SameFiles(Process):
    """What stands in for a process whose variation is another tree or other columns."""

    # What the nominal columns end in, and what the varied ones do.
    suffixes: tuple[str, str] | None = None


def _with_files(parameter: Parameter) -> Parameter:
    """Return a parameter with `trees` or `suffixes` as one with `files`, of the same events."""
    others = {value: SameFiles(tree=tree) for value, tree in (parameter.trees or {}).items()}
    for value, suffix in (suffixes := parameter.suffixes or {}).items():
        if value != parameter.nominal:
            others[value] = SameFiles(suffixes=(suffixes.get(parameter.nominal, ""), suffix))
    if not others:
        return parameter
    files = {value: {EVERY_PROCESS: other} for value, other in others.items()}
    keys = {"trees": None, "suffixes": None, "independent": bool(parameter.independent)}
    return changed(parameter, files=files, **keys)


def _of_shape(parameter: Parameter, scale: Scale, *, alone: bool) -> Parameter:
    keys: dict[str, Any] = {
        key: {scale.distance(value): entry for value, entry in given.items()}
        for key in ("weights", "files")
        if (given := getattr(parameter, key))
    }
    keys["base_points"] = parameter.base_points and list(map(scale.distance, parameter.base_points))
    if alone and not parameter.order:
        most = _ORDER_OF_FILES if parameter.files else _ORDER
        keys["order"] = min(len(base_values(parameter)), most)
    return changed(parameter, **keys)


def _of_group(group: Group, scales: Mapping[str, Scale]) -> Group:
    if group.base_points is None:
        return group
    points = [
        {name: scales.get(name, Scale()).distance(value) for name, value in point.items()}
        for point in group.base_points
    ]
    return group.model_copy(update={"base_points": points})
