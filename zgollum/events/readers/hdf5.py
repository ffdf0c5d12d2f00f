"""HDF5 files: groups of 1-d datasets, compound datasets and 2-d datasets with named columns."""

import importlib
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import h5py
import numpy as np

from zgollum._util.names import suggest
from zgollum.errors import DataError
from zgollum.events.readers import gollum_layout
from zgollum.events.readers.arrays import from_numpy, numpy_leaves
from zgollum.events.readers.base import Batch, FileReader, Part, common_length, spans
from zgollum.events.readers.remote import Remote

_NAME_ATTRIBUTES = ("columns", "column_names", "names", "feature_names", "features", "fields")


class _Column(NamedTuple):
    name: str
    dataset: Any
    #: Takes the column out of some rows of the dataset.
    pick: Callable[[np.ndarray], np.ndarray]
    #: The top-level member that holds it, if the dataset is compound.
    member: str | None = None


class Hdf5Reader(FileReader):
    """One group or dataset of an HDF5 file."""

    format_name = "HDF5"

    @contextmanager
    def _open(self) -> Iterator[list[_Column]]:
        # h5py would hold its lock while it waits for fsspec's thread, which can need that lock too.
        source = self.path.local() if isinstance(self.path, Remote) else self.path
        with h5py.File(source, "r") as file:
            node = self._choose(file)
            if isinstance(node, h5py.Group):
                yield list(self._group_columns(node))
            else:
                yield self._dataset_columns(node)

    def _failure(self, cause: str) -> str:
        if re.search("unable to lock|already open for write", cause):
            return (
                f"{self.label} is locked. Close it in the program that writes it; on a file "
                "system without locks, set HDF5_USE_FILE_LOCKING=FALSE."
            )
        return super()._failure(cause)

    def _require_filters(self, dataset: Any) -> None:
        settings = dataset.id.get_create_plist()
        for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                with suppress(ImportError):
                    importlib.import_module("hdf5plugin")
            if not h5py.h5z.filter_avail(code):
                raise DataError(
                    f"The dataset {dataset.name} of {self.label} is compressed with the filter "
                    f"{code} {name.decode(errors='replace')[:20]}, which needs a plugin: "
                    "pip install hdf5plugin."
                )

    def _choose(self, file: Any) -> Any:
        if self.tree is not None and self.tree in file:
            self._refuse_pandas(file[self.tree])
            return file[self.tree]
        datasets: list[Any] = []
        file.visititems(lambda _, node: datasets.append(node) if _is_array(node) else None)
        tables = {}
        for dataset in datasets:
            node = dataset if _is_table(dataset) else dataset.parent
            tables[node.name.lstrip("/") or "/"] = node
        if self.tree is not None:
            raise DataError(
                f"{self.label} has no group or dataset {self.tree!r}. {suggest(self.tree, tables)}"
            )
        for node in tables.values():
            self._refuse_pandas(node)
        if len(tables) > 1:
            raise DataError(
                f"{self.label} holds several tables: {', '.join(tables)}. Choose one with `tree`."
            )
        if not tables:
            raise DataError(f"{self.label} holds no dataset. Write it again, or leave it out.")
        return tables.popitem()[1]

    def _refuse_pandas(self, node: Any) -> None:
        # Reading these needs PyTables, and runs any pickle that they hold.
        if "pandas_type" in node.attrs or "pandas_type" in node.parent.attrs:
            raise DataError(
                f"{self.label} is a pandas HDFStore, which zgollum does not read. Convert it "
                "with pandas.read_hdf(path).to_parquet(new_path)."
            )

    def _group_columns(self, group: Any) -> Iterator[_Column]:
        datasets = {name: node for name, node in group.items() if _is_array(node)}
        if not datasets:
            raise DataError(
                f"The group {group.name} of {self.label} holds no dataset. "
                f"Set `tree` to one of its members: {', '.join(group) or 'it has none'}."
            )
        for name, dataset in datasets.items():
            if not _is_table(dataset):
                yield _Column(name, dataset, np.asarray)
            elif len(datasets) == 1:
                yield from self._dataset_columns(dataset)
            elif dataset.dtype.names or _attribute_names(dataset):
                for column in self._dataset_columns(dataset):
                    yield column._replace(name=f"{name}.{column.name}")
            else:
                yield _Column(name, dataset, partial(self._refuse_unnamed, dataset))

    def _dataset_columns(self, dataset: Any) -> list[_Column]:
        if dataset.dtype.names:
            return [
                _Column(".".join(path), dataset, partial(_member, path), path[0])
                for path in numpy_leaves(dataset.dtype)
            ]
        if dataset.ndim == 1:
            return [_Column(dataset.name.rpartition("/")[2], dataset, np.asarray)]
        names = _attribute_names(dataset)
        if names and len(names) != dataset.shape[1]:
            raise DataError(
                f"The dataset {dataset.name} of {self.label} has {dataset.shape[1]} columns and "
                f"{len(names)} names. Store one row for each event and one name for each column."
            )
        if names:
            return [_Column(n, dataset, itemgetter(np.s_[:, i])) for i, n in enumerate(names)]
        self._require_filters(dataset)
        if not (
            dataset.name == f"/{gollum_layout.DATASET}"
            and dataset.shape[1:] == (gollum_layout.WIDTH,)
            and dataset.dtype.kind == "f"
            and gollum_layout.matches(dataset[:1000])
        ):
            self._refuse_unnamed(dataset)
        return [
            _Column(name, dataset, partial(self._gollum_column, dataset, name))
            for name in gollum_layout.POSITIONS
        ]

    def _gollum_column(self, dataset: Any, name: str, rows: np.ndarray) -> np.ndarray:
        is_label = gollum_layout.POSITIONS[name] == gollum_layout.WIDTH - 1
        if is_label and not gollum_layout.matches(rows):
            self._refuse_unnamed(dataset)
        return gollum_layout.column(rows, name)

    def _refuse_unnamed(self, dataset: Any, _rows: object = None) -> np.ndarray:
        raise DataError(
            f"The dataset {dataset.name} of {self.label} has shape {dataset.shape} and no column "
            "names. Columns go by name: store them as dataset.attrs['columns'] = ['pt', ...]."
        )

    def _names(self) -> list[str]:
        with self._open() as columns:
            return [column.name for column in columns]

    def _is_empty(self) -> bool:
        with self._open() as columns:
            return not any(len(column.dataset) for column in columns)

    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        with self._open() as everything:
            wanted = [column for column in everything if column.name in columns]
            # A group may keep metadata beside its events, so only the columns in use must agree.
            rows = common_length(self.label, {c.name: len(c.dataset) for c in wanted or everything})
            views = {}
            for dataset in {column.dataset for column in wanted}:
                self._require_filters(dataset)
                members = {c.member for c in wanted if c.member and c.dataset == dataset}
                views[dataset] = dataset.fields(sorted(members)) if members else dataset
            for start, stop in spans(rows, size, part):
                blocks = {dataset: view[start:stop] for dataset, view in views.items()}
                picked = {c.name: c.pick(blocks[c.dataset]) for c in wanted}
                yield Batch(start, stop - start, {n: from_numpy(picked[n].copy()) for n in columns})


def _is_array(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(node.shape)


def _is_table(dataset: Any) -> bool:
    return dataset.ndim > 1 or bool(dataset.dtype.names)


def _member(path: tuple[str, ...], rows: np.ndarray) -> np.ndarray:
    for name in path:
        rows = rows[name]
    return rows


def _attribute_names(dataset: Any) -> list[str]:
    """Return the column names of a 2-d dataset: a list, or one text of JSON or with commas."""
    if dataset.ndim < 2:
        return []
    key = next((key for key in _NAME_ATTRIBUTES if key in dataset.attrs), None)
    if key is None:
        return []
    value = dataset.attrs[key]
    items = [item.decode() if isinstance(item, bytes) else item for item in np.ravel(value)]
    if not all(isinstance(item, str) for item in items):
        return []
    if np.ndim(value) == 0:
        items = json.loads(items[0]) if items[0].startswith("[") else items[0].split(",")
    return [str(item).strip() for item in items]
