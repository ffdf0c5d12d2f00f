"""Flags that are stored as whole numbers, which an expression would take for something else."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zgollum.events.jagged import collection, join, split, sums
from zgollum.events.operations import is_condition, truth
from zgollum.language.expression import Node

# A few numbers that are wider than a byte may be all 0 or 1 by chance.
_ENOUGH_OBJECTS = 20


def as_meant(node: Node, args: list[Any], stored: Callable[[str], Any]) -> list[Any]:
    """Return the arguments of `x[flags]` or `count(flags)`, or refuse them if they are in doubt.

    `stored` gives a column for the whole chunk, since a few selected events may not tell.
    """
    source = _source(node.args[-1])
    given, counts = split(args[-1]) if node.op == "index" or source.op == "column" else (None, None)
    if given is None or counts is None or given.dtype.kind not in "if" or is_condition(given):
        return args
    if node.op == "index" and not np.array_equal(counts, collection("index", args[0])[1]):
        return args
    values, sizes = split(stored(str(source.value))) if source.op == "column" else (given, counts)
    if node.op == "count" and values.dtype.kind not in "iu":
        return args
    bits, name = source.op in ("&", "|"), source.value if source.op == "column" else "(...)"
    if sizes is None or not len(values) or not (bits or np.isin(values, (0, 1)).all()):
        return args
    is_byte = values.itemsize == 1
    if node.op == "count":
        enough = is_byte or len(values) >= _ENOUGH_OBJECTS
        if enough and values.min() < values.max():
            raise TypeError(
                f"{name} is a flag stored as 0 and 1, of which count would give all objects; write "
                f"count({name} != 0) for those that pass, or count({name} >= 0) for all"
            )
        return args
    is_order = not bits and _is_order(values, sizes)
    if is_byte and not is_order:
        return [args[0], join(truth(given), counts)]
    if is_byte or not is_order:
        raise TypeError(
            f"{name} may be a flag or positions; write x[{name} != 0] to filter, or "
            f"at(x, {name}, fill) for positions"
        )
    return args


def _source(node: Node) -> Node:
    """Return the collection that some objects are taken from."""
    while node.op in ("index", "slice", "pick"):
        node = node.args[0]
    return node


def _is_order(values: np.ndarray, counts: np.ndarray) -> bool:
    """Tell whether zeros and ones name each object of every event once."""
    ones = sums(values, counts)
    return bool(np.all((counts <= 2) & (ones == (counts == 2))))
