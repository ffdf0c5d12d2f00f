"""Functions that look events up in an attached file: certified blocks, and corrections."""

import functools
import json
from typing import Any

import numpy as np

from zgollum.events.operations import undecide

FUNCTIONS = ("certified", "correction")


def apply(op: str, content: str, args: list[np.ndarray], size: int) -> np.ndarray:
    """Look up `size` objects. A text is one for all."""
    unknown = np.zeros(size, bool)
    for values in args:
        unknown |= np.isnan(values) if values.dtype.kind == "f" else False
    known = [v if v.dtype.kind not in "biuf" else v[~unknown] for v in args]
    result = np.zeros(size, bool if op == "certified" else float)
    if not unknown.all():
        result[~unknown] = (_certified if op == "certified" else _corrected)(content, *known)
    return undecide(result, unknown)


def _whole(values: np.ndarray, what: str, below: int) -> np.ndarray:
    if values.dtype.kind not in "biuf" or np.any((values % 1 != 0) | (np.abs(values) >= below)):
        raise ValueError(f"{what} must be a whole number below {below:,}")
    return values.astype(np.int64)


@functools.lru_cache(maxsize=16)
def _ranges(content: str) -> tuple[np.ndarray, np.ndarray]:
    run, first, last = np.array(json.loads(content), np.int64).T
    # Ranges may overlap or lie inside each other.
    return (run << 32) + first, np.maximum.accumulate((run << 32) + last)


def _certified(content: str, run: np.ndarray, block: np.ndarray) -> np.ndarray:
    starts, ends = _ranges(content)
    key = (_whole(run, "a run", 2**31) << 32) + _whole(block, "a luminosity block", 2**32)
    place = np.searchsorted(starts, key, side="right") - 1
    return (place >= 0) & (key <= ends[place]) & (block >= 0)


@functools.lru_cache(maxsize=256)
def _correction(content: str) -> Any:
    import correctionlib

    every = correctionlib.CorrectionSet.from_string(content)
    return next(iter((every.compound or every).values()))


def _corrected(content: str, *args: np.ndarray) -> Any:
    correction, given = _correction(content), list[Any]()
    if len(args) != len(correction.inputs):
        names = ", ".join(own.name for own in correction.inputs)
        raise TypeError(f"{correction.name} takes the inputs {names}, but got {len(args)}")
    for own, values in zip(correction.inputs, args, strict=True):
        what, text = f"the input {own.name} of {correction.name}", values.dtype.kind not in "biuf"
        if text != (own.type == "string") or (text and np.any(values != values[0])):
            raise TypeError(f"{what} must be {'one text' if own.type == 'string' else 'a number'}")
        if own.type == "int":
            given.append(_whole(values, what, 2**31).astype(np.int32))
        else:
            given.append(str(values[0]) if text else values.astype(float))
    try:
        return correction.evaluate(*given)
    except (IndexError, RuntimeError, ValueError) as error:
        raise ValueError(
            f"{correction.name} has no value for some input ({error}); it is computed for every "
            "object that it is given, so filter those first, or use clip(x, low, high)"
        ) from None
