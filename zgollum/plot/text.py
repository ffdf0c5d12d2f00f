"""Text for matplotlib. A *label* is text with formulas between $ signs; a name is only text."""

import re
from collections import Counter
from collections.abc import Sequence

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from zgollum._util.text import Error, printable, with_errors
from zgollum.language.appearance import fault_of, pieces
from zgollum.results.base import Kind, Result, as_label, remark_on

_LONGEST = 60
_TEX = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$"}
_DATA = {"asimov": "Asimov", "toy": "toy"}


def plain(text: str) -> str:
    """Return text that is drawn as it is, and never as a formula."""
    text = printable(text)
    if rcParams["text.usetex"]:
        return re.sub(r"[\\^~<>$%&#_{}]", lambda m: _TEX.get(m[0], f"\\{m[0]}"), text)
    return as_label(text)


def _pieces(label: str) -> list[str]:
    """Return text, formula, text and so on; only text if a formula could not be drawn."""
    parts = pieces(label)
    if len(parts) % 2 == 0 or any(fault_of(f"${formula}$") for formula in parts[1::2]):
        return [label.replace(r"\$", "$")]
    return parts


def _length(formula: str) -> int:
    """Return about how many letters wide it is."""
    return len(re.sub(r"\\[a-zA-Z]+(?=\{)|[{}_^ ]|(?<=\\)[a-zA-Z]+", "", formula))


def drawn(label: str, width: int = 10_000) -> str:
    """Return a label for matplotlib, in lines of about `width` letters. Formulas stay whole."""
    words: list[tuple[str, int, bool]] = []
    for k, part in enumerate(_pieces(label)):
        # A long name breaks after an underscore, or anywhere if it has none.
        own = re.findall(rf"[^\s_]{{1,{width}}}[\s_]*|[\s_]+", part)
        found = [(f"${part}$", _length(part))] if k % 2 else [(plain(w), len(w)) for w in own]
        for n, (word, size) in enumerate(found):
            words.append((word, size, n > 0 or (bool(words) and words[-1][0].endswith(" "))))
    lines, used = [""], 0
    for word, size, may_break in words:
        if may_break and used + size - word.endswith(" ") > width:
            lines, used = [*lines, ""], 0
        lines[-1], used = lines[-1] + word, used + size
    return "\n".join(line.strip() for line in lines)


def rows(labels: Sequence[str]) -> list[str]:
    """Return labels of one line each. Very long ones lose their middle, if they still differ."""

    def short(label: str) -> str:
        (text, *formulas), half = _pieces(label), _LONGEST // 2 - 1
        whole = formulas or len(text) <= _LONGEST
        return label if whole else as_label(f"{text[:half]}...{text[-half:]}")

    counts = Counter(map(short, labels))
    return [drawn(short(label) if counts[short(label)] == 1 else label) for label in labels]


def inches(labels: Sequence[str]) -> float:
    """Return how wide the longest of some labels is as a row, in small text."""
    font = FontProperties(size="small")
    widths = (
        text_to_path.get_text_width_height_descent(row, font, len(pieces(row)) > 1)[0]
        for row in sorted(rows(labels), key=_length)[-8:]
    )
    return max(widths, default=0) / 72


def label(result: Result, kind: Kind, name: str) -> str:
    """Return what a result calls something."""
    return f"{result.labels.of(kind, name).label}{remark_on(result, kind, name)}"


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} [{unit}]" if unit else text


def axis(result: Result, kind: Kind, name: str, form: str = "{}", width: int = 40) -> str:
    """Return the label of an axis, with its unit, for matplotlib. It takes the place of {}."""
    text = form.replace("{}", label(result, kind, name))
    return drawn(with_unit(text, result.labels.of(kind, name).unit), width)


def amount(result: Result, parameter: str, number: str) -> str:
    """Return a written value of a parameter with its unit."""
    unit = result.labels.of("parameters", parameter).unit
    return f"{number} {unit}" if unit else number


def setting(result: Result, parameter: str, value: float) -> str:
    number = f"{value:g}".replace("-", "\N{MINUS SIGN}")
    return f"{label(result, 'parameters', parameter)} = {amount(result, parameter, number)}"


def measured(value: float | None, *errors: Error | None) -> str:
    """Return a label of a value and its errors, rounded by them."""
    return rf"$\mathrm{{{with_errors(value, *errors, notation='latex')}}}$"


def data(result: Result, real: str = "observed") -> str:
    """Return what a result's data are called: `real`, unless they are made up."""
    return _DATA.get(result.origin or "", real)


def made_up(result: Result) -> list[str]:
    """Return a line for a heading that says so, if a result's data are made up."""
    return [name.capitalize()] if (name := data(result, "")) else []
