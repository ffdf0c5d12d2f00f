"""Parameters written out: one for each region or process, and each as one process sees it."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from zgollum._util.names import suggest
from zgollum.analysis.spec import Parameter, Spec
from zgollum.analysis.variations import FOR_ALL, SHAPE_KEYS
from zgollum.effects import EFFECTS, LEARNED
from zgollum.errors import AnalysisError
from zgollum.language.fields import EVERY_PROCESS, under


def written_out(spec: Spec) -> Spec:
    """Return an analysis whose parameters list their processes, and with none to decorrelate."""
    found: list[tuple[str, Parameter]] = []
    # For each effect that a process declares itself, the parameters that it names.
    named = [
        (kind, process, key, names)
        for process, own in spec.processes.items()
        for kind in EFFECTS
        for key, names in kind.named_by(own).items()
    ]
    for name, parameter in spec.parameters.items():
        _check_names(spec, name, parameter)
        listed = {process for own in _entries(parameter).values() for process in own}
        by_name = isinstance(parameter.size, dict) or len(_entries(parameter)) > 1
        if by_name and parameter.processes is None and EVERY_PROCESS not in listed:
            parameter = parameter.changed(processes=[p for p in spec.processes if p in listed])
        naming = [(kind, process) for kind, process, _, names in named if name in names]
        found += _decorrelated(spec, name, _with_defaults(f"parameters.{name}", parameter, naming))
    spec = with_parameters(spec, found)
    for _, process, key, names in named:
        for name in (name for name in names if name not in spec.parameters):
            raise AnalysisError(
                f"processes.{process}.{key}: there is no parameter {name!r}. "
                + suggest(name, spec.parameters)
            )
    return spec


def _with_defaults(where: str, parameter: Parameter, naming: list[tuple[Any, str]]) -> Parameter:
    """Return it with the nominal value and the bounds that suit the effects `naming` it."""
    if naming and parameter.observable is not None:
        raise AnalysisError(f"{where}: it becomes several parameters, so no process can name it")
    for kind in dict.fromkeys(kind for kind, _ in naming):
        with under(where):
            keys = kind.defaults(parameter, [process for own, process in naming if own is kind])
        parameter = parameter.changed(**keys)
    if not parameter.constrained and parameter.changes_events:
        parameter = _with_base_points(where, parameter)
    elif not (parameter.constrained or parameter.processes or naming):
        raise AnalysisError(f"{where}: processes must list the processes that it acts on")
    low, high = parameter.limits
    if not (low <= parameter.nominal <= high and low < high):
        raise AnalysisError(
            f"{where}: bounds must rise and include the nominal value, {parameter.nominal:g}"
        )
    return parameter


def _with_base_points(where: str, parameter: Parameter) -> Parameter:
    """Return an unconstrained shape parameter with both its base points and its bounds."""
    values, nominal = parameter.base_values(parameter.nominal), parameter.nominal
    if parameter.base_points is not None and not values:
        raise AnalysisError(f"{where}.base_points: give values other than the nominal one")
    if not values:
        if not all(map(math.isfinite, parameter.limits)):
            raise AnalysisError(f"{where}: give base_points or bounds, between which it is learned")
        ends = (end for end in parameter.limits if end != nominal)
        values = sorted(nominal + (end - nominal) * k / 3 for end in ends for k in (1, 2, 3))
        return parameter.changed(base_points=values)
    # As for a nuisance, a fit may go beyond the base points, and then warns.
    low, high = min(nominal, *values), max(nominal, *values)
    margin = (high - low) / 3
    return parameter.changed(bounds=parameter.bounds or (low - margin, high + margin))


def with_parameters(spec: Spec, parameters: list[tuple[str, Parameter]]) -> Spec:
    names = [name for name, _ in parameters]
    for name in {name for name in names if names.count(name) > 1}:
        raise AnalysisError(
            f"parameters.{name}: another parameter is split into several, of which one has this "
            "name too; rename one"
        )
    return spec.model_copy(update={"parameters": dict(parameters)})


def seen_by(spec: Spec, process: str) -> dict[str, Parameter]:
    """Return the parameters that act on a process, each with the one key that varies it.

    A shape nuisance that is only a size for this process is a lognormal one here.
    """
    return {
        name: _seen(name, parameter, process)
        for name, parameter in spec.parameters.items()
        if process in (parameter.processes or [process])
    }


def _seen(name: str, parameter: Parameter, process: str) -> Parameter:
    entries = _entries(parameter)
    if not entries:
        return parameter
    keys = [key for key in entries if process in entries[key]]
    keys = keys or [key for key in entries if EVERY_PROCESS in entries[key]]
    if len(keys) > 1:
        raise AnalysisError(
            f"parameters.{name}: both {' and '.join(keys)} are given for {process}; write each as "
            "{process: ...}, with every process in one of them"
        )
    if not keys and (len(entries) > 1 or "size" in entries):
        raise AnalysisError(
            f"parameters.{name}: nothing is given for {process}; add it, or set processes"
        )
    (key,), size = keys or entries, parameter.size
    if key == "size":
        size = size.get(process, size.get(EVERY_PROCESS)) if isinstance(size, dict) else size
        return parameter.changed(kind="lognormal", size=size, **dict.fromkeys(SHAPE_KEYS))
    return parameter.changed(**{other: None for other in entries if other != key})


def _entries(parameter: Parameter) -> dict[str, set[str]]:
    """Return each key that varies the events or their rate, with the processes that it names."""
    found = {key: {EVERY_PROCESS} for key in FOR_ALL if getattr(parameter, key)}
    for key in ("weights", "files"):
        if by_value := getattr(parameter, key):
            found[key] = {process for entry in by_value.values() for process in entry}
    if parameter.size is not None:
        found["size"] = set(parameter.size) if isinstance(parameter.size, dict) else {EVERY_PROCESS}
    return found


def _check_names(spec: Spec, name: str, parameter: Parameter) -> None:
    for key, what in (("processes", "process"), ("regions", "region")):
        for item in getattr(parameter, key) or []:
            if item not in (known := getattr(spec, key)):
                raise AnalysisError(
                    f"parameters.{name}.{key}: there is no {what} {item!r}. {suggest(item, known)}"
                )
    acted_on = parameter.processes or list(spec.processes)
    for key, named in _entries(parameter).items():
        for process in sorted(named - {EVERY_PROCESS, *acted_on}):
            raise AnalysisError(
                f"parameters.{name}.{key}: it does not act on {process!r}. "
                + suggest(process, acted_on)
            )


def _decorrelated(spec: Spec, name: str, parameter: Parameter) -> Iterator[tuple[str, Parameter]]:
    splits = any(parameter.says(key) for k in LEARNED if k.splits for key in k.varying_keys)
    keys = [{"region": "regions", "process": "processes"}[by] for by in parameter.decorrelate]
    if not keys:
        yield name, parameter
        return
    for parts in itertools.product(*(getattr(parameter, k) or getattr(spec, k) for k in keys)):
        own = "_".join([name, *parts])
        part = parameter.changed(**{key: [item] for key, item in zip(keys, parts, strict=True)})
        if splits:
            part = part.changed(category=parameter.category or name)
        if "processes" in keys:
            part = _only_for(name, part, parts[keys.index("processes")])
        if isinstance(part.shift, dict):
            word = re.compile(rf"(?<![\w.'\"]){name}(?![\w.('\"])")
            part = part.changed(shift={c: word.sub(own, e) for c, e in part.shift.items()})
        yield own, part.changed(decorrelate=None)


def _only_for(name: str, parameter: Parameter, process: str) -> Parameter:
    def own(by_value: Mapping[float, Mapping[str, Any]] | None) -> Any:
        return by_value and {
            value: {p: item for p, item in entry.items() if p in (process, EVERY_PROCESS)}
            for value, entry in by_value.items()
        }

    seen = _seen(name, parameter, process)
    independent = seen.independent if seen.files or seen.trees else None
    return seen.changed(weights=own(seen.weights), files=own(seen.files), independent=independent)
