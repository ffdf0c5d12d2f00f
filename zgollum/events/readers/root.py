"""ROOT files, with TTrees or RNTuples."""

import copy
import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
import uproot
from uproot.behaviors.RNTuple import RNTuple

from zgollum._util.names import suggest
from zgollum.errors import DataError
from zgollum.events.readers.arrays import Array, from_awkward
from zgollum.events.readers.base import Batch, FileReader, Part, Reader, spans
from zgollum.events.readers.memory import MemoryReader
from zgollum.events.readers.views import Renamed

_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")

#: A column's name, its branch or field, and the member of that branch if it has a leaf list.
_Leaf = tuple[str, Any, str | None]


def is_opened(source: object) -> bool:
    return isinstance(source, uproot.TTree | RNTuple | uproot.ReadOnlyDirectory)


class TreeReader(Reader):
    """One tree of a ROOT file, wherever that is."""

    tree: str | None

    @abstractmethod
    def _file(self) -> AbstractContextManager[Any]:
        """Open the file."""

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with self._file() as file:
            # Without a cycle number, uproot takes the newest.
            yield file[self._tree_name(file)]

    def at(self, tree: str) -> "TreeReader":
        """Return another tree of the same file."""
        other = copy.copy(self)
        vars(other).update(tree=tree, _given=None)
        for known in ("columns", "empty", "rows"):
            vars(other).pop(known, None)
        return other

    def beside(self, columns: Sequence[str]) -> Reader | None:
        with self._explained(), self._file() as file:
            classes = file.classnames(cycle=False)
            if columns and all(classes.get(name, "").startswith("TH1") for name in columns):
                bins = {name: file[name].values()[None].astype(float) for name in columns}
                return MemoryReader(bins, self.label)
        for tree in (name for name, kind in classes.items() if kind in _TREE_CLASSES):
            if columns and all(name.startswith(f"{tree}.") for name in columns):
                return Renamed(self.at(tree), f"{tree}.")
        return None

    def _tree_name(self, file: Any) -> str:
        classes = file.classnames(cycle=False)
        trees = [name for name, kind in classes.items() if kind in _TREE_CLASSES]
        histograms = [n for n, kind in classes.items() if kind.startswith(("TH", "TProfile"))]
        if histograms and not trees:
            raise DataError(
                f"{self.label} holds histograms ({', '.join(histograms[:3])}), and no tree of "
                "events. To fit them, name them under the key histograms of a binned region."
            )
        if not trees:
            raise DataError(
                f"{self.label} holds no TTree or RNTuple. If the job that wrote it did not "
                "finish, run it again; otherwise leave the file out."
            )
        if self.tree is None:
            if len(trees) > 1:
                raise DataError(
                    f"{self.label} holds several trees: {', '.join(trees)}. Choose one with `tree`."
                )
            return trees[0]
        name = self.tree.strip("/")
        if name not in trees:
            raise DataError(f"{self.label} has no tree {self.tree!r}. {suggest(name, trees)}")
        return name

    def _names(self) -> list[str]:
        with self._open() as tree:
            return [name for name, _, _ in _leaves(tree)]

    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        with self._open() as tree:
            wanted = spans(int(tree.num_entries), size, part)
            leaves = {leaf[0]: leaf for leaf in _leaves(tree)} if columns else {}
            streams = {
                name: _stream(
                    partial(self._block, leaves[name]), _edges(tree, leaves[name][1]), wanted
                )
                for name in columns
            }
            for start, stop in wanted:
                yield Batch(
                    start, stop - start, {name: next(stream) for name, stream in streams.items()}
                )

    def _block(self, leaf: _Leaf, start: int, stop: int) -> Array:
        name, source, member = leaf
        try:
            array = source.array(entry_start=start, entry_stop=stop, library="ak")
            return from_awkward(array if member is None else array[member])
        except (
            TypeError,
            uproot.interpretation.identify.UnknownInterpretation,
            uproot.interpretation.objects.CannotBeAwkward,
        ) as error:
            raise DataError(
                f"Column {name!r} of {self.label} has type {source.typename}, which cannot be "
                "read as numbers or text. Write the values that you need to branches of their own."
            ) from error


class RootReader(FileReader, TreeReader):
    format_name = "ROOT"

    @contextmanager
    def _file(self) -> Iterator[Any]:
        # Given an open file, uproot cannot take a colon in its name for a URL or an object path.
        with self.path.open("rb") as raw, uproot.open(raw, array_cache=None) as file:
            size, written = self.path.stat().st_size, file.file.fEND
            if size < written:
                raise DataError(self._failure(f"it has {size} of its {written} bytes"))
            yield file


class OpenedReader(TreeReader):
    """A tree, or a file, that the user has opened with uproot."""

    def __init__(self, source: Any, tree: str | None) -> None:
        whole = isinstance(source, uproot.ReadOnlyDirectory)
        self._source, self._given, self.tree = source, None if whole else source, tree
        path = source.file.file_path
        where = f" of {path}" if isinstance(path, str) else ""
        self.label = f"the open {'file' if whole else 'tree'}{where}"

    def _file(self) -> AbstractContextManager[Any]:
        whole = isinstance(self._source, uproot.ReadOnlyDirectory)
        return nullcontext(self._source if whole else self._source.file.root_directory)

    def _open(self) -> Any:
        return super()._open() if self._given is None else nullcontext(self._given)

    def _failure(self, cause: str) -> str:
        return f"Cannot read {self.label}: {cause}. If its file is closed, give the path instead."


def _leaves(tree: Any) -> Iterator[_Leaf]:
    return _branches(tree, "") if isinstance(tree, uproot.TTree) else _fields(tree)


def _branches(parent: Any, prefix: str) -> Iterator[_Leaf]:
    for branch in parent.branches:
        name = re.sub(r"\[.*\]", "", branch.name).rstrip(".")
        # Members of a split object carry their parent's name in some files and not in others.
        if prefix and not name.startswith(prefix):
            inner = prefix.split(".")[-2] + "."
            name = prefix + name.removeprefix(inner)
        leaf_list = branch.member("fLeaves")
        if branch.branches:
            yield from _branches(branch, f"{name}.")
        elif len(leaf_list) > 1:
            for leaf in leaf_list:
                yield f"{name}.{leaf.member('fName')}", branch, leaf.member("fName")
        else:
            yield name, branch, None


def _fields(ntuple: Any) -> Iterator[_Leaf]:
    # Walking down through `fields` takes seconds on NanoAOD, since each step scans every field.
    fields = {field.path: field for field in ntuple.all_fields if field.path}
    parents = {path.rpartition(".")[0] for path in fields}
    for path, field in fields.items():
        # ROOT's importer shows each member of an unnamed collection under its old name too.
        projected = path.startswith("_collection") and field.name in fields
        if path not in parents and not projected:
            yield path, field, None


def _edges(tree: Any, source: Any) -> Sequence[int]:
    """Return the entries at which a column's baskets or clusters end."""
    if isinstance(tree, uproot.TTree):
        return source.entry_offsets
    return [c.num_first_entry + c.num_entries for c in tree.cluster_summaries]


def _stream(
    read: Callable[[int, int], Array], edges: Sequence[int], wanted: list[tuple[int, int]]
) -> Iterator[Array]:
    """Yield a column's chunks. Reads run to a basket's end, so none is unpacked many times."""
    ends = np.append(np.minimum(edges, wanted[-1][1]), wanted[-1][1])
    block: Array = None
    first = last = 0
    for start, stop in wanted:
        if stop > last:
            first, last = start, int(ends[np.searchsorted(ends, stop)])
            block = read(first, last)
        yield block[start - first : stop - first]
