"""What every reader does, whatever the format."""

import hashlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial

from zgollum._util.names import suggest
from zgollum.errors import DataError, ZgollumError
from zgollum.events.readers.arrays import content_bytes
from zgollum.events.readers.recent import RECENT, Batch
from zgollum.events.readers.remote import Location, Remote

Part = tuple[int, int]
"""Which of how many."""

WHOLE = (0, 1)
# Parts of a table that cannot be entered in the middle each read all of it, so they are few.
FEW_PARTS, MANY_PARTS = 4, 64


class Reader(ABC):
    """One table of events. It can be pickled, and holds no file open between calls.

    Attributes
    ----------
    label
        What messages call the table.
    path
        Its file, or None if it is in memory.
    """

    label: str
    path: Location | None = None

    def stated(self) -> tuple[float, int] | None:
        """Return a cross section in pb and the number of events, if that is the weights' mean."""
        return None

    @property
    def members(self) -> list["Reader"]:
        """The tables that it is read from."""
        return [self]

    def beside(self, columns: Sequence[str]) -> "Reader | None":
        """Return another table of the same file, if these columns all name it."""
        return None

    def added(self, columns: Sequence[str]) -> list[object]:
        """Describe what the values of these columns depend on, beside the content of its files."""
        return []

    def has(self, column: str) -> bool:
        return self.columns.count(column) == 1

    @cached_property
    def empty(self) -> bool:
        with self._explained():
            return self._is_empty()

    @cached_property
    def rows(self) -> int:
        return sum(batch.rows for batch in self.chunks([], 2**40))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns. Fields of nested records are joined by dots."""
        with self._explained():
            return tuple(self._names())

    def chunks(self, columns: Sequence[str], size: int, part: Part = WHOLE) -> Iterator[Batch]:
        """Read some columns of a part of the rows: never none, and at most `size` at a time."""
        if size < 1:
            raise ValueError(f"A chunk needs at least one row, not {size}.")
        wanted = list(dict.fromkeys(columns))
        with self._explained():
            if not self._has_columns(wanted):
                return
            for batch in self._read(wanted, size, part):
                lengths = {name: len(array) for name, array in batch.arrays.items()}
                if common_length(self.label, {**lengths, "the table": batch.rows}):
                    yield batch

    def most_parts(self) -> int:
        """Return how many parts it can be split into, without reading much of it twice."""
        return MANY_PARTS

    def faults(self, columns: Sequence[str]) -> list[str]:
        """Describe every one of these columns that is missing or repeated."""
        found = []
        for name in set(columns) - {n for n, count in Counter(self.columns).items() if count == 1}:
            try:
                with self._explained():
                    self._has_columns([name])
            except DataError as error:
                found.append(str(error))
        return sorted(set(found))

    def fingerprint(self, columns: Sequence[str]) -> str:
        """Return the SHA-256 of the file, or of these columns if they are in memory."""
        digest, names = hashlib.sha256(), sorted(set(columns))
        for _, rows, chunk in self.chunks(names, 1 << 20):
            digest.update(repr((rows, names)).encode())
            for part in (part for name in names for part in content_bytes(chunk[name])):
                digest.update(part)
        return digest.hexdigest()

    @abstractmethod
    def _names(self) -> Sequence[str]:
        """List the columns, with any repeats."""

    @abstractmethod
    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        """Read columns that are known to exist once each."""

    def _failure(self, cause: str) -> str:
        """Word the error for a failure inside the library that does the reading."""
        return f"Cannot read {self.label}: {cause}."

    def _is_empty(self) -> bool:
        return not any(batch.rows for batch in self._read([], 1 << 16, WHOLE))

    def _has_columns(self, wanted: list[str]) -> bool:
        """Refuse missing and repeated columns, unless there is no event to lack them."""
        counts = Counter(self.columns)
        for name in wanted:
            if counts[name] == 1:
                continue
            if self.empty:
                return False
            if counts[name]:
                raise DataError(
                    f"{self.label} has {counts[name]} columns named {name!r}. "
                    "Rename or remove all but one."
                )
            raise DataError(f"{self.label} has no column {name!r}. {suggest(name, counts)}")
        return True

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (ZgollumError, ImportError, Warning):
            raise
        except Exception as error:
            # On damaged bytes the format libraries raise nearly any class of exception.
            cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            raise DataError(self._failure(cause)) from error

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.label}>"


class FileReader(Reader):
    """A reader of one file."""

    path: Location
    format_name: str

    def __init__(self, path: Location, tree: str | None = None) -> None:
        self.label = str(path)
        # Workers may run in another directory.
        self.path = path.absolute()
        self.tree = tree

    def chunks(self, columns: Sequence[str], size: int, part: Part = WHOLE) -> Iterator[Batch]:
        read = partial(super().chunks, size=size, part=part)
        if not RECENT.keepers:
            return read(columns)
        with self._explained():
            state = self.path.stat()
        key = str(self.path), state.st_size, state.st_mtime_ns, self.tree, size, part
        return RECENT.batches(key, list(dict.fromkeys(columns)), read)

    def fingerprint(self, columns: Sequence[str]) -> str:
        if isinstance(self.path, Remote):
            return self.path.checksum()
        with self._explained(), self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def _failure(self, cause: str) -> str:
        return (
            f"{self.label} cannot be read as {self.format_name}: {cause}. "
            "It may be truncated or damaged; copy or write it again."
        )


def spans(rows: int, size: int, part: Part = WHOLE) -> list[tuple[int, int]]:
    """Return the start and stop of each chunk in a part, which is a run of whole chunks."""
    starts, (index, count) = range(0, rows, size), part
    own = starts[len(starts) * index // count : len(starts) * (index + 1) // count]
    return [(start, min(start + size, rows)) for start in own]


def common_length(label: str, lengths: Mapping[str, int]) -> int:
    """Return the length that all columns share."""
    first = next(iter(lengths), "")
    for other in (name for name in lengths if lengths[name] != lengths[first]):
        raise DataError(
            f"The columns of {label} differ in length: {first!r} has {lengths[first]} rows and "
            f"{other!r} has {lengths[other]}. Every column needs one entry for each event."
        )
    return lengths.get(first, 0)
