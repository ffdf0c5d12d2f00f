"""Tables that are already in memory."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from zgollum.errors import DataError
from zgollum.events.readers import arrays
from zgollum.events.readers.arrays import Array
from zgollum.events.readers.base import Batch, Part, Reader, common_length, spans


def _is(value: object, module: str, *classes: str) -> bool:
    # An object cannot come from a library that nobody has imported.
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, c) for c in classes))


def table_label(source: object) -> str | None:
    """Return what messages call an in-memory table, or None if `source` is not one."""
    if _is(source, "pandas", "DataFrame"):
        return "the DataFrame"
    if _is(source, "pyarrow", "Table", "RecordBatch"):
        return "the Arrow table"
    if isinstance(source, Mapping):
        return "the mapping of arrays"
    if isinstance(source, np.ndarray):
        named, label = bool(source.dtype.names) and source.ndim == 1, "the NumPy array"
    elif _is(source, "awkward", "Array"):
        named, label = bool(getattr(source, "fields", None)), "the awkward array"
    else:
        return None
    if not named:
        raise DataError(
            f"Columns go by name, and {label} has no column names. Give a DataFrame or a "
            "dict such as {'pt': array[:, 0], 'eta': array[:, 1]}."
        )
    return label


class MemoryReader(Reader):
    """A DataFrame, Arrow table, record array or mapping of columns."""

    def __init__(self, table: Any, label: str) -> None:
        self.label = label
        self._table = table
        self._is_frame = _is(table, "pandas", "DataFrame")

    def _names(self) -> list[str]:
        if self._is_frame:
            return [_dotted(key) for key in self._table.columns.tolist()]
        return [name for name, _, _ in self._leaves(self._table, ())]

    def _leaves(self, node: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Any, Any]]:
        """Yield each column's name, its array, and for Arrow the path inside that array."""
        # Objects of other libraries can be mappings without entries, as uproot's branches are.
        if isinstance(node, Mapping) and (len(node) or (isinstance(node, dict) and not path)):
            for key, value in node.items():
                yield from self._leaves(value, (*path, str(key)))
        elif isinstance(node, np.ndarray) and node.dtype.names:
            for key in node.dtype.names:
                yield from self._leaves(node[key], (*path, key))
        elif _is(node, "pyarrow", "Table", "RecordBatch"):
            for key, value in zip(node.schema.names, node.columns, strict=True):
                yield from self._leaves(value, (*path, key))
        elif _is(node, "pyarrow", "Array", "ChunkedArray"):
            for inner in arrays.arrow_leaves(node.type, ()):
                yield ".".join(path + inner), node, inner
        elif _is(node, "awkward", "Array"):
            for whole, leaf in arrays.awkward_leaves(node, path):
                yield ".".join(whole), leaf, ()
        elif isinstance(node, list | tuple | range) or len(getattr(node, "shape", ())):
            yield ".".join(path), node, ()
        elif not path:
            raise DataError(f"The {type(node).__name__} has no columns. Give a dict of arrays.")
        else:
            raise DataError(
                f"Column {'.'.join(path)!r} of {self.label} is a {type(node).__name__}. "
                "Give an array or a list with one entry for each event."
            )

    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        if self._is_frame:
            rows = len(self._table)
            keys = dict(zip(self.columns, self._table.columns.tolist(), strict=True))
            found = {name: (self._table[keys[name]], ()) for name in columns}
        else:
            found = {name: (leaf, inner) for name, leaf, inner in self._leaves(self._table, ())}
            rows = common_length(self.label, {name: len(found[name][0]) for name in found})
        whole = {}
        for name in columns if rows else ():
            try:
                whole[name] = _convert(*found[name])
            except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
                raise DataError(
                    f"Column {name!r} of {self.label} cannot be used: {error}. "
                    "It must hold only numbers, only text or only lists of numbers."
                ) from error
        for start, stop in spans(rows, size, part):
            yield Batch(
                start, stop - start, {name: array[start:stop] for name, array in whole.items()}
            )


def _dotted(key: object) -> str:
    if isinstance(key, tuple):
        return ".".join(str(level) for level in key if level != "")
    return str(key)


def _convert(column: Any, inner: arrays.FieldPath) -> Array:
    if _is(column, "pandas", "Series", "Index"):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
            return arrays.from_numpy(column.to_numpy())
        return arrays.from_objects(column)
    if _is(column, "pyarrow", "Array", "ChunkedArray"):
        return arrays.from_arrow(column, inner)
    if _is(column, "awkward", "Array"):
        return arrays.from_awkward(column)
    if isinstance(column, list | tuple | range):
        return arrays.from_objects(list(column))
    return arrays.from_numpy(np.asanyarray(column))
