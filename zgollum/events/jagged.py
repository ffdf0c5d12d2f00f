"""A collection as one flat array of its objects, and their number in each event."""

from typing import Any

import awkward as ak
import numpy as np

from zgollum.events import vectors
from zgollum.events.operations import undecide


def split(values: Any) -> tuple[np.ndarray, np.ndarray | None]:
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


def join(content: np.ndarray, counts: np.ndarray | None) -> Any:
    if counts is None and not vectors.is_vector(content):
        return content
    array = ak.from_numpy(content)
    return array if counts is None else ak.unflatten(array, counts)


def collection(op: str, values: Any) -> tuple[np.ndarray, np.ndarray]:
    content, counts = split(values)
    if counts is None:
        name = "[...]" if op in ("index", "slice", "pick") else op
        raise TypeError(f"{name} needs a collection, with a list of values in each event")
    return content, counts


def events_of(counts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(counts)), counts)


def starts_of(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts) - counts


def positions_of(counts: np.ndarray) -> np.ndarray:
    """Return each object's position in its event."""
    return np.arange(counts.sum()) - np.repeat(starts_of(counts), counts)


def sums(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.bincount(events_of(counts), values, len(counts)).astype(np.float64, copy=False)
