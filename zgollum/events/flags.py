"""Flags that are stored as whole numbers, which an expression would take for something else."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zgollum.analysis.expression import Node
from zgollum.events.jagged import collection, events_of, split
from zgollum.events.operations import is_condition

# A few numbers that are wider than a byte may be all 0 or 1 by chance.
_ENOUGH_OBJECTS = 20


def refuse_flags(node: Node, args: list[Any], stored: Callable[[str], Any]) -> None:
    """Refuse `x[flags]` and `count(flags)`.

    `stored` gives a column for the whole chunk, since a few selected events may not tell.
    """
    values, counts = split(args[-1]) if node.op == "index" or _of_column(node) else (None, None)
    if values is None or counts is None or values.dtype.kind not in "if" or is_condition(values):
        return
    if node.op == "index" and not np.array_equal(counts, collection("index", args[0])[1]):
        return
    source = _source(node.args[-1])
    if source.op == "column":
        values, counts = split(stored(str(source.value)))
    if counts is None or (source.op not in ("&", "|") and not np.isin(values, (0, 1)).all()):
        return
    name = source.value if source.op == "column" else "(...)"
    if node.op == "count":
        enough = values.itemsize == 1 or len(values) >= _ENOUGH_OBJECTS
        if enough and values.dtype.kind in "iu" and not values.all():
            raise TypeError(
                f"{name} is a flag stored as 0 and 1, of which count would give all objects; write "
                f"count({name} != 0) for those that pass, or count({name} >= 0) for all"
            )
    elif source.op in ("&", "|") or not _is_order(values, counts):
        raise TypeError(
            f"{name} looks like a flag, but whole numbers in [...] are positions; write "
            f"x[{name} != 0] to filter, or at(x, {name}, fill) if positions are meant"
        )


def _source(node: Node) -> Node:
    """Return the collection that some objects are taken from."""
    while node.op in ("index", "slice", "pick"):
        node = node.args[0]
    return node


def _of_column(node: Node) -> bool:
    return _source(node.args[0]).op == "column"


def _is_order(values: np.ndarray, counts: np.ndarray) -> bool:
    """Tell whether zeros and ones name each object of every event once."""
    ones = np.bincount(events_of(counts), values, len(counts))
    return bool(np.all((counts <= 2) & (ones == (counts == 2))))
