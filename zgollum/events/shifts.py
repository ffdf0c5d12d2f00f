"""Moving the columns of events to the value of a nuisance."""

import copy
import functools
import importlib
import inspect
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from zgollum._util.hashing import digest, generator, uniform
from zgollum._util.names import suggest
from zgollum.analysis.resolved import Analysis, shift_of_definition
from zgollum.effects.terms import Point
from zgollum.errors import AnalysisError
from zgollum.events.frame import Frame
from zgollum.language.expression import Node, constant
from zgollum.language.fields import IN_MEMORY


def shifted(
    analysis: Analysis, frame: Frame, point: Point, rng: np.random.Generator | None = None
) -> Frame:
    """Apply the shifts of a point, one after the other.

    With `rng`, an event's smearing is new each time, and need not follow from its id.
    """
    for name, value in analysis.values(point):
        shift = analysis.shifts.get(name)
        if isinstance(shift, dict):
            frame = _by_expressions(_scratch(frame, name, value, rng), frame, name, shift)
        elif shift is not None:
            frame = _by_function(analysis, frame, name, value)
    return frame


def columns_for_shifts(analysis: Analysis, used: set[str], nuisances: Iterable[str]) -> set[str]:
    """Return `used`, with the columns that are needed to shift them."""
    names = [name for name in nuisances if name in analysis.shifts]
    needed, before = set(used), -1
    while len(needed) != before:
        before = len(needed)
        for name in names:
            needed.update(analysis.spec.parameters[name].columns)
            shift = analysis.shifts[name]
            for column in (shift.keys() & needed) if isinstance(shift, dict) else ():
                needed.update(shift[column].leaves())
    return needed


def shift_signature(
    analysis: Analysis, name: str, value: float, probe: Callable[[], Frame | None]
) -> str:
    """Return a key that changes when the shift does. `probe` gives some events to try it on."""
    shift, distance, value = analysis.shifts[name], value, analysis.scales[name].value(value)
    if isinstance(shift, dict):
        nodes = {column: node.digest for column, node in shift.items()}
        if any("<normal>" in node.inputs for node in shift.values()) and (frame := probe()):
            scratch = _scratch(frame, name, value)
            for column in shift.keys() & frame.names:
                nodes[column] = _formula(scratch, name, shift[column]).digest
        return digest(nodes, *[value] * (value != distance))
    # A function can depend on anything, so it is known by what it does.
    frame, effects = probe(), []
    if frame is not None:
        moved = _by_function(analysis, frame, name, value)
        for column in sorted(frame.names):
            before, after = (_content(events.column(column)) for events in (frame, moved))
            if before.shape != after.shape or before.tobytes() != after.tobytes():
                effects.append((column, after))
    return digest(effects)


def _content(values: Any) -> np.ndarray:
    if not isinstance(values, np.ndarray):
        import awkward as ak

        values = ak.to_numpy(ak.ravel(values))
    return values.astype(np.float64 if values.dtype.kind in "biuf" else str)


def _scratch(
    frame: Frame, name: str, value: float, rng: np.random.Generator | None = None
) -> Frame:
    def normal(node: Node) -> np.ndarray:
        if rng is not None:
            return rng.standard_normal(len(frame))
        return ndtri(uniform(frame.ids, "normal", name, node.value))

    return frame.replace({"<nuisance>": lambda node: value, "<normal>": normal})


def _by_expressions(scratch: Frame, frame: Frame, name: str, shift: Mapping[str, Node]) -> Frame:
    def moved(node: Node) -> Any:
        return scratch.evaluate(_formula(scratch, name, shift[str(node.value)]))

    return frame.replace(dict.fromkeys(shift, moved))


def _formula(frame: Frame, name: str, shift: Node) -> Node:
    """Return a shift in which each `normal` that meets a collection is drawn for each object."""
    if "<normal>" not in shift.inputs or all(
        isinstance(frame.column(leaf), np.ndarray) for leaf in shift.leaves()
    ):
        return shift
    from zgollum.events.collections import acts_on_each

    def is_jagged(node: Node) -> bool:
        with np.errstate(all="ignore"):
            return getattr(frame.evaluate(node), "ndim", 0) == 2

    @functools.cache
    def spread(node: Node, objects: Node | None) -> Node:
        if "<normal>" not in node.inputs:
            return node
        if node.op == "normal":
            purpose = constant(name), constant(node.value)
            return Node("normal_for", objects, *purpose) if objects else node
        each = acts_on_each(node.op, len(node.args))
        objects = next(filter(is_jagged, node.args), objects) if each else None
        return Node(node.op, *(spread(arg, objects) for arg in node.args), value=node.value)

    return spread(shift, None)


def _by_function(analysis: Analysis, frame: Frame, name: str, value: float) -> Frame:
    key, function = f"parameters.{name}.shift", _function(analysis, name)
    events = {column: _own_copy(frame.column(column)) for column in frame.names}
    wants_rng = "rng" in inspect.signature(function).parameters
    extra = {"rng": generator(name, frame.ids[:4])} if wants_rng else {}
    try:
        changed = function(events, value, **extra)
    except KeyError as error:
        raise AnalysisError(
            f"{key}: the function reads {error}, which nothing else uses; "
            f"list it under parameters.{name}.columns"
        ) from error
    except Exception as error:
        raise AnalysisError(f"{key}: the function raised {error!r}") from error
    if not isinstance(changed, Mapping) or not changed:
        raise AnalysisError(f"{key}: the function must return {{column: values}}")
    for column, values in changed.items():
        if column in analysis.definitions and column not in analysis.definitions.replaced:
            raise shift_of_definition(name, column)
        if column not in events:
            raise AnalysisError(
                f"{key}: the function returns {column!r}, which is no column in use. "
                f"{suggest(column, events)} If it is meant, list it under parameters.{name}.columns"
            )
        is_column = hasattr(values, "__len__") and getattr(values, "ndim", 1) != 0
        if not is_column or len(values) != len(frame):
            raise AnalysisError(f"{key}: the function must return one {column} for each event")
    arrays = {c: v if hasattr(v, "layout") else np.asarray(v) for c, v in changed.items()}
    return frame.replace(dict.fromkeys(arrays, lambda node: arrays[node.value]))


def _own_copy(values: Any) -> Any:
    # A function that works in place must not alter the nominal events.
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return values.astype(np.float64)
    return copy.copy(values)


def _function(analysis: Analysis, name: str) -> Callable[..., Any]:
    shift = analysis.shifts[name]
    if callable(shift):
        return shift
    if analysis.stored or shift == IN_MEMORY:
        raise AnalysisError(
            f"the model cannot shift events by {name}: it was imported, or that shift is a Python "
            "function, and a stored model runs no code; give an analysis that declares the shift "
            "(simulation=, or --analysis)"
        )
    module, _, function = shift.rpartition(":")
    try:
        if module.endswith(".py"):
            found = getattr(_load_file(module, Path(module).read_bytes()), function)
        else:
            found = getattr(importlib.import_module(module), function)
        inspect.signature(found)
    except Exception as error:
        raise AnalysisError(f"parameters.{name}.shift: cannot load {shift}: {error}") from error
    return found


@functools.cache
def _load_file(path: str, source: bytes) -> Any:
    # Not through the import system, whose bytecode cache can miss a quick edit.
    module = types.ModuleType(f"zgollum_shift_{digest(path, source)}")
    module.__file__ = path
    # Dataclasses, and `shift_signature` in search of the whole file, look the module up.
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), module.__dict__)
    return module
