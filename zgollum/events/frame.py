"""Columns of events, on which expressions are computed once and only when they are needed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from zgollum.errors import AnalysisError, DataError
from zgollum.events import operations
from zgollum.language.expression import Node

_FLAT = {*operations.ARITHMETIC, *operations.COMPARISONS, *operations.LOGIC, "in"}
_SHALLOW = 50


class Frame:
    """Stored columns. `take` and `replace` give frames that share its results.

    `copies` says how often each event occurs in its process, and is None if none is repeated.
    """

    def __init__(
        self,
        columns: Mapping[str, Any],
        ids: np.ndarray,
        label: str,
        copies: np.ndarray | None = None,
    ) -> None:
        self._columns, self.ids, self.label, self.copies = dict(columns), ids, label, copies
        self._results: dict[str, Any] = {}
        self._parent: Frame

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def names(self) -> list[str]:
        return list(self._columns) if type(self) is Frame else self._parent.names

    def column(self, name: str) -> Any:
        """Return a column in its own precision."""
        return self._columns[name]

    def stored(self, name: str) -> Any:
        """Return a column as it was read, for all events of the chunk."""
        return self.column(name) if type(self) is Frame else self._parent.stored(name)

    def take(self, index: np.ndarray) -> Frame:
        return _Subset(self, index)

    def scratch(self) -> Frame:
        """Return the same events, in a frame whose results this one does not keep."""
        return _Subset(self, slice(None))

    def replace(self, inputs: Mapping[str, Callable[[Node], Any]]) -> Frame:
        """Return a frame in which some of a node's `inputs` come from these functions."""
        return _Replaced(self, inputs)

    def numbers(self, node: Node, what: str) -> np.ndarray:
        """Return an expression as one number an event, or say why it is none."""
        with np.errstate(all="ignore"):
            values = self.column(str(node.value)) if node.op == "column" else self.evaluate(node)
        if not _is_flat(values) or np.ndim(values) > 1:
            raise DataError(
                f"{self.label}: {what} is jagged or a four-vector, not one number an event; "
                "reduce it, as in at(x, 0, -999), count(x), sum(x) or mass(x)"
            )
        values = np.asarray(values)
        if values.dtype.kind not in "biuf":
            raise DataError(f"{self.label}: {what} holds {values.dtype} values, not numbers")
        return values if values.ndim else np.full(len(self), values)

    def passes(self, cut: Node, what: str) -> np.ndarray:
        """Return where a cut is known to hold. Undecided events are not reported."""
        return np.abs(self.numbers(cut, what)) > 0

    def evaluate(self, node: Node) -> Any:
        if node.digest not in self._results:
            # From the leaves up, where the recursion through several frames might overflow.
            deep = node.depth > _SHALLOW
            for part in sorted(node.walk(), key=lambda part: part.depth) if deep else [node]:
                if part.digest not in self._results:
                    self._results[part.digest] = self._compute(part)
        return self._results[node.digest]

    def knows(self, node: Node) -> bool:
        return node.digest in self._results

    def _compute(self, node: Node) -> Any:
        if node.op == "constant":
            return node.value
        if node.op == "column":
            return _widen(self.column(str(node.value)))
        if not node.args:
            raise AnalysisError(f"{node.op}() may only be used in a shift")
        args = list(map(self.evaluate, node.args))
        reduces = node.op in ("min", "max") and len(args) == 1
        try:
            if node.op in _FLAT and not reduces and all(map(_is_flat, args)):
                return operations.apply(node.op, args)
            from zgollum.events import collections, flags

            if node.op in ("index", "count"):
                args = flags.as_meant(node, args, self.stored)
            if node.op == "normal_for":
                return collections.normals(self.ids, *args)
            return collections.apply(node.op, args, len(self))
        except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
            cause = str(error).strip().splitlines()[0]
            columns = ", ".join(node.leaves()[:6]) or "constants"
            raise DataError(f"{self.label}: cannot apply {node.op} to {columns}: {cause}") from None


class _Subset(Frame):
    def __init__(self, parent: Frame, index: np.ndarray | slice) -> None:
        copies = None if parent.copies is None else parent.copies[index]
        super().__init__({}, parent.ids[index], parent.label, copies)
        self._parent, self._index = parent, index

    def column(self, name: str) -> Any:
        if name not in self._columns:
            self._columns[name] = self._rows(self._parent.column(name))
        return self._columns[name]

    def _compute(self, node: Node) -> Any:
        if node.op != "column" and self._parent.knows(node):
            return self._rows(self._parent.evaluate(node))
        return super()._compute(node)

    def _rows(self, values: Any) -> Any:
        return values if _is_flat(values) and not np.ndim(values) else _gather(values, self._index)


class _Replaced(Frame):
    def __init__(self, parent: Frame, inputs: Mapping[str, Callable[[Node], Any]]) -> None:
        super().__init__({}, parent.ids, parent.label, parent.copies)
        self._parent, self._inputs = parent, inputs

    def column(self, name: str) -> Any:
        if name not in self._inputs:
            return self._parent.column(name)
        if name not in self._columns:
            self._columns[name] = self._inputs[name](Node("column", value=name))
        return self._columns[name]

    def knows(self, node: Node) -> bool:
        unchanged = node.inputs.isdisjoint(self._inputs)
        return self._parent.knows(node) if unchanged else super().knows(node)

    def _compute(self, node: Node) -> Any:
        if node.inputs.isdisjoint(self._inputs):
            return self._parent.evaluate(node)
        if not node.args and node.op != "column":
            return self._inputs[f"<{node.op}>"](node)
        return super()._compute(node)


def _gather(values: Any, index: np.ndarray | slice) -> Any:
    if isinstance(values, np.ndarray) and isinstance(index, np.ndarray):
        return values.take(index)
    return values[index]


def _is_flat(values: Any) -> bool:
    return isinstance(values, np.ndarray | np.generic | int | float | str)


def _widen(values: Any) -> Any:
    if not _is_flat(values):
        from zgollum.events import collections

        return collections.widen(values)
    return operations.widen(np.asarray(values))
