"""Operations on jagged collections and four-vectors.

Objects are computed on as one flat array, so they follow the rules of `operations`, NaN included.
"""

import json
from typing import Any

import awkward as ak
import numpy as np

from zgollum.events import operations, vectors
from zgollum.events.operations import is_condition, undecide

_REDUCTIONS = ("count", "sum", "any", "all", "argsort", "min", "max")


def apply(op: str, args: list[Any], size: int) -> Any:
    """Apply an operation of which an argument or the result is not a flat column."""
    if op in ("index", "at"):
        return _index(*_collection(op, args[0]), *args[1:])
    if op in ("slice", "pick", "dot"):
        by_numbers: Any = {"slice": _slice, "pick": _pick, "dot": _dot}[op]
        return by_numbers(*_collection(op, args[0]), json.loads(args[1]))
    if op in _REDUCTIONS and len(args) == 1:
        return _reduce(op, *_collection(op, args[0]))
    contents, counts = _broadcast(args, size)
    if op in vectors.FUNCTIONS or any(map(vectors.is_vector, contents)):
        return _join(vectors.apply(op, contents), counts)
    return _join(operations.apply(op, contents), counts)


def widen(values: Any) -> Any:
    """Return a column from awkward in 64 bits, as flat columns are."""
    if values.ndim > 2:
        return values  # Refused where it is used, with the column's name.
    content, counts = _split(values)
    return _join(operations.widen(content), counts)


def as_table(values: Any) -> np.ndarray:
    """Return a collection that is equally long in all events, as (events, objects)."""
    content, counts = _split(values)
    if counts is None:
        raise TypeError("a vector of weights is needed, but this is one number an event")
    if counts.min() != counts.max():
        raise ValueError(
            f"events have from {counts.min()} to {counts.max()} weights; all need the same number"
        )
    if counts[0] < 2:
        raise ValueError(f"events have {counts[0]} weight(s), where at least two are needed")
    return content.reshape(len(counts), counts[0]).astype(float)


def _split(values: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Return all values in one array, and for a collection the number in each event."""
    if not isinstance(values, ak.Array):
        return np.asarray(values), None
    if values.ndim > 2:
        raise TypeError("lists of lists are not supported")
    counts = None
    if values.ndim == 2:
        counts = ak.to_numpy(ak.fill_none(ak.num(values, axis=1), 0))
        values = ak.flatten(values)
    content = ak.to_numpy(values)
    if isinstance(content, np.ma.MaskedArray):
        content = undecide(content.data, np.ma.getmaskarray(content))
    return content, counts


def _join(content: np.ndarray, counts: np.ndarray | None) -> Any:
    if counts is None and not vectors.is_vector(content):
        return content
    array = ak.from_numpy(content)
    return array if counts is None else ak.unflatten(array, counts)


def _collection(op: str, values: Any) -> tuple[np.ndarray, np.ndarray]:
    content, counts = _split(values)
    if counts is None:
        name = "[...]" if op in ("index", "slice", "pick") else op
        raise TypeError(f"{name} needs a collection, with a list of values in each event")
    return content, counts


def _broadcast(args: list[Any], size: int) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Repeat each event's value for each of its objects."""
    parts = [_split(arg) for arg in args]
    counts = next((own for _, own in parts if own is not None), None)
    contents = []
    for content, own in parts:
        if own is None:
            content = np.broadcast_to(content, size)
            content = content if counts is None else np.repeat(content, counts)
        else:
            _require_same(own, counts)
        contents.append(content)
    return contents, counts


def _require_same(first: Any, second: Any) -> None:
    if not np.array_equal(first, second):
        raise ValueError("the collections differ in length; filter both with the same condition")


def _sums(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    event = np.repeat(np.arange(len(counts)), counts)
    return np.bincount(event, values, len(counts)).astype(np.float64, copy=False)


def _reduce(op: str, content: np.ndarray, counts: np.ndarray) -> Any:
    if vectors.is_vector(content):
        if op == "sum":
            parts = [_sums(content[name], counts) for name in vectors.CARTESIAN]
            return _join(vectors.build(vectors.CARTESIAN, parts), None)
        if op != "count":
            raise TypeError(f"{op} takes numbers; take pt(x) or the like first")
        content = content["pt"]
    if content.dtype.kind not in "biuf":
        raise TypeError("text can only be compared with text, by == or !=")
    if op == "sum" or (op == "count" and is_condition(content)):
        return _sums(content, counts)
    unknown = _sums(np.isnan(content), counts) > 0
    if op == "count":
        return undecide(counts, unknown)
    if op in ("any", "all"):
        settled = _sums(operations.truth(content) == (op == "any"), counts) > 0
        return undecide(settled ^ (op == "all"), unknown & ~settled)
    lists = ak.unflatten(content.astype(np.float64), counts)
    if op == "argsort":
        order = ak.to_numpy(ak.flatten(ak.argsort(lists, axis=1, stable=True)))
        return _join(undecide(order, np.repeat(unknown, counts)), counts)
    extreme = ak.to_numpy(getattr(ak, op)(lists, axis=1, mask_identity=False))
    return undecide(extreme, unknown | (counts == 0))


def _index(content: np.ndarray, counts: np.ndarray, index: Any, fill: Any = None) -> Any:
    position, own = _split(index)
    if own is not None and is_condition(position) and fill is None:
        _require_same(own, counts)
        keep, unknown = position != 0, _sums(np.isnan(position), counts) > 0
        kept = _sums(keep, counts).astype(np.int64)
        # Where it is undecided which objects pass, so is everything about them.
        return _join(_blank(content[keep], np.repeat(unknown, kept)), kept)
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
    starts = (np.cumsum(counts) - counts)[event[present]]
    result[present] = content[starts + position[present].astype(np.int64)]
    if fill is None:
        return _join(_blank(result, ~present), own)
    filling, jagged = _split(fill)
    if jagged is not None or vectors.is_vector(filling) != vectors.is_vector(content):
        raise TypeError("the fill must be one value like the others; write at(pt(x), 0, fill)")
    filling = np.broadcast_to(filling, len(counts))[event]
    choose = vectors.apply if vectors.is_vector(content) else operations.apply
    found = undecide(present, np.isnan(position) & (counts[event] > 0))
    return _join(choose("where", [found, result, filling]), own)


def _slice(content: np.ndarray, counts: np.ndarray, ends: list[int | None]) -> Any:
    if len(counts) and counts.min() == counts.max() > 0:
        # Vectors of weights are long and alike, for which NumPy is many times faster.
        table = content.reshape(len(counts), -1)[:, slice(*ends)]
        return _join(table.ravel(), np.full(len(counts), table.shape[1]))
    return _join(content, counts)[:, slice(*ends)]


def _pick(content: np.ndarray, counts: np.ndarray, positions: list[int]) -> Any:
    table = np.array(positions) + counts[:, None] * (np.array(positions) < 0)
    return _index(content, counts, _join(table.ravel(), np.full(len(counts), len(positions))))


def _dot(content: np.ndarray, counts: np.ndarray, numbers: list[float]) -> np.ndarray:
    if np.any(wrong := counts != len(numbers)):
        raise ValueError(f"an event has {counts[wrong][0]} values, where {len(numbers)} are needed")
    return content.reshape(len(counts), len(numbers)) @ np.array(numbers, float)


def _blank(content: np.ndarray, where: np.ndarray) -> np.ndarray:
    if not vectors.is_vector(content):
        return undecide(content, where)
    content[where] = np.nan
    return content
