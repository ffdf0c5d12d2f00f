"""What each operation of an expression computes on flat columns.

A comparison with NaN is neither true nor false: it gives NaN, which logic passes on unless
the other side settles the answer. A selection that ends as NaN is then reported, instead of
losing the event in silence. Such an undecided condition is float32, while every number is
computed in 64 bits, so the two are never confused.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np


def _sin(x: Any, *, cosine: bool = False) -> Any:
    if np.ndim(x) != 1:
        return np.cos(x) if cosine else np.sin(x)
    from zgollum.events import angles  # Not before, since it loads numba.

    return angles.sine(x, cosine=cosine)


_UNARY = (
    "abs sqrt exp log log10 log1p sign tan sinh cosh tanh floor ceil "
    "arcsin arccos arctan arcsinh isfinite negative"
)
ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _UNARY.split()},
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.true_divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "delta_phi": lambda a, b: a - b - 2 * np.pi * np.floor((a - b) / (2 * np.pi) + 0.5),
    "sin": _sin,
    "cos": lambda x: _sin(x, cosine=True),
    "arctan2": np.arctan2,
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
LOGIC = ("&", "|", "and", "or", "not", "where")
# These keep whole numbers whole, so that event numbers and bit flags stay exact.
_EXACT = ("%", "//")


def apply(op: str, args: list[Any]) -> Any:
    """Apply an operation to NumPy arrays and scalars."""
    if op == "in":
        return _among(np.asarray(args[0]), np.array(json.loads(args[1])))
    args = [np.asarray(arg) for arg in args]
    kinds = {arg.dtype.kind for arg in args}
    if kinds & set("OUST"):
        if op not in ("==", "!=") or not kinds <= set("OUST"):
            raise TypeError("text can only be compared with text, by == or !=")
        return np.asarray(args[0] == args[1] if op == "==" else args[0] != args[1], dtype=bool)
    if op in COMPARISONS:
        result = COMPARISONS[op](*args)
        for arg in args:
            if _has_nan(arg):
                result = undecide(result, np.isnan(arg))
        return result
    if op in LOGIC:
        return _logic(op, args)
    if op in _EXACT and kinds == {"i"} and np.all(args[1] != 0):
        return ARITHMETIC[op](*args)
    return ARITHMETIC[op](*(arg.astype(np.float64, copy=False) for arg in args))


def widen(values: np.ndarray) -> np.ndarray:
    """Return numbers in 64 bits, so that results do not depend on how a file stores them."""
    wide = {"f": np.float64, "i": np.int64, "u": np.int64}.get(values.dtype.kind)
    # With AVX-512, NumPy's functions round differently on an array that runs backwards.
    return values.astype(wide, order="C", copy=False) if wide else values


def is_condition(values: np.ndarray) -> bool:
    return values.dtype in (np.bool_, np.float32)


def undecide(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Return the values with NaN in some places. A condition stays one."""
    if not where.any():
        return values
    return np.where(where, np.nan, values).astype(np.float32 if is_condition(values) else float)


def truth(values: np.ndarray) -> np.ndarray:
    """Return booleans; or 0, 1 and NaN where some values are undecided."""
    if values.dtype.kind == "b":
        return values
    return undecide(values != 0, np.isnan(values)) if _has_nan(values) else values != 0


def _has_nan(values: np.ndarray) -> bool:
    return values.dtype.kind == "f" and values.size > 0 and bool(np.isnan(values.min()))


def _among(values: np.ndarray, choices: np.ndarray) -> np.ndarray:
    if values.dtype.names or (values.dtype.kind in "OUST") != (choices.dtype.kind == "U"):
        raise TypeError("in compares numbers with numbers, and text with text")
    found = np.asarray(np.isin(values, choices))
    return undecide(found, np.isnan(values)) if _has_nan(values) else found


def _logic(op: str, args: list[np.ndarray]) -> Any:
    if op in ("&", "|") and not any(map(is_condition, args)):
        return _bits(op, *args)
    first = truth(args[0])
    decided = first.dtype.kind == "b"
    if op == "not":
        return ~first if decided else undecide(first == 0, np.isnan(first))
    if op == "where":
        chosen = np.where(first, args[1], args[2])
        if chosen.dtype == np.float32 and not all(map(is_condition, args[1:])):
            chosen = chosen.astype(float)
        return chosen if decided else undecide(chosen, np.isnan(first))
    second, conjunction = truth(args[1]), op in ("&", "and")
    if decided and second.dtype.kind == "b":
        return first & second if conjunction else first | second
    settled = (first == (not conjunction)) | (second == (not conjunction))
    return undecide(settled ^ conjunction, ~settled & (np.isnan(first) | np.isnan(second)))


def _bits(op: str, first: np.ndarray, second: np.ndarray) -> Any:
    """Combine bit flags, which a CSV file or a fill value may have turned into floats."""
    unknown = ~(np.isfinite(first) & np.isfinite(second))
    whole = []
    for values in (first, second):
        known = np.where(np.isfinite(values), values, 0)
        whole.append(known.astype(np.int64))
        if np.any(whole[-1] != known):
            raise ValueError(f"{op} takes conditions or bit flags; compare first, as in (x > 0)")
    if op == "&":
        return undecide(whole[0] & whole[1], unknown & (first != 0) & (second != 0))
    return undecide(whole[0] | whole[1], unknown)
