"""Telling copies of an event from events that are equal by chance.

Where chance makes rows equal, it makes many more rows nearly equal, whatever the precision and
the correlations of the columns. Copies are equal without having such neighbours.
"""

import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from zgollum._util.hashing import seed_of
from zgollum.events.frame import Frame
from zgollum.events.readers.arrays import from_awkward

_SCREENED_ROWS = 2**17
# So many more equal rows than nearly equal ones are no accident.
_MARGIN = 10
# A row that occurs this much more often than most repeated ones is a default value, as -999.
_SPIKE = 20
# Values are nearly equal within this many of a column's steps, and in runs of at most this many.
_STEPS, _RUN = 3, 8


def row_hashes(frame: Frame, columns: Sequence[str]) -> np.ndarray:
    """Return a hash of each event's values, whatever types they are stored in."""
    return _combined((_hashes(frame.column(name)) for name in columns), len(frame))


class Screen:
    """The distinct rows in a slice of the hash space, which narrows as rows are added.

    Equal rows are in the slice together, and it does not depend on the order of the rows.
    """

    def __init__(self, columns: Sequence[str]) -> None:
        self._columns, self._lock = columns, threading.Lock()
        self._halvings = self._waiting = 0
        # Hashes, how often each occurs, and the values of their rows.
        self._pieces = [(np.zeros(0, np.uint64), np.zeros(0), np.zeros((0, len(columns))))]

    def add(self, frame: Frame, passed: np.ndarray) -> None:
        hashes = row_hashes(frame, self._columns)
        index = np.flatnonzero(passed & self._inside(hashes))
        values = np.stack([_leading(frame.column(name)[index]) for name in self._columns], axis=1)
        with self._lock:
            self._pieces.append((hashes[index], np.ones(len(index)), values))
            self._waiting += len(index)
            if self._waiting > _SCREENED_ROWS:
                self._merge()

    def most_copies(self) -> int:
        """Return how many equal rows can be copies of one event: 1 if chance explains them."""
        self._merge()
        _, counts, values = self._pieces[0]
        # The slice keeps equal rows together, but only a share of each row's neighbours.
        thinning = 2**self._halvings
        if np.count_nonzero(counts > 1) <= thinning + _MARGIN:
            return 1
        cells = _combined(map(_cells, values.T), len(values))
        _, cell, sizes = np.unique(cells, return_inverse=True, return_counts=True)
        crowded = sizes[cell] > 1
        alone = counts[(counts > 1) & ~crowded]
        # A few rows that each occur very often are categories, not events.
        if len(alone) <= (crowded.sum() + 1) * thinning + _MARGIN or len(alone) < np.median(alone):
            return 1
        return int(_SPIKE * np.quantile(alone, 0.9, method="lower"))

    def _inside(self, hashes: np.ndarray) -> np.ndarray:
        return hashes <= np.uint64((2**64 - 1) >> self._halvings)

    def _merge(self) -> None:
        hashes, counts, values = map(np.concatenate, zip(*self._pieces, strict=True))
        hashes, row = np.unique(hashes, return_inverse=True)
        example = np.empty(len(hashes), np.intp)
        example[row] = np.arange(len(row))
        while (kept := self._inside(hashes)).sum() > _SCREENED_ROWS:
            self._halvings += 1
        self._pieces = [(hashes[kept], np.bincount(row, counts)[kept], values[example[kept]])]
        self._waiting = 0


def _cells(values: np.ndarray) -> np.ndarray:
    """Return a label for each value of a column, which nearly equal values share."""
    with np.errstate(all="ignore"):
        single = values.astype(np.float32)
        # Precise values would hide the steps of coarse ones, where a column has both.
        precision = (single == values) + 2 * (values.round(4).astype(np.float32) == single)
    cells = np.zeros(len(values), np.uint64)
    for kind in np.unique(precision):
        distinct, place = np.unique(values[precision == kind], return_inverse=True)
        gaps = np.diff(distinct)
        # The smallest gaps nearby are the column's step, or more.
        blocks = np.array_split(gaps, max(16, len(gaps) // 512))
        steps = [np.full(len(b), np.sort(b)[len(b) // 100]) for b in blocks if len(b)]
        near = gaps / _STEPS <= np.concatenate([np.zeros(0), *steps])
        # Even spacing shows a step too, where rounding errors make some gaps tiny.
        near[1:] |= np.abs(np.diff(gaps)) < 1e-3 * gaps[1:]
        near[_RUN - 1 :: _RUN] = False
        cells[precision == kind] = 4 * np.append(0, np.cumsum(~near))[place] + kind
    return cells


def _leading(column: Any) -> np.ndarray:
    """Return one finite number an event: its value, or the first of its list, or else 0."""
    if isinstance(column, np.ndarray):
        numbers = column if column.dtype.kind in "biuf" else np.zeros(len(column))
        return np.nan_to_num(numbers.astype(np.float64), posinf=0, neginf=0)
    content, starts, sizes = _lists(column)
    return np.where(sizes > 0, np.append(_leading(content), 0)[starts], 0)


def _hashes(column: Any) -> np.ndarray:
    if not isinstance(column, np.ndarray):
        content, starts, sizes = _lists(column)
        places = (np.arange(len(content)) - np.repeat(starts, sizes)).astype(np.uint64)
        sums = np.cumsum(_combined([places, _hashes(content)], len(content)))
        sums = np.append(np.uint64(0), sums)
        return sums[starts + sizes] - sums[starts]
    if column.dtype.kind in "biuf":
        with np.errstate(invalid="ignore"):
            numbers = np.add(column, 0.0, dtype=np.float64)  # Minus zero becomes zero.
        numbers[np.isnan(numbers)] = np.nan
        return numbers.view(np.uint64)
    words, place = np.unique(column.astype(str), return_inverse=True)
    return np.array([seed_of(word) for word in words.tolist()], np.uint64)[place]


def _lists(column: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return the content of a jagged column, and the start and size of each list."""
    import awkward as ak

    sizes = ak.to_numpy(ak.num(column, axis=1))
    return from_awkward(ak.flatten(column, axis=1)), np.cumsum(sizes) - sizes, sizes


def _combined(columns: Iterable[np.ndarray], size: int) -> np.ndarray:
    state = np.ones(size, np.uint64)
    for column in columns:
        state += column
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            state ^= state >> np.uint64(31)
            state *= np.uint64(factor)
    return state
