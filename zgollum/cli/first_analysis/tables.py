"""Which files belong together, and which of their trees hold events."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from zgollum._util.text import is_undecoded
from zgollum.errors import DataError
from zgollum.events.frame import Frame
from zgollum.events.readers import Reader, open_sources
from zgollum.events.readers.csv import CsvReader
from zgollum.events.readers.sources import expand
from zgollum.language.definitions import Definitions
from zgollum.language.expression import Node

SAMPLED_EVENTS = 50_000
_SUFFIX = re.compile(
    r"(\.(pool|root(\.\d+)?|parq(uet)?|pq|h5|hdf5?|he5|lhef?|[ct]sv|tab|txt|dat"
    r"|gz|bz2|xz|zip|zstd?))+$",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"(.*?)(?:^|[-_.]+)(?:part|chunk|file|job|batch)?[-_]?(\d+)")
# Such a name tells nothing of the process, so its folder's is taken.
_ANONYMOUS = re.compile(r"|tree|out(put)?|nano(aod)?|events|unweighted_events|[0-9a-f-]{32,}", re.I)
_EVENT_TREES = ("Events", "CollectionTree", "Delphes", "nominal", "reco", "events")
_BOOKKEEPING = re.compile(
    "(.*/)?(runs|lumi.*|meta.*|pool.*|parametersets|sum.*weights?|truth|particlelevel|cutflow)",
    re.I,
)
_VARIED = re.compile(r"(_|\d)(up|down|dn|varied)$|[a-z](Up|Down)$")


@dataclass(frozen=True, eq=False)
class Table:
    """The same tree of some files."""

    name: str
    files: list[str]
    tree: str | None
    # Those that are left out, though they may hold events.
    other_trees: list[str]

    @cached_property
    def readers(self) -> list[Reader]:
        """Those that have events. The others need no columns."""
        return [own for own in open_sources(self.files, tree=self.tree) if not own.empty]

    @cached_property
    def columns(self) -> list[str]:
        """Those that every file has, once."""
        counts = [Counter(reader.columns) for reader in self.readers]
        return [name for name in counts[0] if all(own[name] == 1 for own in counts)]

    def first_events(self, columns: Sequence[str]) -> Frame:
        """Return the first events, with those of the columns that can be read."""
        reader = self.readers[0]
        try:
            _, rows, arrays = next(reader.chunks(columns, SAMPLED_EVENTS))
        except DataError:
            # Other formats may hold objects that are no columns. In text, a bad cell is a fault.
            if isinstance(reader, CsvReader):
                raise
            arrays = {}
            for name in columns:
                with suppress(DataError, StopIteration):
                    arrays |= next(reader.chunks([name], SAMPLED_EVENTS)).arrays
            if not arrays:
                raise
            # A group in HDF5 may keep shorter arrays of metadata beside its events.
            rows = max(map(len, arrays.values()))
            arrays = {name: array for name, array in arrays.items() if len(array) == rows}
        return Frame(arrays, np.arange(rows, dtype=np.uint64), reader.label)


def graph(expression: str) -> Node:
    return Definitions({}).resolve(expression)


def tables(sources: Sequence[str], tree: str | None) -> list[Table]:
    """Return a table for each run of numbered files, and for each tree of events in it."""
    # It refuses a file that is missing, of no known format, or given twice.
    open_sources(list(sources))
    paths = [
        str(path)
        for source in sources
        for path in ([source] if os.path.isdir(source) else expand(source))
    ]
    for path in filter(is_undecoded, paths):
        raise DataError(f"the name of {path!a} is not UTF-8, so YAML cannot hold it; rename it")
    found = []
    for name, files in _runs(paths):
        every = _trees(open_sources(files)[0])
        chosen = [tree] if tree else _with_events(every)
        others = [own for own in every if own not in chosen and not _BOOKKEEPING.fullmatch(own)]
        found += [Table(own if len(chosen) > 1 else name, files, own, others) for own in chosen]
        found += [] if chosen else [Table(name, files, None, [])]
    return found


def _runs(paths: list[str]) -> list[tuple[str, list[str]]]:
    """Join files such as top_1 and top_2, but not mass points or years such as 500 and 2018."""
    groups: dict[tuple[Path, str, str], list[tuple[str, str, int]]] = defaultdict(list)
    for path in paths:
        whole = Path(path.partition("?")[0] if "://" in path else path).absolute()
        stem = _SUFFIX.sub("", whole.name)
        base, number = m.groups() if (m := _NUMBERED.fullmatch(stem)) else (stem, 0)
        base = "" if _ANONYMOUS.fullmatch(base) else base
        kind = whole.name.removeprefix(stem)
        groups[whole.parent, base, kind].append((path, stem, int(number)))
    runs = []
    for (folder, base, _), members in groups.items():
        numbers = [number for _, _, number in members]
        if not base or max(numbers) <= 3 * len(members):
            runs.append((folder.name, base, [path for path, _, _ in members]))
        else:
            runs += [(folder.name, stem, [path]) for path, stem, _ in members]
    names = Counter(name for _, name, _ in runs)
    return [
        (name if name and names[name] == 1 else f"{folder}_{name}", files)
        for folder, name, files in runs
    ]


def _trees(reader: Reader) -> list[str]:
    """List the trees of a ROOT file, or the tables of an HDF5 file that has several."""
    try:
        # A file with one table needs no name for it.
        reader.columns  # noqa: B018
    except DataError as error:
        listed = re.search(r"holds several (?:trees|tables): (.*)\. Choose one", str(error))
        if not listed:
            raise
        return listed[1].split(", ")
    return []


def _with_events(trees: list[str]) -> list[str]:
    for usual in _EVENT_TREES:
        if found := [tree for tree in trees if tree.rpartition("/")[2] == usual]:
            return found
    plain = [tree for tree in trees if not _BOOKKEEPING.fullmatch(tree)]
    return [tree for tree in plain if not _VARIED.search(tree)] or plain or trees
