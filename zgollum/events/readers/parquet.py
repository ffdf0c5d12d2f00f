"""Parquet files."""

from collections.abc import Iterator
from typing import Any

import pyarrow.parquet as pq

from zgollum.errors import DataError
from zgollum.events.readers.arrays import FieldPath, arrow_leaves, from_arrow, is_arrow_text
from zgollum.events.readers.base import Chunk, FileReader, spans

# With a buffer, Arrow streams the pages of a row group instead of loading all of them.
_BUFFER_BYTES = 1 << 20


def _leaves(file: Any) -> list[FieldPath]:
    return [path for field in file.schema_arrow for path in arrow_leaves(field.type, (field.name,))]


class ParquetReader(FileReader):
    """A Parquet file."""

    format_name = "Parquet"

    def _open(self, **options: Any) -> Any:
        return pq.ParquetFile(
            self.path,
            buffer_size=_BUFFER_BYTES,
            pre_buffer=False,
            page_checksum_verification=True,
            **options,
        )

    def _names(self) -> list[str]:
        with self._open() as file:
            return [".".join(path) for path in _leaves(file)]

    def _read(self, columns: list[str], size: int) -> Iterator[Chunk]:
        with self._open() as file:
            metadata, leaves = file.metadata, _leaves(file)
            positions = {name: self.columns.index(name) for name in columns}
            stored = [file.schema.column(index).path for index in positions.values()]
            # Text stays as codes and a few words until it is spelled out in one step.
            text = [f.name for f in file.schema_arrow if is_arrow_text(f.type) and f.name in stored]
        if not columns:
            yield from ((stop - start, {}) for start, stop in spans(metadata.num_rows, size))
            return
        paths = {name: leaves[index] for name, index in positions.items()}
        rows = 0
        with self._open(metadata=metadata, read_dictionary=text) as file:
            for batch in file.iter_batches(min(size, max(metadata.num_rows, 1)), columns=stored):
                rows += len(batch)
                yield len(batch), {n: from_arrow(batch[p[0]], p[1:]) for n, p in paths.items()}
        if rows != metadata.num_rows:
            raise DataError(self._failure(f"it gave {rows} of its {metadata.num_rows} rows"))
