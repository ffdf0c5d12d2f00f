"""What every reader does, whatever the format."""

import hashlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from zgollum._util.names import suggest
from zgollum.errors import DataError, ZgollumError
from zgollum.events.readers.arrays import Array

Chunk = tuple[int, dict[str, Array]]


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
    path: Path | None = None

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns. Fields of nested records are joined by dots."""
        with self._explained():
            return tuple(self._names())

    def chunks(self, columns: Sequence[str], size: int) -> Iterator[Chunk]:
        """Read some columns, at most `size` rows at a time.

        Yields
        ------
        rows : int
            The number of rows in the chunk, never 0.
        arrays : dict
            A NumPy array for each flat column and an awkward array for each column of lists.
            They may be views of the source, so do not write to them.
        """
        if size < 1:
            raise ValueError(f"A chunk needs at least one row, not {size}.")
        wanted = list(dict.fromkeys(columns))
        with self._explained():
            if not self._has_columns(wanted):
                return
            for rows, arrays in self._read(wanted, size):
                if any(len(array) != rows for array in arrays.values()):
                    lengths = {name: len(array) for name, array in arrays.items()}
                    raise unequal_lengths(self.label, {**lengths, "the table": rows})
                if rows:
                    yield rows, arrays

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

    @abstractmethod
    def fingerprint(self, columns: Sequence[str]) -> str:
        """Return the SHA-256 of the file, or of these columns if they are in memory."""

    @abstractmethod
    def _names(self) -> Sequence[str]:
        """List the columns, with any repeats."""

    @abstractmethod
    def _read(self, columns: list[str], size: int) -> Iterator[Chunk]:
        """Read columns that are known to exist once each."""

    @abstractmethod
    def _failure(self, cause: str) -> str:
        """Word the error for a failure inside the library that does the reading."""

    def _is_empty(self) -> bool:
        return not any(rows for rows, _ in self._read([], 1))

    def _has_columns(self, wanted: list[str]) -> bool:
        """Refuse missing and repeated columns, unless there is no event to lack them."""
        counts = Counter(self.columns)
        for name in wanted:
            if counts[name] == 1:
                continue
            if self._is_empty():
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
    """A reader of one local file."""

    path: Path
    format_name: str

    def __init__(self, path: Path, tree: str | None = None) -> None:
        self.label = str(path)
        # Workers may run in another directory.
        self.path = path.absolute()
        self.tree = tree

    def fingerprint(self, columns: Sequence[str]) -> str:
        with self._explained(), self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def _failure(self, cause: str) -> str:
        return (
            f"{self.label} cannot be read as {self.format_name}: {cause}. "
            "It may be truncated or damaged; copy or write it again."
        )


def spans(rows: int, size: int) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each chunk."""
    for start in range(0, rows, size):
        yield start, min(start + size, rows)


def unequal_lengths(label: str, lengths: Mapping[str, int]) -> DataError:
    """Return the error for columns that do not all have the same length."""
    first, *others = lengths
    other = next(name for name in others if lengths[name] != lengths[first])
    return DataError(
        f"The columns of {label} differ in length: {first!r} has {lengths[first]} rows and "
        f"{other!r} has {lengths[other]}. Every column needs one entry for each event."
    )


def common_length(label: str, lengths: Mapping[str, int]) -> int:
    """Return the length that all columns share."""
    if len(set(lengths.values())) > 1:
        raise unequal_lengths(label, lengths)
    return next(iter(lengths.values()), 0)
