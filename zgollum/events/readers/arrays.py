"""Columns of any library, brought to the two forms that readers yield.

A flat column is a 1-d NumPy array in native byte order, and a column of lists is an awkward array
without option types. A missing number is NaN, missing text is "" and a missing list is empty.
"""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

#: A 1-d NumPy array or an awkward array; the latter cannot be named without importing awkward.
Array: TypeAlias = Any
FieldPath = tuple[str, ...]

# Fixed-width text compares fastest, but every row takes the room of the longest.
_WIDEST_FIXED_TEXT = 64
_ARROW_NUMBERS = {"float": "float32", "double": "float64"} | {
    name: name for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")
}


def from_numpy(array: np.ndarray) -> Array:
    """Convert a NumPy array, without a copy where it is already in form."""
    if array.dtype.kind == "O":
        return from_objects(array.tolist())
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    if isinstance(array, np.ma.MaskedArray):
        if array.dtype.kind in "biu" and np.ma.is_masked(array):
            array = array.astype(np.float64)
        filler: Any = {"f": np.nan, "U": ""}.get(array.dtype.kind)
        array = np.ma.filled(array, filler)
    if array.ndim == 1:
        return np.asarray(array)
    import awkward as ak

    return ak.from_numpy(np.ascontiguousarray(array), regulararray=True)


def from_objects(values: Any) -> Array:
    """Convert Python objects. Arrow refuses a mix of text and numbers, where NumPy makes text."""
    import pyarrow as pa

    return from_arrow(pa.array(values, from_pandas=True))


def from_arrow(array: Any, path: FieldPath = ()) -> Array:
    """Convert an Arrow array, or the field of it at `path`."""
    import pyarrow as pa

    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    kind = array.type
    if pa.types.is_struct(kind) and path:
        return from_arrow(array.flatten()[kind.get_field_index(path[0])], path[1:])
    if pa.types.is_nested(kind):
        import awkward as ak

        nested = ak.from_arrow(array)
        for field in path:
            nested = nested[field]
        return from_awkward(nested)
    if is_arrow_text(kind):
        array = array.dictionary_encode()
    if pa.types.is_dictionary(array.type):
        if not is_arrow_text(array.type.value_type):
            return from_arrow(array.dictionary_decode())
        words = array.dictionary.to_pylist()
        codes = array.indices
        if codes.null_count:
            codes = codes.cast(pa.int64()).fill_null(-1)
        return from_codes(words, from_arrow(codes))
    if pa.types.is_decimal(kind):
        # Arrow's direct cast is not correctly rounded.
        array = array.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_null(kind) or (pa.types.is_boolean(kind) and array.null_count):
        array = array.cast(pa.float64())
    elif str(kind) in _ARROW_NUMBERS and len(array) and not array.null_count:
        # Arrow's own conversion imports pandas, which takes longer than most fits.
        values = np.frombuffer(
            array.buffers()[1], _ARROW_NUMBERS[str(kind)], array.offset + len(array)
        )
        values.flags.writeable = False
        return values[array.offset :]
    return array.to_numpy(zero_copy_only=False)


def from_codes(words: list[Any], codes: np.ndarray) -> np.ndarray:
    """Spell out dictionary-encoded text, in which code -1 is a missing value."""
    texts = [w.decode("utf-8", "replace") if isinstance(w, bytes) else w or "" for w in words]
    wide = max(map(len, texts), default=0) > _WIDEST_FIXED_TEXT
    return np.array([*texts, ""], dtype=object if wide else str).take(codes)


def is_arrow_text(kind: Any) -> bool:
    """Tell whether an Arrow type is any of the kinds of string."""
    return str(kind).removeprefix("large_").removesuffix("_view") in ("string", "binary")


def arrow_leaves(kind: Any, path: FieldPath) -> Iterator[FieldPath]:
    """Yield the path to each leaf of an Arrow type, in the order that Parquet stores them."""
    import pyarrow as pa

    kind = getattr(kind, "storage_type", kind)
    if not kind.num_fields:
        yield path
    for index in range(kind.num_fields):
        field = kind.field(index)
        yield from arrow_leaves(
            field.type, (*path, field.name) if pa.types.is_struct(kind) else path
        )


def numpy_leaves(dtype: np.dtype, path: FieldPath = ()) -> Iterator[FieldPath]:
    """Yield the path to each leaf of a structured type."""
    if not dtype.base.names:
        yield path
    for name in dtype.base.names or ():
        yield from numpy_leaves(dtype.base[name], (*path, name))


def awkward_leaves(array: Any, path: FieldPath = ()) -> Iterator[tuple[FieldPath, Any]]:
    """Yield the path and the array of each leaf of nested records."""
    if not array.fields:
        yield path, array
    for field in array.fields:
        yield from awkward_leaves(array[field], (*path, field))


def from_awkward(array: Any) -> Array:
    """Convert an awkward array."""
    import awkward as ak

    if array.fields:
        raise TypeError(f"its entries are records ({', '.join(array.fields)}), not values")
    if isinstance(array.layout, ak.contents.NumpyArray) and array.ndim == 1:
        return from_numpy(ak.to_numpy(array))
    if array.ndim == 1:
        return from_arrow(ak.to_arrow(array, extensionarray=False))
    return ak.transform(_without_options, ak.to_packed(array), return_value="simplified")


def _without_options(layout: Any, continuation: Any, **_: Any) -> Any:
    import awkward as ak

    if not layout.is_option:
        return None
    layout = continuation()
    if not ak.any(ak.is_none(layout)):
        return layout.project()
    if layout.content.is_numpy or layout.content.is_unknown:
        floats = layout.content.is_numpy and layout.content.dtype.kind == "f"
        values = ak.to_numpy(layout if floats else ak.values_astype(layout, np.float64))
        return ak.contents.NumpyArray(np.ma.filled(values, np.nan))
    text = layout.content.parameter("__array__") == "string"
    return ak.fill_none(layout, "" if text else [], axis=0, highlevel=False)


def content_bytes(array: Array) -> Iterator[bytes]:
    """Yield bytes that depend on a column's type and values, not on how they lie in memory."""
    if not isinstance(array, np.ndarray):
        import awkward as ak

        yield from content_bytes(ak.to_numpy(ak.num(array, axis=1)))
        yield from content_bytes(from_awkward(ak.flatten(array, axis=1)))
    elif array.dtype.kind in "OUT":
        yield repr(array.tolist()).encode()
    else:
        yield array.dtype.str.encode()
        yield array.tobytes()
