"""Opening a table in text, and finding its separator and its header."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TextIO

import pyarrow as pa

from zgollum._util.text import detect_encoding, printable
from zgollum.errors import DataError
from zgollum.events.readers.csv_values import BOOLEANS, MISSING, NUMBER_LIKE
from zgollum.events.readers.remote import Location

#: The separator of a table with one column: a character that no text holds.
NO_SEPARATOR = "\x1f"
_HEAD_LINES = 200


@dataclass(frozen=True)
class CsvLayout:
    """How a file is laid out. Unnamed columns, such as an index, have the name ""."""

    separator: str
    names: tuple[str, ...]
    header_line: int


@contextmanager
def open_text(path: Location, label: str) -> Iterator[TextIO]:
    """Yield a file's text as a stream, unpacked and decoded."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        mark = stream.peek(10)
        if mark.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=stream)
        elif re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", mark):
            stream = bz2.BZ2File(stream)
        elif mark.startswith(b"\xfd7zXZ"):
            stream = lzma.LZMAFile(stream)  # noqa: SIM115
        elif mark.startswith(b"\x28\xb5\x2f\xfd"):
            stream = io.BufferedReader(pa.CompressedInputStream(stream, "zstd"))
        elif mark.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            stream = _only_member(stack.enter_context(zipfile.ZipFile(stream)), label)
        head = stack.enter_context(stream).peek(1024)[:1024]
        encoding = detect_encoding(head)
        if "utf-8" in encoding and re.search(rb"[\x00-\x08]", head):
            raise DataError(
                f"{label} holds binary data (such as zero bytes), so it is damaged or not a table "
                "in text. Check its format and suffix."
            )
        errors = "surrogateescape" if "utf-8" in encoding else "strict"
        yield stack.enter_context(io.TextIOWrapper(stream, encoding, errors))


def _only_member(archive: zipfile.ZipFile, label: str) -> Any:
    names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise DataError(f"{label} is a spreadsheet. Save it as CSV.")
    if len(names) != 1:
        raise DataError(f"{label} holds {len(names)} files, not one. Unpack it and name them.")
    return archive.open(names[0])


def split(lines: list[str], separator: str, *, strict: bool = False) -> Any:
    """Return a reader of the cells of each record."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip(" \n") + "\n" for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_layout(stream: TextIO, label: str) -> CsvLayout:
    """Work out the layout from the first lines."""
    lines = [printable(line).lstrip("\ufeff") for line in islice(stream, _HEAD_LINES)]
    separators = "\t;,|" + NO_SEPARATOR + " "
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)):
        separators, lines[0] = declared[1], "\n"
    if not any(line.strip(' \t\n,;"') for line in lines):
        if stream.read(1 << 20).strip():
            raise DataError(f"{label} starts with over {_HEAD_LINES} blank lines. Remove them.")
        return CsvLayout(",", (), len(lines))
    trials = [_try(lines, separator) for separator in separators]
    _, layout = max(trials, key=lambda trial: (trial[0], -trial[1].header_line))
    named = [name for name in layout.names if name]
    if all(_is_value(name) for name in named):
        raise DataError(
            f"{label}, line {layout.header_line}: expected column names and found "
            f"{lines[layout.header_line - 1].strip()[:60]!r}. Columns go by name, so add a header."
        )
    return layout


def _is_value(cell: str) -> bool:
    return cell.lower() in BOOLEANS or cell in MISSING or bool(re.fullmatch(NUMBER_LIKE, cell))


def _try(lines: list[str], separator: str) -> tuple[float, CsvLayout]:
    """Return the layout that a separator gives, and a score for how well the rows fit it."""
    reader = split(lines, separator)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        rows = []
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if not rows:
        return -1, CsvLayout(separator, (), 0)
    index = _header_index([cells for _, cells in rows], separator)
    line, names = rows[index][0], _uncommented(rows[index][1], separator)
    body = [cells for _, cells in rows[index + 1 :] if not cells[0].startswith("# ")]
    # A separator at the end of only the header, or of only the rows, adds no column.
    if body and not any(names[len(body[0]) :]) and not any(body[0][len(names) :]):
        names = (names + [""] * len(body[0]))[: len(body[0])]
    if separator == NO_SEPARATOR:
        fits = [_is_value(c[0]) or not re.search(r"[\s,;|]", c[0]) for c in body]
        plausible = not re.search("[\t,;|]", names[0])
    else:
        fits = [len(cells) == len(names) for cells in body]
        plausible = len(names) > 1
        if separator == " " and re.search("[,;|]", "".join(names)):
            plausible = False
    share = sum(fits) / len(fits) if fits else 0.5
    # Names that hold another separator suggest that this one is wrong.
    clean = sum(not re.search("[\t,;]", name) for name in names) / len(names)
    score = (1 + share) * (1 + clean) if plausible else 0
    return score, CsvLayout(separator, tuple(names), line)


def _uncommented(cells: list[str], separator: str) -> list[str]:
    """Remove the # that numpy.savetxt puts before the header."""
    if separator == " " and cells[0] == "#":
        return cells[1:] or [""]
    return [cells[0].removeprefix("#").strip(), *cells[1:]]


def _header_index(rows: list[list[str]], separator: str) -> int:
    """Among the rows above the first event, find the one that looks most like column names."""
    widths = sorted(len(cells) for cells in rows[len(rows) // 2 :])
    width = widths[len(widths) // 2]
    best, best_score = 0, None
    for index, row in enumerate(rows):
        cells = _uncommented(row, separator)
        filled = [cell for cell in cells if cell]
        words = [cell for cell in filled if not _is_value(cell)]
        has_values = len(words) < len(filled) and not row[0].startswith("# ")
        # A title such as "Luminosity,138" has a value too, but comes before any good header.
        if has_values and (not words or (best_score and best_score[0])):
            break
        score = (
            len(cells) >= width - 1 and 2 * len(words) > width and not has_values,
            len(cells) == width,
            sum(not _is_value(cell) for cell in cells[1:]),
            len({word for word in words if re.fullmatch(r"[^\W\d][\w.]*", word)}),
        )
        if best_score is None or score > best_score:
            best, best_score = index, score
        elif has_values and len(cells) == width and len(rows[best]) == width and best_score[2]:
            break
    return best
