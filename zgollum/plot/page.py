"""An HTML page that needs no other file: results as tables, with their figures embedded."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from zgollum import __version__
from zgollum._util.text import printable
from zgollum.errors import FitError, InputError
from zgollum.plot.figures import figures_of
from zgollum.plot.stacked import suits_log
from zgollum.plot.verdict import Verdict
from zgollum.results.base import Name, Table, answer_of, as_entry, tables_of

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2026; background: #fff;
  max-width: 72rem; margin: 0 auto; padding: 1rem 1.2rem 3rem; overflow-wrap: break-word }
h2 { border-bottom: 1px solid #ccd2da; margin-top: 2.2rem }
nav ol { columns: 15rem }
a { color: #1558a8 }
img { width: 34rem; max-width: 100%; margin: .4rem .8rem .4rem 0; vertical-align: top }
img.wide { width: 69rem }
.tables { overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; min-width: min(36rem, 100vw - 3.6rem);
  max-width: calc(100vw - 3.6rem) }
th, td { text-align: right; white-space: nowrap; padding: .15rem 0 .15rem 1.1rem;
  border-bottom: 1px solid #e3e7ec }
.words { text-align: left }
td + td.words:last-child { white-space: normal; min-width: 28rem }
tr > :first-child { padding-left: 0 }
.answer { margin: .2rem 0 .8rem; font-weight: 600 }
.about { margin: .8rem 0 0; color: #4a535f }
header .about:first-of-type + .answer { font-size: 1.45rem }
header li { margin: .25rem 0 }
summary { cursor: pointer; color: #1558a8 }
.failed, .absent, .warning, .passed { padding: .5rem .8rem; border-left: 4px solid #8a93a0;
  background: #f2f4f7 }
header > div + div { margin-top: .4rem }
.failed { border-color: #c0262d; background: #fdeeee }
.warning { border-color: #c77c02; background: #fff6e5 }
.passed { border-color: #27803b; background: #edf7ef }
footer { margin-top: 3rem; color: #5b6470 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Kinds of result whose tables only repeat their figure.
_FOLDED = {"distribution", "information", "scan", "variation"}
_PIXELS, _LONG = 950, 30
# Kinds of result that answer the question of an analysis, in the order in which a page opens.
_LEADING = ("fit", "intervals", "differential", "significance", "limit")


@dataclass(frozen=True)
class Text:
    text: str | Name
    style: Literal["", "heading", "absent", "warning", "failed"] = ""

    @staticmethod
    def of(error: FitError | InputError) -> "Text":
        failed = isinstance(error, FitError)
        return Text(str(error), "failed") if failed else Text(f"Not available: {error}", "absent")


@dataclass(frozen=True)
class Results:
    """Results that are shown together, and what their data are called."""

    results: Sequence[Any]
    data_label: str | None = None


Item = Text | Table | Results


@dataclass(frozen=True)
class Section:
    heading: str
    items: list[Item]
    # Results from elsewhere may be of other data, so the page does not open with them.
    own: bool = True


class Page:
    def __init__(self, title: str, sections: Sequence[Section]) -> None:
        self.title, self.verdict = title, Verdict()
        self._sections: list[tuple[str, list[str]]] = []
        self._leading: list[Any] = []
        for section in sections:
            self._sections.append((section.heading, []))
            for item in section.items:
                if isinstance(item, Results):
                    label = {"data_label": item.data_label} if item.data_label else {}
                    self._results(item.results, label)
                    self._leading += [r for r in item.results if r.kind in _LEADING] * section.own
                elif isinstance(item, Table):
                    self._add(_table(item))
                else:
                    self._text(item)

    def _text(self, item: Text) -> None:
        text = as_entry(item.text).written("html")
        if item.style == "failed":
            self.verdict.fail(self._sections[-1][0], str(item.text))
            text = f"Failed: {text}"
        elif item.style == "warning":
            self.verdict.warn(self._sections[-1][0], str(item.text).removesuffix("."))
        self._add(
            f"<h3>{text}</h3>" if item.style == "heading" else f'<p class="{item.style}">{text}</p>'
        )

    def _results(self, results: Sequence[Any], options: dict[str, Any]) -> None:
        folded = all(result.kind in _FOLDED for result in results)
        for result in results:
            self._add(_answer(result))
            if cause := self.verdict.judge(self._sections[-1][0], result):
                self._add(f'<p class="failed">Failed: {escape(cause)}</p>')
        for warning in dict.fromkeys(warning for result in results for warning in result.warnings):
            self._add(f'<p class="warning">Warning: {escape(warning)}</p>')
        tables = "".join(_table(own, not folded) for r in results for own in tables_of(r))
        if not folded:
            self._add(tables)
        if results[0].kind == "distribution":
            # Pre- and post-fit stand side by side, so they need the same kind of axis.
            options["log"] = suits_log(results[0])
        for result in results:
            for description, draw in figures_of(result):
                try:
                    with plt.ioff():
                        self._figure(draw(**options), description)
                except InputError as error:
                    self._text(Text.of(error))
        if folded:
            self._add(f"<details><summary>Numbers</summary>{tables}</details>")

    def html(self) -> str:
        sections = list(enumerate(self._sections, 1))
        links = "".join(f'<li><a href="#part{n}">{escape(h)}</a></li>' for n, (h, _) in sections)
        lines = [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(self.title)}</title><style>{_STYLE}</style></head><body>",
            f"<header><h1>{escape(self.title)}</h1>",
            *map(_answer, self._leading),
            self.verdict.html({heading: f"part{n}" for n, (heading, _) in sections}),
            f"</header><nav><ol>{links}</ol></nav>",
            *(
                f'<section id="part{n}"><h2>{escape(heading)}</h2>{"".join(body)}</section>'
                for n, (heading, body) in sections
            ),
            f"<footer>Made by zgollum {__version__}</footer></body></html>\n",
        ]
        return printable("\n".join(lines))

    def _add(self, markup: str) -> None:
        self._sections[-1][1].append(markup)

    def _figure(self, figure: Figure, description: str) -> None:
        usual, content = plt.rcParams["figure.figsize"][0], io.BytesIO()
        try:
            figure.savefig(content, format="png", dpi=_PIXELS / usual, facecolor="auto")
        finally:
            plt.close(figure)
        style = "wide" if figure.get_figwidth() > 1.5 * usual else ""
        source = f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
        self._add(f'<img class="{style}" alt="{escape(description)}" src="{source}">')


def _answer(result: Any) -> str:
    if not (lines := [line.written("html") for line in answer_of(result)]):
        return ""
    about = f'<p class="about">{lines.pop(0)}</p>' if len(lines) > 1 else ""
    return f'{about}<p class="answer">{"<br>".join(lines)}</p>'


def _table(table: Table, fold: bool = True) -> str:
    markup = f'<div class="tables">{table.html()}</div>'
    if not fold or len(table.rows) <= _LONG:
        return markup
    title = as_entry(table.title).written("html")
    return f"<details><summary>{title}: {len(table.rows)} rows</summary>{markup}</details>"
