"""Operations on jagged collections and four-vectors, through awkward and vector."""

from typing import Any

import awkward as ak
import numpy as np
import vector

from zgollum.events.operations import ARITHMETIC, COMPARISONS

_COMPONENTS = ("pt", "eta", "phi", "mass", "energy", "rapidity")


def apply(op: str, args: list[Any]) -> Any:
    """Apply an operation of which an argument or the result is not a flat column."""
    return _plain(_apply(op, args))


def widen(values: Any) -> Any:
    """Return a stored collection in double precision, as flat columns are."""
    return _plain(values if _kind(values) in "bi" else ak.values_astype(values, np.float64))


def _apply(op: str, args: list[Any]) -> Any:
    first = args[0]
    if op == "p4":
        parts = ak.broadcast_arrays(*(1.0 * arg for arg in args))
        return vector.zip(dict(zip(("pt", "eta", "phi", "mass"), parts, strict=True)))
    if op in _COMPONENTS or op == "delta_r" or (op == "delta_phi" and _is_vector(first)):
        if not all(map(_is_vector, args)):
            raise TypeError(f"{op} takes four-vectors, which p4(pt, eta, phi, mass) makes")
        if op in _COMPONENTS:
            return getattr(first, op)
        return first.deltaR(args[1]) if op == "delta_r" else first.deltaphi(args[1])
    if op in ("index", "at"):
        return _index(_collection(op, first), *args[1:])
    if op in ("count", "sum", "any", "all", "argsort") or (op in ("min", "max") and not args[1:]):
        return _reduce(op, _collection(op, first))
    if op in COMPARISONS:
        if any(_kind(arg) == "f" and ak.any(np.isnan(arg), axis=None) for arg in args):
            raise ValueError("it compares NaN inside a collection; guard it with isfinite")
        return COMPARISONS[op](*args)
    if op == "not":
        return first == 0
    if op == "where":
        return ak.where(first != 0, args[1], args[2])
    if op in ("&", "|", "and", "or"):
        if op not in "&|" or {_kind(arg) for arg in args} != {"i"}:
            args = [arg != 0 for arg in args]
        return args[0] & args[1] if op in ("&", "and") else args[0] | args[1]
    return ARITHMETIC[op](*(arg if _is_vector(arg) else 1.0 * arg for arg in args))


def _reduce(op: str, values: ak.Array) -> Any:
    if op == "count":
        return ak.sum(values, axis=1) if _kind(values) == "b" else ak.num(values, axis=1)
    if op == "sum" and _is_vector(values):
        names = ("px", "py", "pz", "energy")
        return vector.zip({name: ak.sum(getattr(values, name), axis=1) for name in names})
    return getattr(ak, op)(values, axis=1)


def _index(values: ak.Array, index: Any, fill: Any = None) -> Any:
    if isinstance(index, ak.Array) and index.ndim > 1:
        if fill is not None:
            raise TypeError("at takes a position; filter first, as in at(x[mask], 0, fill)")
        return values[index]
    if _is_vector(values):
        if fill is not None:
            raise TypeError("at takes numbers; write at(pt(x), 0, fill), or x[0] for the vector")
        parts = [_index(getattr(values, name), index) for name in _COMPONENTS[:4]]
        return _apply("p4", parts)
    counts = ak.to_numpy(ak.num(values, axis=1))
    position = np.broadcast_to(index, counts.shape)
    if position.dtype.kind == "b" or np.any(position % 1 > 0):
        raise TypeError("a position in a collection must be a whole number")
    if np.ndim(index) == 0:
        # Only a literal counts from the end: in a column, -1 marks a missing object.
        position = position + counts * (index < 0)
    present = (position >= 0) & (position < counts)
    result = np.array(np.broadcast_to(np.nan if fill is None else fill, counts.shape), dtype=float)
    starts = np.cumsum(counts) - counts
    content = ak.to_numpy(ak.fill_none(ak.flatten(values), np.nan))
    result[present] = content[starts[present] + position[present].astype(np.int64)]
    return result


def _collection(op: str, values: Any) -> ak.Array:
    if not isinstance(values, ak.Array) or values.ndim != 2:
        name = "[...]" if op == "index" else op
        raise TypeError(f"{name} needs a collection, with a list of values in each event")
    return ak.from_regular(values, axis=1)


def _is_vector(values: Any) -> bool:
    return isinstance(values, ak.Array) and bool(values.fields)


def _kind(values: Any) -> str:
    if not isinstance(values, ak.Array):
        return np.asarray(values).dtype.kind
    content = values.type
    while hasattr(content, "content"):
        content = content.content
    return np.dtype(getattr(content, "primitive", object)).kind.replace("u", "i")


def _plain(values: Any) -> Any:
    """Return a result with one number an event as NumPy. What is missing becomes NaN."""
    if isinstance(values, ak.Array) and values.ndim == 1 and not values.fields:
        return ak.to_numpy(ak.fill_none(values, np.nan))
    return values
