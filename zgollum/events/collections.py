"""Operations on jagged collections and four-vectors.

Objects are computed on as one flat array, so they follow the rules of `operations`, NaN included.
"""

import json
from typing import Any

import awkward as ak
import numpy as np
from scipy.special import ndtri

from zgollum._util.hashing import uniform
from zgollum.events import combinatorics, lookups, operations, vectors
from zgollum.events.jagged import collection, join, positions_of, split, starts_of, sums
from zgollum.events.operations import is_condition, undecide

_REDUCTIONS = ("count", "sum", "prod", "any", "all", "argsort", "argmin", "argmax", "min", "max")
# Events have consecutive ids, so their objects' lie far apart.
_STRIDE = np.uint64(0xD1B54A32D192ED03)


def apply(op: str, args: list[Any], size: int) -> Any:
    """Apply an operation of which an argument or the result is not a flat column."""
    if op in ("index", "at"):
        return _index(*collection(op, args[0]), *args[1:])
    if op in ("slice", "pick", "dot"):
        by_numbers: Any = {"slice": _slice, "pick": _pick, "dot": _dot}[op]
        return by_numbers(*collection(op, args[0]), json.loads(args[1]))
    if op in _REDUCTIONS and len(args) == 1:
        return _reduce(op, *collection(op, args[0]))
    if op in combinatorics.FUNCTIONS:
        return combinatorics.apply(op, args, size)
    if op == "in":
        content, counts = split(args[0])
        return join(operations.apply(op, [content, args[1]]), counts)
    if op in lookups.FUNCTIONS:
        contents, counts = _broadcast(args[1:], size)
        objects = size if counts is None else int(counts.sum())
        return join(lookups.apply(op, args[0], contents, objects), counts)
    contents, counts = _broadcast(args, size)
    if op in vectors.FUNCTIONS or any(map(vectors.is_vector, contents)):
        return join(vectors.apply(op, contents), counts)
    return join(operations.apply(op, contents), counts)


def widen(values: Any) -> Any:
    """Return a column from awkward in 64 bits, as flat columns are."""
    if values.ndim > 2:
        return values  # Refused where it is used, with the column's name.
    content, counts = split(values)
    return join(operations.widen(content), counts)


def acts_on_each(op: str, arguments: int) -> bool:
    """Tell whether an operation takes its arguments object by object."""
    others = ("index", "at", "slice", "pick", "dot", *combinatorics.FUNCTIONS)
    return op not in others and not (op in _REDUCTIONS and arguments == 1)


def normals(ids: np.ndarray, objects: Any, *purpose: object) -> Any:
    """Return a Gaussian random number for each object, fixed by its event and its position."""
    _, counts = collection("normal", objects)
    own = np.repeat(ids, counts) + positions_of(counts).astype(np.uint64) * _STRIDE
    return join(ndtri(uniform(own, "normal", *purpose)), counts)


def as_table(values: Any) -> np.ndarray:
    """Return a collection that is equally long in all events, as (events, objects)."""
    content, counts = split(values)
    if counts is None:
        raise TypeError("a vector of weights is needed, but this is one number an event")
    if counts.min() != counts.max():
        raise ValueError(
            f"events have from {counts.min()} to {counts.max()} weights; all need the same number"
        )
    if counts[0] < 2:
        raise ValueError(f"events have {counts[0]} weight(s), where at least two are needed")
    return content.reshape(len(counts), counts[0]).astype(float)


def _broadcast(args: list[Any], size: int) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Repeat each event's value for each of its objects."""
    parts = [split(arg) for arg in args]
    counts = next((own for _, own in parts if own is not None), None)
    contents = []
    for content, own in parts:
        if own is None:
            if counts is None or not content.ndim:
                content = np.broadcast_to(content, size if counts is None else counts.sum())
            else:
                content = np.repeat(content, counts)
        else:
            _require_same(own, counts)
        contents.append(content)
    return contents, counts


def _require_same(first: Any, second: Any) -> None:
    if not np.array_equal(first, second):
        raise ValueError(
            "the collections differ in length; filter both with the same condition, or for every "
            "pair of objects use pairs or min_delta_r"
        )


def _reduce(op: str, content: np.ndarray, counts: np.ndarray) -> Any:
    if vectors.is_vector(content):
        if op == "sum":
            parts = [sums(content[name], counts) for name in vectors.CARTESIAN]
            return join(vectors.build(vectors.CARTESIAN, parts), None)
        if op != "count":
            raise TypeError(f"{op} takes numbers; take pt(x) or the like first")
        content = content["pt"]
    if content.dtype.kind not in "biuf":
        raise TypeError("text can only be compared with text, by == or !=")
    if op == "sum" or (op == "count" and is_condition(content)):
        return sums(content, counts)
    unknown = sums(np.isnan(content), counts) > 0
    if op == "count":
        return undecide(counts, unknown)
    if op in ("any", "all"):
        settled = sums(operations.truth(content) == (op == "any"), counts) > 0
        return undecide(settled ^ (op == "all"), unknown & ~settled)
    lists = ak.unflatten(content.astype(np.float64), counts)
    if op == "argsort":
        order = ak.to_numpy(ak.flatten(ak.argsort(lists, axis=1, stable=True)))
        return join(undecide(order, np.repeat(unknown, counts)), counts)
    found = ak.to_numpy(getattr(ak, op)(lists, axis=1, mask_identity=False))
    return found if op == "prod" else undecide(found, unknown | (counts == 0))


def _index(content: np.ndarray, counts: np.ndarray, index: Any, fill: Any = None) -> Any:
    position, own = split(index)
    if own is not None and is_condition(position) and fill is None:
        _require_same(own, counts)
        keep, unknown = position != 0, sums(np.isnan(position), counts) > 0
        kept = sums(keep, counts).astype(np.int64)
        # Where it is undecided which objects pass, so is everything about them.
        return join(_blank(content[keep], np.repeat(unknown, kept)), kept)
    if is_condition(position):
        raise TypeError("a position is needed; filter first, as in at(x[condition], 0, fill)")
    if position.dtype.kind not in "if" or np.any(position % 1 > 0):
        raise TypeError("a position in a collection must be a whole number")
    if position.ndim == 0:
        # Only a literal counts from the end: in a column, -1 marks a missing object.
        position = position + counts * (position < 0)
    event = np.repeat(np.arange(len(counts)), 1 if own is None else own)
    present = (position >= 0) & (position < counts[event])
    result = np.zeros(len(event), content.dtype)
    starts = starts_of(counts)[event[present]]
    result[present] = content[starts + position[present].astype(np.int64)]
    if fill is None:
        return join(_blank(result, ~present), own)
    filling, jagged = split(fill)
    if jagged is not None or vectors.is_vector(filling) != vectors.is_vector(content):
        raise TypeError("the fill must be one value like the others; write at(pt(x), 0, fill)")
    filling = np.broadcast_to(filling, len(counts))[event]
    choose = vectors.apply if vectors.is_vector(content) else operations.apply
    found = undecide(present, np.isnan(position) & (counts[event] > 0))
    return join(choose("where", [found, result, filling]), own)


def _slice(content: np.ndarray, counts: np.ndarray, ends: list[int | None]) -> Any:
    if len(counts) and counts.min() == counts.max() > 0:
        # Vectors of weights are long and alike, for which NumPy is many times faster.
        table = content.reshape(len(counts), -1)[:, slice(*ends)]
        return join(table.ravel(), np.full(len(counts), table.shape[1]))
    return join(content, counts)[:, slice(*ends)]


def _pick(content: np.ndarray, counts: np.ndarray, positions: list[int]) -> Any:
    table = np.array(positions) + counts[:, None] * (np.array(positions) < 0)
    return _index(content, counts, join(table.ravel(), np.full(len(counts), len(positions))))


def _dot(content: np.ndarray, counts: np.ndarray, numbers: list[float]) -> np.ndarray:
    if np.any(wrong := counts != len(numbers)):
        raise ValueError(f"an event has {counts[wrong][0]} values, where {len(numbers)} are needed")
    return content.reshape(len(counts), len(numbers)) @ np.array(numbers, float)


def _blank(content: np.ndarray, where: np.ndarray) -> np.ndarray:
    if not vectors.is_vector(content):
        return undecide(content, where)
    content[where] = np.nan
    return content
