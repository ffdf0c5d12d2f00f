"""Vectors of weights, written out as nuisances: an envelope's members, a PDF set's directions.

The members of a set change the analysis in few independent ways. Those are the principal
components of their relative effects on each process's yield and on its shapes.
"""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from zgollum.analysis.parameters import changed, with_parameters
from zgollum.analysis.resolved import Analysis
from zgollum.analysis.samples import NOMINAL_WEIGHT
from zgollum.analysis.spec import EVERY_PROCESS, WEIGHT_SETS, Parameter
from zgollum.errors import DataError
from zgollum.events.stream import EventStream
from zgollum.training.member_effects import member_effects

# Directions are added until each yield and shape loses under this share of its variance.
_LOST, _MOST_DIRECTIONS, _WORRYING = 0.01, 10, 0.05
_MOST_MEMBERS = 30
# A relative change below this needs no direction.
_NEGLIGIBLE = 1e-4

Notes = list[tuple[str, bool]]
"""Sentences, each with whether to warn of it."""


def _set_key(parameter: Parameter) -> str | None:
    """Return the key that holds a vector of weights, if the parameter has one."""
    return next((key for key in WEIGHT_SETS if isinstance(getattr(parameter, key), str)), None)


def with_weight_sets(
    analysis: Analysis, trained: Analysis | None = None, call: Callable[..., Any] = operator.call
) -> tuple[Analysis, Notes]:
    """Return it with its sets written out; as in `trained`, where that has them."""
    if not any(map(_set_key, analysis.spec.parameters.values())):
        return analysis, []
    stream, parameters, notes = EventStream(analysis, repeats=False), [], []
    for name, parameter in analysis.given.parameters.items():
        if (key := _set_key(parameter)) is None:
            parameters.append((name, parameter))
            continue
        known = trained.given.parameters.items() if trained else ()
        if same := [
            (n, p)
            for n, p in known
            if n == name or (is_direction(p) and re.fullmatch(rf"{name}_\d+", n))
        ]:
            parameters += same
        elif not (effects := call(member_effects, stream, name, key)):
            notes.append(
                (f"{name} is left out, since no event that it varies is in its regions", True)
            )
        elif key != "envelope":
            directions, note = _directions(name, effects, centred=key == "replicas")
            parameters += [
                (f"{name}_{k}", _direction(name, parameter, key, d))
                for k, d in enumerate(directions)
            ]
            notes.append(note)
        elif (size := next(iter(effects.values())).shape[1]) > _MOST_MEMBERS:
            raise DataError(
                f"parameters.{name}.envelope: it has {size} weights, and at most {_MOST_MEMBERS} "
                "are allowed; for a PDF set, use eigenvectors or replicas"
            )
        else:
            members = [f"({parameter.envelope})[{k}]" for k in range(size)]
            parameters.append((name, changed(parameter, envelope=members)))
    return Analysis(with_parameters(analysis.given, parameters), stored=analysis.stored), notes


def _direction(name: str, parameter: Parameter, key: str, numbers: np.ndarray) -> Parameter:
    numbers = numbers.round(6)
    listed = ", ".join(f"{number:g}" for number in numbers)
    text = (
        f"{1 - numbers.sum():.9g} * {NOMINAL_WEIGHT} + dot({getattr(parameter, key)}, [{listed}])"
    )
    return changed(
        parameter,
        **{key: None},
        weights={1.0: {EVERY_PROCESS: text}},
        symmetrise=parameter.symmetrise
        or (None if parameter.additive or parameter.effect == "shape" else "log"),
        category=parameter.category or name,
    )


def _directions(
    name: str, tables: dict[str, np.ndarray], *, centred: bool
) -> tuple[np.ndarray, tuple[str, bool]]:
    """Return for each direction what it takes of each member's change, and a note."""
    size = next(iter(tables.values())).shape[1]
    # Replicas scatter around their mean, and eigenvectors add in quadrature.
    unit = (np.eye(size) - 1 / size) / (size - 1) ** 0.5 if centred else np.eye(size)
    tables = {process: table @ unit for process, table in tables.items()}
    squares = {process: table.T @ table for process, table in tables.items()}
    # Each yield and each shape counts alike, since a free rate can leave only the shape to matter.
    squares = {p: own / own.trace() for p, own in squares.items() if own.trace() > _NEGLIGIBLE**2}
    axes = np.linalg.eigh(sum(squares.values(), np.zeros((size, size))))[1][:, ::-1][
        :, :_MOST_DIRECTIONS
    ]
    lost = np.array(
        [
            np.zeros(axes.shape[1]),
            *(1 - np.cumsum(np.sum(axes * (own @ axes), 0)) for own in squares.values()),
        ]
    )
    count = min(1 + int(np.sum(lost.max(axis=0) > _LOST)), axes.shape[1])
    # The sign is free, so it is chosen to raise the yields.
    axes = axes[:, :count] * np.where(
        np.concatenate(list(tables.values())).sum(axis=0) @ axes[:, :count] < 0, -1, 1
    )
    listed = ", ".join(
        f"{max(own, 0):.1%} for {p}" for p, own in zip(squares, lost[1:, count - 1], strict=True)
    )
    text = (
        f"the {size} members of {name} are reduced to {count} nuisance(s), {name}_0 and on; "
        f"the variance that is lost is {listed or 'none, since they have no effect'}"
    )
    if worrying := bool(lost[:, count - 1].max() > _WORRYING):
        text += "; split the set into parts, as with [1:51] and [51:101], or add simulation"
    return (unit @ axes).T, (text, worrying)


def is_direction(parameter: Parameter) -> bool:
    text = (parameter.weights or {}).get(1.0, {}).get(EVERY_PROCESS, "")
    return bool(re.match(rf"\S+ \* {NOMINAL_WEIGHT} \+ dot\(", text))
