"""CSV and TSV files, plain or compressed."""

import csv
import io
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from zgollum._util.text import printable
from zgollum.errors import DataError
from zgollum.events.readers import csv_values
from zgollum.events.readers.base import FEW_PARTS, Batch, FileReader, Part, spans
from zgollum.events.readers.csv_layout import CsvLayout, find_layout, open_text, split

_BLOCK_CHARACTERS = 1 << 21
_TOTAL = re.compile(r'[\s,;|"]*((?:grand |sub)?totals?|sum|summe|mean|average):?"?\s*[,;|\t]', re.I)


class _Block(NamedTuple):
    """The trimmed cells of some columns, and the line of each row."""

    lines: Any
    cells: list[Any]


class CsvReader(FileReader):
    """A table in text."""

    format_name = "CSV"

    @cached_property
    def _layout(self) -> CsvLayout:
        with open_text(self.path, self.label) as stream:
            return find_layout(stream, self.label)

    def _names(self) -> list[str]:
        return [name for name in self._layout.names if name]

    def _has_columns(self, wanted: list[str]) -> bool:
        garbled = [name for name in self.columns if "\ufffd" in name]
        if garbled and any(not n.isascii() and n not in self.columns for n in wanted):
            raise self._error(
                self._layout.header_line,
                f"the name {garbled[0]!r} is in an unknown code page. Save the file as UTF-8.",
            )
        stored = list(map(self._spelling, wanted))
        for name, own in zip(wanted, stored, strict=True):
            if stored.count(own) > 1 and name != own:
                raise DataError(
                    f"{self.label} has no column {name!r}, and {own!r} is in use under another "
                    "name. Spell the two alike, or add the column."
                )
        return super()._has_columns(stored)

    def has(self, column: str) -> bool:
        return super().has(self._spelling(column))

    def _spelling(self, name: str) -> str:
        """Return the header's name, if only one differs from this by its letter case."""
        alike = [own for own in self.columns if own.casefold() == name.casefold()]
        return alike[0] if len(alike) == 1 else name

    def _error(self, line: int, message: str) -> DataError:
        return DataError(f"{self.label}, line {line}: {message}")

    def most_parts(self) -> int:
        return FEW_PARTS

    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        # The number of rows shows only at the end, so the parts take turns.
        index, count = part
        for number, (rows, arrays) in enumerate(self._converted(columns, size)):
            if number % count == index:
                yield Batch(number * size, rows, arrays)

    def _converted(self, columns: list[str], size: int) -> Iterator[tuple[int, dict[str, Any]]]:
        positions = [self._layout.names.index(self._spelling(name)) for name in columns]
        kinds, mark = self._survey(positions)
        rows = 0
        held: dict[str, list[np.ndarray]] = {name: [] for name in columns}
        for block in self._blocks(positions):
            for name, kind, cells in zip(columns, kinds, block.cells, strict=True):
                try:
                    held[name].append(csv_values.convert(cells, kind, mark))
                except csv_values.CellError as error:
                    value = cells[error.row].as_py()[:60]
                    raise self._error(
                        block.lines[error.row], f"{value!r} in column {name!r} {error.reason}"
                    ) from None
            rows += len(block.lines)
            if rows >= size:
                joined = {name: np.concatenate(parts) for name, parts in held.items()}
                whole, rows = rows - rows % size, rows % size
                for start, stop in spans(whole, size):
                    yield size, {name: array[start:stop] for name, array in joined.items()}
                held = {name: [array[whole:]] if rows else [] for name, array in joined.items()}
        if rows:
            yield rows, {name: np.concatenate(parts) for name, parts in held.items()}

    def _survey(self, positions: list[int]) -> tuple[list[csv_values.Kind], str | None]:
        """Read until each column's kind and the decimal mark show: usually one block."""
        kinds: dict[int, csv_values.Kind | None] = dict.fromkeys(positions)
        mark = None
        for block in self._blocks(list(range(len(self._layout.names)))) if positions else ():
            kinds = {at: k or csv_values.find_kind(block.cells[at]) for at, k in kinds.items()}
            mark = mark or csv_values.find_decimal_mark(block.cells)
            # Semicolons are the sign of a locale in which 1.234 may be over a thousand.
            if mark is None and self._layout.separator != ";":
                mark = "."
            if mark and all(kinds.values()):
                break
        return [kind or "number" for kind in kinds.values()], mark

    def _blocks(self, positions: list[int]) -> Iterator[_Block]:
        line = self._layout.header_line + 1
        totals: list[tuple[int, str]] = []
        with open_text(self.path, self.label) as stream:
            for _ in range(line - 1):
                stream.readline()
            while lines := stream.readlines(_BLOCK_CHARACTERS):
                # Do not end a block inside a quoted cell.
                quotes = "".join(lines).count('"')
                for _ in range(10_000):
                    if quotes % 2 == 0 or not (more := stream.readline()):
                        break
                    lines.append(more)
                    quotes += more.count('"')
                # DOS programs end a file with this character.
                lines[-1] = lines[-1].removesuffix("\x1a")
                block = self._parse_fast(lines, line, positions)
                block = block or self._parse_carefully(lines, line, positions)
                if len(block.lines):
                    last = [(at, _TOTAL.match(lines[at - line])) for at in block.lines[-2:]]
                    totals = [(at, found[1]) for at, found in last if found]
                    yield block
                line += len(lines)
        if totals:
            raise self._error(
                totals[0][0], f"the row {totals[0][1]!r} is a summary, not an event. Remove it."
            )

    def _parse_fast(self, lines: list[str], first: int, positions: list[int]) -> _Block | None:
        """Parse with Arrow, or return None unless every line is plainly one event."""
        separator, text = self._layout.separator, "".join(lines)
        framed = "\n" + text.removesuffix("\n") + "\n"
        no_event = re.search(f'\n(?:[ \t"\xa0{re.escape(separator)}]*\n|#)', framed)
        loose_quotes = '"' in text and (' "' in text or text.count('"') % 2)
        if separator == " " or no_event or loose_quotes:
            return None
        names = [str(position) for position in range(len(self._layout.names))]
        chosen = [names[position] for position in positions] or names[:1]
        try:
            table = pyarrow.csv.read_csv(
                io.BytesIO((text if text.isascii() else printable(text)).encode()),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=4 * len(text) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=separator),
                pyarrow.csv.ConvertOptions(
                    include_columns=chosen, column_types=dict.fromkeys(chosen, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != len(lines):
            return None
        cells = [pc.utf8_trim_whitespace(table[str(at)].combine_chunks()) for at in positions]
        return _Block(range(first, first + len(lines)), cells)

    def _parse_carefully(self, lines: list[str], first: int, positions: list[int]) -> _Block:
        """Parse row by row, passing over blank rows and comments, and naming any bad line."""
        width = len(self._layout.names)
        # Spaces after a closing quote are harmless, but a strict reader refuses them.
        padding = re.compile(f'" +(?={re.escape(self._layout.separator)}|$)')
        lines = [padding.sub('"', printable(text)) for text in lines]
        reader = split(lines, self._layout.separator, strict=True)
        starts, rows, line = [], [], first
        try:
            for cells in reader:
                text = lines[line - first].strip()
                # A lone "" is how a table of one column holds a missing value.
                filled = "".join(cells).strip() or (width == 1 and text == '""')
                if filled and not (text.startswith("#") and len(cells) != width):
                    if len(cells) != width:
                        raise self._error(
                            line,
                            f"{text[:60]!r} has {len(cells)} values and the header has {width}. "
                            "Complete or remove the row, quote values that hold the separator, "
                            "and give every column a name.",
                        )
                    if re.match(r"#[-+.\d\s]", text):
                        raise self._error(
                            line,
                            f"{text[:60]!r} may be a comment or an event. "
                            "Remove the row, or put its first value in quotes.",
                        )
                    starts.append(line)
                    rows.append([cells[position].strip() for position in positions])
                line = first + reader.line_num
        except csv.Error as error:
            text = lines[line - first].strip()[:60]
            raise self._error(
                line, f"{text!r} cannot be split into cells ({error}). Check its quotes."
            ) from None
        return _Block(starts, [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)])
