"""What an entry of a table can hold, and how it is written as text, HTML, Markdown and LaTeX."""

import html
import html.entities
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

from zgollum._util.text import Error, Notation, decimal_places, in_notation, to_places, with_errors
from zgollum.language.appearance import fault_of, pieces

Form = Literal["text", "html", "markdown", "latex"]

_NOTATIONS: dict[Form, Notation] = {
    "text": "text",
    "html": "unicode",
    "markdown": "unicode",
    "latex": "latex",
}
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    # At the start of a row, these would be read as options of the line break before it.
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {
        sign: f"\\text{name}{{}}"
        for sign, name in zip(
            "\\^~<>|",
            ("backslash", "asciicircum", "asciitilde", "less", "greater", "bar"),
            strict=True,
        )
    }
)


class Entry:
    def written(self, form: Form) -> str:
        raise NotImplementedError

    def data(self) -> dict[str, object]:
        """Return its unrounded content, by what each part adds to the name of its column."""
        return {"": self.written("text")}


def as_entry(value: object) -> Entry:
    """Take a number to four digits, a pair as an interval, None as blank, and the rest as text."""
    if isinstance(value, Entry):
        return value
    if isinstance(value, tuple):
        return Span([value])
    return Rounded(value) if isinstance(value, float) else _Plain(value)


@dataclass(frozen=True)
class _Plain(Entry):
    value: object

    def written(self, form: Form) -> str:
        return escaped("" if self.value is None else str(self.value), form)

    def data(self) -> dict[str, object]:
        return {} if self.value is None else {"": self.value}


@dataclass(frozen=True)
class Rounded(Entry):
    """A number to a decimal place; without one, to four digits."""

    value: float | None
    places: int | None = None
    # A small number that stands alone reads best with one digit before the point.
    power: int = 0

    @staticmethod
    def by(value: float | None, *errors: Error | None) -> "Rounded":
        return Rounded(value, decimal_places(*errors))

    @staticmethod
    def to_digits(value: float, digits: int = 2) -> "Rounded":
        """Round what has no error of its own, such as a p-value."""
        if not value or not math.isfinite(value):
            return Rounded(value)
        power = int(f"{value:.{digits - 1}e}".partition("e")[2])
        return Rounded(value, digits - 1 - power, power if power < -4 else 0)

    def written(self, form: Form) -> str:
        if self.value is None:
            return ""
        if self.power and self.places:
            digits = f"{self.value:.{self.places + self.power}e}".partition("e")[0]
            return _math(in_notation(f"{digits}e{self.power}", _NOTATIONS[form]), form)
        return _math(_number(self.value, self.places, form), form)

    def data(self) -> dict[str, object]:
        return {} if self.value is None else {"": self.value}


@dataclass(frozen=True)
class Measured(Entry):
    """A value with its error, or the error alone. By default, that error sets the digits."""

    value: float | None
    error: Error | None
    places: int | None = None
    name: str = ""

    def written(self, form: Form) -> str:
        text = with_errors(
            self.value, self.error, names=[self.name], notation=_NOTATIONS[form], places=self.places
        )
        return text.replace(" ", "\u00a0") if form == "html" else _math(text, form)

    def data(self) -> dict[str, object]:
        found: dict[str, object] = {} if self.value is None else {"": self.value}
        if isinstance(self.error, Sequence):
            return found | {"down": self.error[0], "up": self.error[1]}
        return found if self.error is None else found | {"error" if found else "": self.error}


@dataclass(frozen=True)
class Span(Entry):
    """An interval, or the pieces of a confidence region."""

    pieces: Sequence[Sequence[float] | None]
    places: int | None = None

    def written(self, form: Form) -> str:
        ends = ((_number(x, self.places, form) for x in piece) for piece in self.pieces if piece)
        return " and ".join(_math(f"[{', '.join(own)}]", form) for own in ends)

    def data(self) -> dict[str, object]:
        return {
            name + f" {k}" * (k > 1): end
            for k, piece in enumerate(filter(None, self.pieces), 1)
            for name, end in zip(("low", "high"), piece, strict=True)
        }


@dataclass(frozen=True)
class Name(Entry):
    """A name, as a terminal and a DataFrame show it, and the label that a document shows."""

    name: str
    label: str | None = None

    @staticmethod
    def of_unit(unit: str) -> "Name":
        return Name(re.sub(r"\\(math|text)\w*|[$\\{}]", "", unit), unit)

    def written(self, form: Form) -> str:
        if form == "text" or self.label is None:
            return escaped(self.name, form)
        # A stored label was checked when it was declared, but a file may have been edited since.
        if form != "html" and "$" in self.label and fault_of(self.label):
            return escaped(self.label, form)
        parts = [
            _formula(part, form) if k % 2 else escaped(part, form)
            for k, part in enumerate(pieces(self.label))
        ]
        return escaped(self.name, form) if None in parts else "".join(map(str, parts))


class Words(Entry):
    """Several entries, written as one."""

    def __init__(self, *parts: object) -> None:
        self.parts = [as_entry(part) for part in parts]

    def written(self, form: Form) -> str:
        return "".join(part.written(form) for part in self.parts)


@dataclass(frozen=True)
class Named(Entry):
    """A name with its unit and a remark. A DataFrame keeps the bare name, to be looked up."""

    name: Name
    unit: str | None = None
    remark: str = ""

    @property
    def after_number(self) -> Words:
        """Its unit, if it has one."""
        return Words(" ", Name.of_unit(self.unit)) if self.unit else Words()

    def written(self, form: Form) -> str:
        unit = [" [", Name.of_unit(self.unit), "]"] if self.unit else []
        return Words(self.name, *unit, self.remark).written(form)

    def data(self) -> dict[str, object]:
        return {"": self.name.name + self.remark}


def escaped(text: str, form: Form) -> str:
    """Return text that stays text."""
    if form in ("text", "html"):
        return html.escape(text) if form == "html" else text
    text = re.sub(r"[\x00-\x1f\x7f]", " ", text)
    if form == "latex":
        return text.translate(_LATEX).replace("--", "-{}-")
    return re.sub(r"[\\`*_\[\]<>|$&~#]", r"\\\g<0>", text)


def _number(value: float, places: int | None, form: Form) -> str:
    return in_notation(to_places(value, places), _NOTATIONS[form])


def _math(text: str, form: Form) -> str:
    return f"${text}$" if form == "latex" and text else text


def _formula(formula: str, form: Form) -> str | None:
    if form == "html":
        return _as_html(formula)
    # matplotlib takes anything as the words of \text, and some signs that LaTeX does not.
    parts = re.split(r"\\text\s*\{((?:\\.|[^\\}])*)\}", formula)
    text = "".join(
        rf"\textrm{{{escaped(part, 'latex')}}}"
        if k % 2
        else re.sub(r"(?<!\\)[#%&]", r"\\\g<0>", part)
        for k, part in enumerate(parts)
    )
    # It also takes a brace that closes nothing.
    depths = list(accumulate({"{": 1, "}": -1}.get(sign, 0) for sign in re.findall(r"\\.|.", text)))
    if min(depths) < 0 or depths[-1]:
        return None
    if form == "markdown":
        for sign, command in ((r"\|", "Vert"), ("|", "vert"), ("<", "lt"), (">", "gt")):
            text = text.replace(sign, f"\\{command} ")
    return f"${text.strip()}$"


def _as_html(formula: str) -> str | None:
    """Write letters, signs, bars, subscripts and powers; return None for any other formula."""
    signs = {"to": "\u2192", "infty": "\u221e", "sqrt": "\u221a"}
    signs |= {name: f"{name} " for name in ("sin", "cos", "tan", "ln", "log", "exp")}

    def sign(match: re.Match[str]) -> str:
        return signs.get(match[1]) or html.entities.html5.get(f"{match[1]};") or match[0]

    text = re.sub(r"\\(mathrm|mathit|text|rm)\b\s*", "", formula)
    text = re.sub(r"(?<=[_^]\{)-", "\u2212", text)
    text = re.sub(r"\\(?:bar|overline)\s*(?:\{(\w|\\\w+)\}|(\w|\\\w+))", "{\\1\\2\u0305}", text)
    text = re.sub(r"\\[ ,;]", " ", re.sub(r"\\(?!dot\b)([A-Za-z]+) *", sign, text))
    text, tags = html.escape(text, quote=False), {"_": "sub", "^": "sup"}
    text = re.sub(r"([_^])([^{&])", r"\1{\2}", text)

    def group(match: re.Match[str]) -> str:
        return f"<{tag}>{match[2]}</{tag}>" if (tag := tags.get(match[1])) else match[2]

    count = 1
    while count:
        text, count = re.subn(r"([_^]?)\{([^{}]*)\}", group, text)
    return None if re.search(r"[\\{}_^]", text) else text
