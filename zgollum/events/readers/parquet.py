"""Parquet files."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from zgollum.errors import DataError
from zgollum.events.readers.arrays import FieldPath, arrow_leaves, from_arrow, is_arrow_text
from zgollum.events.readers.base import FEW_PARTS, Batch, FileReader, Part, spans
from zgollum.events.readers.remote import Remote

# With a buffer, Arrow streams the pages of a row group instead of loading all of them.
_BUFFER_BYTES = 1 << 20


def _leaves(file: Any) -> list[FieldPath]:
    return [path for field in file.schema_arrow for path in arrow_leaves(field.type, (field.name,))]


class ParquetReader(FileReader):
    """A Parquet file."""

    format_name = "Parquet"

    def _open(self, **options: Any) -> Any:
        return pq.ParquetFile(
            self.path.open("rb") if isinstance(self.path, Remote) else self.path,
            buffer_size=_BUFFER_BYTES if isinstance(self.path, Remote) else _BUFFER_BYTES // 16,
            pre_buffer=False,
            page_checksum_verification=True,
            **options,
        )

    def _names(self) -> list[str]:
        with self._open() as file:
            return [".".join(path) for path in _leaves(file)]

    def most_parts(self) -> int:
        with self._explained(), self._open() as file:
            return max(FEW_PARTS, int(file.num_row_groups))

    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        with self._open() as file:
            metadata, leaves = file.metadata, _leaves(file)
            positions = {name: self.columns.index(name) for name in columns}
            stored = [file.schema.column(index).path for index in positions.values()]
            # Text stays as codes and a few words until it is spelled out in one step.
            text = [f.name for f in file.schema_arrow if is_arrow_text(f.type) and f.name in stored]
        wanted = spans(metadata.num_rows, size, part)
        if not columns or not wanted:
            yield from (Batch(start, stop - start, {}) for start, stop in wanted)
            return
        paths = {name: leaves[index] for name, index in positions.items()}
        low, high = wanted[0][0], wanted[-1][1]
        sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        ends = np.cumsum([0, *sizes]).tolist()
        groups = [
            group for group in range(len(sizes)) if ends[group] < high and ends[group + 1] > low
        ]
        row = ends[groups[0]] if groups else 0
        with self._open(metadata=metadata, read_dictionary=text) as file:
            for read in file.iter_batches(min(size, metadata.num_rows), groups, stored):
                start, stop = max(row, low), min(row + len(read), high)
                if start < stop:
                    own = read.slice(start - row, stop - start)
                    arrays = {
                        name: from_arrow(own[path[0]], path[1:]) for name, path in paths.items()
                    }
                    yield Batch(start, len(own), arrays)
                if (row := row + len(read)) >= high:
                    break
        if row < high or ends[-1] != metadata.num_rows:
            raise DataError(self._failure(f"it gave {row} of its {metadata.num_rows} rows"))
