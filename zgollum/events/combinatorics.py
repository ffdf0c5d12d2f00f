"""Operations that pair the objects of an event, or join its collections."""

from functools import reduce
from typing import Any

import awkward as ak
import numpy as np
from scipy.special import comb

from zgollum.events import operations, vectors
from zgollum.events.jagged import collection, events_of, join, positions_of, split, starts_of

FUNCTIONS = ("combinations", "pairs", "min_delta_r", "concatenate")
# In one chunk. So many sums of four-vectors take about 3 GB while they are made.
MOST_CANDIDATES = 10_000_000

_Objects = tuple[np.ndarray, np.ndarray]


def apply(op: str, args: list[Any], size: int) -> Any:
    if op == "concatenate":
        return _concatenate([_objects(arg, size) for arg in args])
    if op == "min_delta_r":
        nearest = _nearest(_objects(args[0], size), _objects(args[1], size))
        return join(nearest, split(args[0])[1])
    if op == "pairs":
        sources = [_objects(arg, size) for arg in args[:2]]
        indices, counts = _pairs(sources[0][1], sources[1][1])
    else:
        sources = [collection(op, args[0])] * args[1]
        indices, counts = _combinations(sources[0][1], args[1])
    if len(args) == 3:
        return join(sources[args[2]][0][indices[args[2]]], counts)
    return join(_total([own for own, _ in sources], indices), counts)


def _objects(values: Any, size: int) -> _Objects:
    """Return a collection, as which one value an event counts too."""
    content, counts = split(values)
    if counts is None:
        return np.broadcast_to(content, size), np.ones(size, np.int64)
    return content, counts


def _limited(counts: np.ndarray) -> np.ndarray:
    if counts.sum() > MOST_CANDIDATES:
        raise ValueError(
            f"that makes {counts.sum():.3g} candidates in {len(counts):,} events, over the limit "
            f"of {MOST_CANDIDATES:,}; take the leading objects, as in x[:10], or lower chunk_size"
        )
    return np.rint(counts).astype(np.int64)


def _combinations(counts: np.ndarray, members: int) -> tuple[list[np.ndarray], np.ndarray]:
    made = _limited(comb(counts, members))
    chosen = ak.combinations(ak.unflatten(np.arange(counts.sum()), counts), members)
    return [ak.to_numpy(ak.flatten(member)) for member in ak.unzip(chosen)], made


def _pairs(first: np.ndarray, second: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    made = _limited(first * second.astype(float))
    event = events_of(made)
    left, right = np.divmod(positions_of(made), second[event])
    return [starts_of(first)[event] + left, starts_of(second)[event] + right], made


def _total(contents: list[np.ndarray], indices: list[np.ndarray]) -> np.ndarray:
    def added(parts: list[np.ndarray]) -> np.ndarray:
        members = (part[index] for part, index in zip(parts, indices, strict=True))
        return reduce(lambda a, b: operations.apply("+", [a, b]), members)

    if not _all_vectors(contents):
        return added(contents)
    return vectors.build(
        vectors.CARTESIAN, [added([own[name] for own in contents]) for name in vectors.CARTESIAN]
    )


def _all_vectors(contents: list[np.ndarray]) -> bool:
    if len(kinds := set(map(vectors.is_vector, contents))) > 1:
        raise TypeError("four-vectors and numbers cannot be mixed")
    return kinds.pop()


def _nearest(first: _Objects, second: _Objects) -> np.ndarray:
    if not _all_vectors([first[0], second[0]]):
        raise TypeError("min_delta_r takes four-vectors, which p4(pt, eta, phi, mass) makes")
    (left, right), _ = _pairs(first[1], second[1])
    turn = operations.apply("delta_phi", [first[0]["phi"][left], second[0]["phi"][right]])
    nearest = np.where(np.isnan(first[0]["pt"]), np.nan, np.inf)
    np.minimum.at(nearest, left, np.hypot(turn, first[0]["eta"][left] - second[0]["eta"][right]))
    return nearest


def _concatenate(parts: list[_Objects]) -> Any:
    contents = [content for content, _ in parts]
    if not _all_vectors(contents) and not all(map(operations.is_condition, contents)):
        if any(content.dtype.kind not in "biuf" for content in contents):
            raise TypeError("text can only be compared with text, by == or !=")
        contents = [operations.widen(content) for content in contents]
    order = np.argsort(np.concatenate([events_of(counts) for _, counts in parts]), kind="stable")
    return join(np.concatenate(contents)[order], np.sum([counts for _, counts in parts], axis=0))
