"""The table of toys. While a study runs, it grows as small files beside its Parquet file."""

import contextlib
import json
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from zgollum._util.files import PathLike, atomic_path
from zgollum.errors import InputError
from zgollum.results.base import LEVELS
from zgollum.results.toys import STUDY_KEY, pack_rows

# A killed study loses no more than this.
_FLUSH_SECONDS = 2.0


def table_schema(
    true: Sequence[str],
    fitted: Sequence[str],
    pois: Sequence[str],
    key: dict[str, Any],
    *,
    total: bool,
    pool: bool,
    gaps: bool,
) -> pa.Schema:
    """Return the columns. `key` has all that a toy depends on, by the name that messages use."""
    kinds = ("", "total_") if total else ("",)
    names = ("low", "high", "gaps", "in_gap") if gaps else ("low", "high")
    ends = [f"{kind}{end}{level}" for kind in kinds for level in LEVELS for end in names]
    fields = [("toy", pa.int64()), ("converged", pa.bool_()), ("failure", pa.string())]
    fields.append(("events", pa.int64()))
    for name in true:
        columns = ["true", *(["value", "error"] if name in fitted else [])]
        columns += [*ends, "q_true", *(["pool_error"] if pool else [])] if name in pois else []
        fields += [(f"{name}.{column}", pa.float64()) for column in columns]
    return pa.schema(fields, {STUDY_KEY: json.dumps(key)})


class Store:
    """Finished toys, in any order. Without a path they stay in memory."""

    def __init__(self, path: PathLike | None, schema: pa.Schema) -> None:
        self.path, self._schema = None if path is None else Path(path).absolute(), schema
        self._rows: list[dict[str, Any]] = []
        self._tables: list[pa.Table] = []
        self._parts: list[Path] = []
        self._flushed = -np.inf
        self.done = np.zeros(0, np.int64)
        if self.path is not None:
            self._folder = self.path.with_name(f"{self.path.name}.parts")
            self._parts = sorted(self._folder.glob("*.parquet"))
            found = [self._read(file, ["toy"])["toy"].to_numpy() for file in self._files()]
            self.done = np.concatenate([self.done, *found])

    def add(self, rows: list[dict[str, Any]]) -> None:
        self._rows += rows
        if time.monotonic() - self._flushed > _FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        rows, self._rows, self._flushed = self._rows, [], time.monotonic()
        if not rows:
            return
        table = pa.Table.from_pylist(rows, self._schema)
        if self.path is None:
            self._tables.append(table)
        else:
            part = self._folder / f"{uuid.uuid4().hex}.parquet"
            _write(table, part)
            self._parts.append(part)

    def finish(self, count: int) -> pa.Table:
        """Write all toys to the one file, and return the first `count` of them."""
        self.flush()
        tables = self._tables or [self._read(file).combine_chunks() for file in self._files()]
        table = pa.concat_tables(tables).replace_schema_metadata(self._schema.metadata)
        # A study that was killed just after this step has some toys twice.
        table = table.take(np.unique(table["toy"].to_numpy(), return_index=True)[1])
        if self.path is not None and self._parts:
            _write(table, self.path)
            for part in [*self._parts, *self._folder.glob(".*.part")]:
                part.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                self._folder.rmdir()
        return table.slice(0, count)

    def _files(self) -> list[Path]:
        assert self.path is not None
        return [self.path, *self._parts] if self.path.exists() else self._parts

    def _read(self, file: Path, columns: list[str] | None = None) -> pa.Table:
        try:
            with pq.ParquetFile(file) as opened:
                stored = json.loads((opened.schema_arrow.metadata or {})[STUDY_KEY])
                table = opened.read(columns, use_threads=False)
        except (OSError, ValueError, KeyError, pa.ArrowException):
            raise InputError(
                f"{file} is not a toy study, or is damaged; remove it, or choose another output"
            ) from None
        wanted = json.loads(self._schema.metadata[STUDY_KEY])
        if changed := [name for name in wanted if stored.get(name) != wanted[name]]:
            raise InputError(
                f"{file if file == self.path else file.parent} holds toys that differ from this "
                f"study in: {', '.join(changed)}; remove it, or choose another output"
            )
        return table


def _write(table: pa.Table, path: Path) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(pack_rows(table))
