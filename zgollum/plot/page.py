"""An HTML page that needs no other file: results as tables, with their figures embedded."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from zgollum import __version__
from zgollum._util.text import printable
from zgollum.errors import FitError, InputError
from zgollum.inference.result import as_html
from zgollum.inference.table import Table
from zgollum.plot.figures import figures_of
from zgollum.plot.stacked import suits_log

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2026; background: #fff;
  max-width: 72rem; margin: 0 auto; padding: 1rem 1.2rem 3rem; overflow-wrap: break-word }
h2 { border-bottom: 1px solid #ccd2da; margin-top: 2.2rem }
nav ol { columns: 15rem }
a { color: #1558a8 }
img { width: 34rem; max-width: 100%; margin: .4rem .8rem .4rem 0; vertical-align: top }
img.wide { width: 69rem }
.tables { overflow-x: auto }
td:first-child { white-space: pre }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; white-space: nowrap }
th, td { text-align: left; padding: .15rem .9rem .15rem 0; border-bottom: 1px solid #e3e7ec }
summary { cursor: pointer; color: #1558a8 }
.failed, .absent { padding: .5rem .8rem; border-left: 4px solid #8a93a0; background: #f2f4f7 }
.failed { border-color: #c0262d; background: #fdeeee }
footer { margin-top: 3rem; color: #5b6470 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Kinds of result whose tables only repeat their figure.
_FOLDED = {"distribution", "information", "scan"}
_PIXELS = 950


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["", "heading", "absent", "failed"] = ""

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


class Page:
    def __init__(self, title: str, sections: Sequence[Section]) -> None:
        self.title = title
        self.failures: list[str] = []
        self._sections: list[tuple[str, list[str]]] = []
        for section in sections:
            self._sections.append((section.heading, []))
            for item in section.items:
                if isinstance(item, Results):
                    label = {"data_label": item.data_label} if item.data_label else {}
                    self._results(item.results, label)
                elif isinstance(item, Table):
                    self._add(f'<div class="tables">{item.html()}</div>')
                else:
                    self._text(item)

    def _text(self, item: Text) -> None:
        text = escape(item.text)
        if item.style == "failed":
            self.failures.append(f"{self._sections[-1][0]}: {item.text}")
            text = f"Failed: {text}"
        self._add(
            f"<h3>{text}</h3>" if item.style == "heading" else f'<p class="{item.style}">{text}</p>'
        )

    def _results(self, results: Sequence[Any], options: dict[str, Any]) -> None:
        tables = '<div class="tables">' + "".join(as_html(r) for r in results) + "</div>"
        folded = all(result.kind in _FOLDED and not result.warnings for result in results)
        if not folded:
            self._add(tables)
        if results[0].kind == "distribution":
            # Pre- and post-fit stand side by side, so they need the same kind of axis.
            options["log"] = suits_log(results[0])
        for result in results:
            if cause := _failure(result):
                self._text(Text(cause, "failed"))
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
            f"<h1>{escape(self.title)}</h1>",
            *(f'<p class="failed">Failed: {escape(cause)}</p>' for cause in self.failures),
            f"<nav><ol>{links}</ol></nav>",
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


def _failure(result: Any) -> str | None:
    if result.kind == "fit" and not result.converged:
        return "the fit did not converge"
    if result.kind == "scan" and np.isnan([result.q, result.total_q or result.q]).any():
        return "some fits of the scan did not converge"
    if result.kind == "goodness" and result.statistic > max(result.toy_statistics):
        return f"the data fit worse than all {len(result.toy_statistics)} toys"
    if result.kind == "validation" and not result.passed:
        names = dict.fromkeys(check.name for check in result.checks if check.status == "fail")
        return f"checks of {', '.join(names)}"
    if result.kind == "check" and not result.passed:
        return "the inputs have errors"
    return None
