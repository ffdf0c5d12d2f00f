"""Simulated events that occur several times in one process."""

import functools
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from zgollum._util.hashing import digest
from zgollum.events.equal_rows import Screen, row_hashes
from zgollum.events.frame import Frame

Scan = Callable[[Callable[[Frame, np.ndarray], None]], None]
"""Calls a function with each chunk of a process, and which events pass their sample's selection."""

# Ids that differ only in these last bits are stored together.
_BLOCK_BITS = np.uint64(18)
_BUCKETS, _HELD_RECORDS = np.uint64(256), 2**21
_NOTE = "are repeats of other events"


@dataclass(frozen=True)
class Repeats:
    """The events of a process that have copies. Each takes the lowest id among its copies."""

    # Rows that repeat another one, and all rows that pass the selection.
    surplus: int = 0
    rows: int = 0
    # Compressed, since a file that is there twice makes every event an entry.
    blocks: dict[int, bytes] = field(default_factory=dict)

    @functools.cached_property
    def signature(self) -> str:
        # Of the content, since compressed bytes vary with the library.
        return digest([digest(_unpacked(self.blocks[block])) for block in sorted(self.blocks)])

    def identify(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for consecutive ids the id that all copies share, and the number of copies."""
        shared, copies = ids.copy(), np.ones(len(ids), np.uint32)
        for block in range(ids[0] >> _BLOCK_BITS, (ids[-1] >> _BLOCK_BITS) + 1):
            if block in self.blocks:
                table = _unpacked(self.blocks[block])
                start, stop = np.searchsorted(table[0], [ids[0], ids[-1] + np.uint64(1)])
                own, lowest, count = table[:, start:stop]
                shared[own - ids[0]], copies[own - ids[0]] = lowest, count
        return shared, copies

    def note(self, name: str) -> str:
        return (
            f"{self.surplus:,} of the {self.rows:,} simulated events of {name} {_NOTE}; they keep "
            "their weights, but copies share a fold and count as one event in the simulation's "
            "uncertainty; if that is not meant, look for a file or rows that are there twice"
        )


def mentions_repeats(notes: Iterable[str]) -> bool:
    """Tell from a model's notes whether its training gave copies one id."""
    return any(_NOTE in note for note in notes)


def find_repeats(scan: Scan, columns: Sequence[str]) -> Repeats:
    """Screen the events in one pass, and only if that shows repeats, list them in a second."""
    screen = Screen(columns)
    scan(screen.add)
    if (most := screen.most_copies()) == 1:
        return Repeats()
    with tempfile.TemporaryDirectory(prefix="zgollum-") as folder:
        by_hash, by_id = _Groups(Path(folder, "hash"), 2), _Groups(Path(folder, "id"), 3)

        def add(frame: Frame, passed: np.ndarray) -> None:
            hashes = row_hashes(frame, columns)[passed]
            by_hash.add(hashes % _BUCKETS, hashes, frame.ids[passed])

        scan(add)
        surplus = rows = 0
        for _, (hashes, ids) in by_hash.groups():
            order = np.lexsort((ids, hashes))
            _, first, counts = np.unique(hashes[order], return_index=True, return_counts=True)
            ids, copied = ids[order], (counts > 1) & (counts <= most)
            surplus, rows = surplus + int((counts[copied] - 1).sum()), rows + len(ids)
            own = ids[np.repeat(copied, counts)]
            first, counts = first[copied], counts[copied]
            lowest, copies = np.repeat([ids[first], counts.astype(np.uint64)], counts, axis=1)
            by_id.add(own >> _BLOCK_BITS, own, lowest, copies)
        return Repeats(surplus, rows, {block: _packed(table) for block, table in by_id.groups()})


def _packed(table: np.ndarray) -> bytes:
    # Differences of neighbours are mostly the same few numbers.
    steps = np.diff(table[:, np.argsort(table[0])], prepend=np.uint64(0))
    return zlib.compress(steps.tobytes(), 1)


@functools.lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> np.ndarray:
    return np.frombuffer(zlib.decompress(packed), np.uint64).reshape(3, -1).cumsum(axis=1)


class _Groups:
    """Records that are grouped by a key in files, so that they need not fit in memory."""

    def __init__(self, folder: Path, width: int) -> None:
        folder.mkdir()
        self._folder, self._width, self._lock = folder, width, threading.Lock()
        self._held: list[np.ndarray] = []
        self._count = 0

    def add(self, keys: np.ndarray, *fields: np.ndarray) -> None:
        with self._lock:
            self._held.append(np.stack([keys, *fields], axis=1))
            self._count += len(keys)
            if self._count > _HELD_RECORDS:
                self._write()

    def groups(self) -> Iterator[tuple[int, np.ndarray]]:
        self._write()
        for path in sorted(self._folder.iterdir()):
            yield int(path.name), np.fromfile(path, np.uint64).reshape(-1, self._width).T

    def _write(self) -> None:
        if self._count:
            records = np.concatenate(self._held)
            order = np.argsort(records[:, 0])
            for index in np.split(order, 1 + np.flatnonzero(np.diff(records[order, 0]))):
                with (self._folder / str(records[index[0], 0])).open("ab") as file:
                    file.write(records[index, 1:].tobytes())
        self._held, self._count = [], 0
