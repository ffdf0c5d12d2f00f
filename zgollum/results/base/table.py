"""Tables, as text, HTML, Markdown, LaTeX and DataFrames."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from zgollum.results.base.entries import Form, Name, Named, Words, as_entry

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Table:
    """Its title and entries are what `as_entry` takes. Users ask for it by its `key`."""

    title: object
    header: Sequence[object] = ()
    rows: Sequence[Sequence[object]] = ()
    key: str = ""

    def cells(self, form: Form = "text") -> list[list[str]]:
        rows = (row for row in (self.header, *self.rows) if row)
        return [[as_entry(cell).written(form) for cell in row] for row in rows]

    def text(self) -> str:
        lines = (f"  {'  '.join(row)}".rstrip() for row in self._padded("text"))
        return "\n".join([as_entry(self.title).written("text"), *lines])

    def html(self) -> str:
        rows, left = [], self._on_the_left()
        for position, row in enumerate(self.cells("html")):
            tag = "th" if position == 0 and self.header else "td"
            starts = (f'<{tag} class="words">' if own else f"<{tag}>" for own in left)
            rows.append("".join(f"{a}{cell}</{tag}>" for a, cell in zip(starts, row, strict=True)))
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{as_entry(self.title).written('html')}</caption>{body}</table>"

    def markdown(self) -> str:
        title, rows = as_entry(self.title).written("markdown"), self._padded("markdown")
        if not rows:
            return title
        header = rows.pop(0) if self.header else [" " * len(cell) for cell in rows[0]]
        rule = [
            ":".ljust(max(len(cell), 3), "-") if left else ":".rjust(max(len(cell), 3), "-")
            for cell, left in zip(header, self._on_the_left(), strict=True)
        ]
        return "\n".join([title, "", *(f"| {' | '.join(row)} |" for row in (header, rule, *rows))])

    def latex(self) -> str:
        """Return a `tabular` that needs no package, under its title as a comment."""
        title = f"% {as_entry(self.title).written('latex')}"
        if not (rows := [rf"  {' & '.join(row)} \\" for row in self._padded("latex")]):
            return title
        columns = "".join("l" if left else "r" for left in self._on_the_left())
        rule, head = r"  \hline", bool(self.header)
        body = [rule, *rows[:head], *[rule] * head, *rows[head:], rule]
        return "\n".join([title, rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}"])

    def frame(self) -> "pd.DataFrame":
        """Return every digit, indexed by the first column if that holds one thing a row."""
        import pandas as pd

        header = self.header or ["", *["value"] * (len(self.rows[0]) - 1 if self.rows else 0)]
        names, columns = [], []
        for k, head in enumerate(header):
            cells = [as_entry(row[k]).data() for row in self.rows]
            for part in dict.fromkeys(part for cell in cells for part in cell) or [""]:
                names.append(f"{as_entry(head).data().get('', '')} {part}".strip())
                columns.append([cell.get(part) for cell in cells])
        frame = pd.DataFrame(dict(enumerate(columns)))
        if all(isinstance(row[0], str | Name | Named | Words) for row in self.rows):
            frame = frame.set_index(0).rename_axis(names.pop(0) or None)
        return frame.set_axis(names, axis=1)

    def _on_the_left(self) -> list[bool]:
        """Numbers line up on the right, and names and sentences on the left."""

        def is_words(cell: object) -> bool:
            return isinstance(cell, Name) or (isinstance(cell, str) and len(cell) > 24)

        width = len(self.header or next(iter(self.rows), ()))
        return [k == 0 or any(is_words(row[k]) for row in self.rows) for k in range(width)]

    def _padded(self, form: Form) -> list[list[str]]:
        cells = self.cells(form)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        pads = [str.ljust if left else str.rjust for left in self._on_the_left()]
        return [
            [pad(cell, width) for cell, pad, width in zip(row, pads, widths, strict=True)]
            for row in cells
        ]
