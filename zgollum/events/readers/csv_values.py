"""From the cells of a table in text to numbers, booleans or text."""

import re
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zgollum.events.readers.arrays import from_arrow

Kind = Literal["number", "boolean", "text"]

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None")
BOOLEANS = ("true", "false")
_MINUS = "\u2212"
_SPACES = " \u00a0\u202f"
#: Whatever was meant as a number, even if it is written in a way that is refused.
NUMBER_LIKE = (
    f"[-+{_MINUS}(]?[.,]?[0-9][0-9.,'\u2019{_SPACES}]*(?:[eEdD][-+{_MINUS}]?[0-9]+)?[%)]?"
    f"|[-+{_MINUS}]?(?i:inf|infinity|nan)"
)
_NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity|nan))"
# In 1,234 or 1.234 the mark may be either the decimal mark or a thousands mark.
_AMBIGUOUS = f"[-+{_MINUS}]?[1-9][0-9]{{0,2}}[.,][0-9]{{3}}"


class CellError(Exception):
    """A cell that cannot be read: its row in the block, and a sentence on the cause and remedy."""

    def __init__(self, row: int, reason: str) -> None:
        self.row = row
        self.reason = reason


def _match(cells: Any, pattern: str) -> Any:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def _count(flags: Any) -> int:
    return int(pc.sum(flags, min_count=0).as_py())


def _missing(cells: Any) -> Any:
    return pc.is_in(cells, pa.array(MISSING))


def find_kind(cells: Any) -> Kind | None:
    """Return what most of a column's distinct values are, or None if it has none."""
    distinct = pc.unique(cells.filter(pc.invert(_missing(cells))))
    if not len(distinct):
        return None
    if 2 * _count(pc.is_in(pc.utf8_lower(distinct), pa.array(BOOLEANS))) >= len(distinct):
        return "boolean"
    return "number" if 2 * _count(_match(distinct, NUMBER_LIKE)) >= len(distinct) else "text"


def find_decimal_mark(columns: list[Any]) -> str | None:
    """Return the decimal mark, if any cell shows it beyond doubt."""
    cells = pa.concat_arrays([column[:2000] for column in columns])
    cells = cells.filter(pc.invert(_match(cells, _AMBIGUOUS)))
    points, commas = (
        _count(_match(cells, f"[-+{_MINUS}]?[0-9]*[{mark}][0-9]+(?:[eE][-+]?[0-9]+)?"))
        for mark in ".,"
    )
    if not points and not commas:
        return None
    return "," if commas > points else "."


def convert(cells: Any, kind: Kind, decimal_mark: str | None) -> np.ndarray:
    """Convert trimmed cells, or raise `CellError`."""
    if kind == "text":
        _require(
            pc.invert(pc.match_substring(cells, "\ufffd")),
            "is in an unknown code page. Save the file as UTF-8.",
        )
        return from_arrow(cells)
    cells = pc.if_else(_missing(cells), pa.scalar(None, pa.string()), cells)
    if kind == "number":
        return _numbers(cells, decimal_mark)
    cells = pc.utf8_lower(cells)
    _require(
        _match(cells, "|".join(BOOLEANS)),
        "is neither True nor False, as the others are. Correct it, or leave the cell empty.",
    )
    return from_arrow(pc.equal(cells, "true"))


def _require(good: Any, reason: str) -> None:
    row = pc.index(good, False).as_py()
    if row >= 0:
        raise CellError(row, reason)


def _numbers(written: Any, decimal_mark: str | None) -> np.ndarray:
    cells = written
    if decimal_mark != ".":
        # A point is then a thousands mark, or in doubt: make sure that it does not parse.
        cells = pc.replace_substring(cells, ".", "?")
    if decimal_mark == ",":
        cells = pc.replace_substring(cells, ",", ".")
    try:
        values = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        cells = pc.replace_substring(cells, _MINUS, "-")
        cells = pc.replace_substring_regex(cells, "([0-9.])[dD]([-+][0-9])", r"\1e\2")  # Fortran
        row = pc.index(_match(cells, _NUMBER), False).as_py()
        if row >= 0:
            raise CellError(row, _why_not_number(written[row].as_py(), decimal_mark)) from None
        values = cells.cast(pa.float64())
    result = values.to_numpy(zero_copy_only=False)
    # Event numbers may be too long for a float to hold exactly.
    if np.any(np.abs(result) >= 2.0**53) and not cells.null_count:
        for integers in (pa.int64(), pa.uint64()):
            try:
                return cells.cast(integers).to_numpy()
            except pa.ArrowInvalid:
                continue
    return result


def _why_not_number(value: str, decimal_mark: str | None) -> str:
    remedy = "Save the file with decimal points and without thousands marks."
    if re.fullmatch(_AMBIGUOUS, value):
        return f"is ambiguous: its mark may be a decimal mark or a thousands mark. {remedy}"
    if re.fullmatch(NUMBER_LIKE, value):
        mark = f" with the file's decimal mark {decimal_mark!r}" if decimal_mark else ""
        return f"is not a plain number{mark}. {remedy}"
    return "is text in a column of numbers. Correct it, empty the cell or remove the row."
