"""The columns that were read last, so that regions, processes and passes share one read."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from zgollum.events.readers.arrays import Array

_BYTES = 2**30


class Batch(NamedTuple):
    """Consecutive rows, from `first` on.

    A flat column is a NumPy array, and a column of lists an awkward array. They may be views of
    the source, so do not write to them.
    """

    first: int
    rows: int
    arrays: dict[str, Array]


class _Column(NamedTuple):
    # By the first row and the length of each batch.
    pieces: dict[tuple[int, int], Array]
    size: int


class RecentColumns:
    """It holds columns only while some caller is `keeping` them, and forgets the oldest first."""

    def __init__(self) -> None:
        self._columns = OrderedDict[tuple[Hashable, str], _Column]()
        self._lock, self._size, self.keepers = threading.Lock(), 0, 0

    @contextmanager
    def keeping(self) -> Iterator[None]:
        with self._lock:
            self.keepers += 1
        try:
            yield
        finally:
            with self._lock:
                self.keepers -= 1
                self._shrink(_BYTES if self.keepers else -1)

    def batches(
        self, key: Hashable, names: Sequence[str], read: Callable[[list[str]], Iterator[Batch]]
    ) -> Iterator[Batch]:
        """Yield what `read(names)` would, reading only the columns that are not here."""
        with self._lock:
            kept = {n: self._columns[key, n].pieces for n in names if (key, n) in self._columns}
            for name in kept:
                self._columns.move_to_end((key, name))
        missing = [name for name in names if name not in kept]
        fresh = self._noted(key, missing, read(missing))
        if kept and not missing:
            fresh = (Batch(*span, {}) for span in kept[names[0]])
        for first, rows, arrays in fresh:
            if not all((first, rows) in pieces for pieces in kept.values()):
                # A format may cut its batches by the columns that are asked for.
                yield from _from_row(first, read(list(names)))
                return
            arrays = arrays | {name: pieces[first, rows] for name, pieces in kept.items()}
            yield Batch(first, rows, {name: arrays[name] for name in names})

    def _noted(self, key: Hashable, names: list[str], batches: Iterator[Batch]) -> Iterator[Batch]:
        pieces, size = dict[str, dict[tuple[int, int], Array]]((n, {}) for n in names), 0
        for batch in batches:
            size += sum(array.nbytes for array in batch.arrays.values())
            pieces = pieces if size <= _BYTES else {}
            for name, own in pieces.items():
                own[batch.first, batch.rows] = batch.arrays[name]
            yield batch
        with self._lock:
            for name, own in pieces.items():
                if (key, name) not in self._columns:
                    self._columns[key, name] = _Column(own, sum(a.nbytes for a in own.values()))
                    self._size += self._columns[key, name].size
            self._shrink(_BYTES if self.keepers else -1)

    def _shrink(self, most: int) -> None:
        while self._columns and self._size > most:
            self._size -= self._columns.popitem(last=False)[1].size


def _from_row(start: int, batches: Iterator[Batch]) -> Iterator[Batch]:
    for first, rows, arrays in batches:
        if (skipped := max(start - first, 0)) < rows:
            rest = {name: array[skipped:] for name, array in arrays.items()}
            yield Batch(first + skipped, rows - skipped, rest)


RECENT = RecentColumns()
