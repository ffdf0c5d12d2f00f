"""Tables, as text and as HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def cells(self) -> list[list[str]]:
        return [[show(cell) for cell in row] for row in (self.header, *self.rows) if row]

    def text(self) -> str:
        cells = self.cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        # Numbers line up on the right, and sentences on the left.
        pads = [str.ljust if i == 0 or width > 24 else str.rjust for i, width in enumerate(widths)]
        lines = [
            "  ".join(pad(cell, width) for cell, pad, width in zip(row, pads, widths, strict=True))
            for row in cells
        ]
        return "\n".join([self.title, *(f"  {line}".rstrip() for line in lines)])

    def html(self) -> str:
        rows = []
        for position, row in enumerate(self.cells()):
            tag = "th" if position == 0 and self.header else "td"
            rows.append("".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row))
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{html.escape(self.title)}</caption>{body}</table>"


class Pieces(tuple[tuple[float, float], ...]):
    """The intervals of which a confidence region consists."""

    def __str__(self) -> str:
        return " and ".join(map(show, self))


def show(value: object) -> str:
    """Format a table's cell: a number to four digits, a pair as an interval, None as blank."""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"
    if isinstance(value, tuple) and not isinstance(value, Pieces):
        return f"[{', '.join(map(show, value))}]"
    return "" if value is None else str(value)
