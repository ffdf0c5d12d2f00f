"""From what a user gives as events to one reader for each file or table."""

import glob
import os
import re
import sys
from pathlib import Path

from zgollum._util.names import suggest
from zgollum.errors import DataError
from zgollum.events.readers.base import FileReader, Reader
from zgollum.events.readers.memory import MemoryReader, table_label
from zgollum.events.readers.partitions import files_in, partition_values
from zgollum.events.readers.remote import Location, Remote
from zgollum.events.readers.views import WithDefaults

_SUFFIXES = {
    "ROOT": (".root",),
    "Parquet": (".parquet", ".parq", ".pq"),
    "HDF5": (".h5", ".hdf5", ".hdf", ".he5"),
    "LHE": (".lhe", ".lhef"),
    "CSV": (".csv", ".tsv", ".tab", ".txt", ".dat"),
}
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip", ".zst", ".zstd")
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def open_sources(source: object, *, tree: str | None = None) -> list[Reader]:
    """Return a reader for each file or table in `source`.

    Parameters
    ----------
    source
        A path, a glob, a URL, a folder of Parquet files, a tree or file from uproot, a table in
        memory (a DataFrame, an Arrow table, an awkward or NumPy record array, or a mapping of
        arrays), or a list of these.
    tree
        The tree in ROOT files, or the group or dataset in HDF5 files. It may be left out where a
        file has only one. Other formats ignore it.

    Raises
    ------
    DataError
        If a file is missing, of no known format or reached twice, or a glob matches nothing.
    """
    items = list(source) if isinstance(source, list | tuple) else [source]
    if not items:
        raise DataError("The list of events is empty. Give at least one file or table.")
    readers: list[Reader] = []
    seen: dict[object, Location] = {}
    paths = [expand(os.fsdecode(i)) if isinstance(i, str | os.PathLike) else [] for i in items]
    partitions = iter(partition_values([path for own in paths for path in own]))
    for position, (item, own) in enumerate(zip(items, paths, strict=True), 1):
        for path in own:
            _refuse_repeat(path, seen)
            reader, values = _open_file(path, tree), next(partitions)
            is_part = values and reader.format_name == "Parquet"
            readers.append(WithDefaults(reader, values) if is_part else reader)
        if own:
            continue
        if is_from_uproot(item):
            from zgollum.events.readers.root import OpenedReader

            readers.append(OpenedReader(item, tree))
        elif label := table_label(item):
            where = f" (item {position} of the list)" if len(items) > 1 else ""
            readers.append(MemoryReader(item, label + where))
        else:
            raise DataError(
                f"Cannot read events from an object of type {type(item).__name__}. Give a path, "
                "a glob, a tree from uproot, a DataFrame, a record array, a dict of arrays, or a "
                "list of these."
            )
    return readers


def is_from_uproot(source: object) -> bool:
    if "uproot" not in sys.modules:
        return False
    from zgollum.events.readers.root import is_opened

    return is_opened(source)


def expand(pattern: str) -> list[Location]:
    """Return the files that a path, a glob, a folder or a URL names."""
    if re.match(r"[A-Za-z][\w+:]+://", pattern := pattern.removeprefix("file://")):
        return [*Remote(pattern).matches()]
    return [
        file for path in _matches(pattern) for file in (files_in(path) if path.is_dir() else [path])
    ]


def _matches(pattern: str) -> list[Path]:
    if not os.path.exists(pattern):
        pattern = os.path.expanduser(pattern)
    if os.path.exists(pattern):
        return [Path(pattern)]
    path = Path(pattern)
    # A folder that exists is meant literally, even if its name has brackets.
    folder = next((parent for parent in path.parents if os.path.isdir(parent)), Path())
    rest = str(path.relative_to(folder))
    if re.search(r"[*?\[]", rest):
        matches = set(glob.glob(rest, root_dir=folder, recursive=True))
        if not matches:
            raise DataError(f"No file matches {pattern}. Check the folder and the pattern.")
        return [folder / match for match in sorted(matches)]
    if os.path.isfile(pattern.rpartition(":")[0]):
        raise DataError(f"{pattern} does not exist. Give the tree as `tree`, not after a colon.")
    if folder != path.parent or not os.access(folder, os.R_OK):
        raise DataError(f"{pattern} does not exist: cannot open the folder {path.parent}.")
    others = sorted(os.listdir(folder))
    hint = suggest(path.name, others) if others else "Its folder is empty."
    raise DataError(f"{pattern} does not exist. {hint}")


def _refuse_repeat(path: Location, seen: dict[object, Location]) -> None:
    identity: object = path
    if isinstance(path, Path):
        if not path.is_file():
            raise DataError(f"{path} is a broken link, a pipe or a device. Give a regular file.")
        status = path.stat()
        # Some network file systems number no inodes.
        identity = (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
    if identity in seen:
        alias = f" (also as {seen[identity]})" if seen[identity] != path else ""
        raise DataError(
            f"{path} is given twice{alias}, so its events would count twice. List it once."
        )
    seen[identity] = path


def _marked_format(path: Location) -> str | None:
    try:
        with path.open("rb") as file:
            head = file.read(1 << 14)
    except OSError as error:
        raise DataError(f"{path} cannot be opened: {error.strerror}.") from error
    # The byte after the mark tells these from a CSV file whose first column is root_s or PAR1.
    if head.startswith(b"root\0"):
        return "ROOT"
    if head.startswith(b"PAR1\x15"):
        return "Parquet"
    # HDF5 may start with a user block, whose size is a power of two.
    if any(head.startswith(_HDF5_MARK, at) for at in (0, 512, 1024, 2048, 4096, 8192)):
        return "HDF5"
    if b"<LesHouchesEvents" in head[:200]:
        return "LHE"
    if head.startswith(b"version https://git-lfs"):
        raise DataError(f"{path} is a Git LFS pointer, not the data. Run `git lfs pull`.")
    return None


def _named_format(path: Location) -> str:
    name = Path(path.name.lower())
    suffix = name.suffix
    compressed = suffix in _COMPRESSED
    if compressed:
        suffix = name.with_suffix("").suffix
    kind = next((name for name, known in _SUFFIXES.items() if suffix in known), None)
    if kind == "LHE" and name.suffix in (suffix, ".gz") and path.stat().st_size:
        return kind
    if kind == "CSV" or (compressed and kind is None and suffix != ".tar"):
        return "CSV"
    if compressed:
        raise DataError(
            f"{path} is compressed, which only CSV and gzipped LHE files may be. Unpack it first."
        )
    if kind is None:
        raise DataError(
            f"{path} is not a ROOT, Parquet, HDF5 or LHE file. If it is a table in text, "
            "give it the suffix .csv or .tsv."
        )
    if path.stat().st_size == 0:
        raise DataError(f"{path} has 0 bytes, so it is not a {kind} file. Copy or write it again.")
    if kind == "ROOT":
        raise DataError(
            f"{path} does not start as a ROOT file does. It is damaged, or in another format "
            "and needs that format's suffix."
        )
    return kind


def _open_file(path: Location, tree: str | None) -> FileReader:
    kind = _marked_format(path) or _named_format(path)
    if kind == "ROOT":
        from zgollum.events.readers.root import RootReader

        return RootReader(path, tree)
    if kind == "Parquet":
        from zgollum.events.readers.parquet import ParquetReader

        return ParquetReader(path)
    if kind == "HDF5":
        from zgollum.events.readers.hdf5 import Hdf5Reader

        return Hdf5Reader(path, tree)
    if kind == "LHE":
        from zgollum.events.readers.lhe import LheReader

        return LheReader(path)
    from zgollum.events.readers.csv import CsvReader

    return CsvReader(path)
