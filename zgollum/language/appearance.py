"""How things are shown: labels, units, colours and the experiment. Training reads none of it."""

import re
import unicodedata
import warnings
from functools import lru_cache
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, ValidationInfo

from zgollum.language.fields import Section

_LONGEST = 200
_DOLLAR = re.compile(r"(?<!\\)\$")


def pieces(label: str) -> list[str]:
    """Split a label into text, formula, text and so on. The text has its `\\$` as `$`."""
    parts = _DOLLAR.split(label)
    return [part if k % 2 else part.replace(r"\$", "$") for k, part in enumerate(parts)]


@lru_cache(maxsize=1024)
def fault_of(label: str) -> str | None:
    """Return why a label cannot be drawn, or None."""
    parts = pieces(label)
    if not label.strip() or len(label) > _LONGEST:
        return f"it needs between 1 and {_LONGEST} characters"
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in label):
        return (
            "it holds a control character, such as the tab that \\t is in double quotes; use "
            "single quotes in YAML, and r'...' in Python"
        )
    if len(parts) % 2 == 0:
        return r"a $ opens a formula that none closes; write \$ for the sign itself"
    if any("\\" in text for text in parts[::2]):
        return r"LaTeX commands belong between dollar signs, as in '$t\bar{t}$ + jets'"
    return next(filter(None, map(_fault_of_formula, parts[1::2])), None)


def _fault_of_formula(formula: str) -> str | None:
    from matplotlib.mathtext import MathTextParser

    if not formula.strip():
        return "a formula is empty; put one $ on either side of it"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            MathTextParser("path").parse(f"${formula}$")
    except (ValueError, RecursionError) as error:
        cause = re.sub(r"^\w+: |\s*\(at char.*", "", str(error).strip().rpartition("\n")[2])
        return (
            f"matplotlib cannot draw ${formula}$ ({cause}); it knows LaTeX's usual mathematics, "
            "and no macros of your own"
        )
    return None


def _is_stored(info: ValidationInfo) -> bool:
    """Tell whether this was checked at training, so that a model opens without matplotlib."""
    return bool(info.context) and info.context["folder"] is None  # type: ignore[index]


def _label(text: str, info: ValidationInfo) -> str:
    if not _is_stored(info) and (fault := fault_of(text)):
        raise ValueError(f"{text[:60]!r} cannot be shown: {fault}")
    return text


def _colour(text: str, info: ValidationInfo) -> str:
    if not _is_stored(info):
        from matplotlib.colors import is_color_like

        if not is_color_like(text) or text.lower() == "none":
            raise ValueError(
                f"{text[:60]!r} is no colour; give a name such as teal, or a code such as '#3f90da'"
            )
    return text


_Label = Annotated[str, AfterValidator(_label)]


class Appearance(Section):
    """How something is shown in plots and tables."""

    label: _Label | None = Field(default=None, description="Text, with LaTeX between $ signs.")
    unit: _Label | None = Field(default=None, description="Shown in brackets on an axis.")
    colour: Annotated[str, AfterValidator(_colour)] | None = Field(
        default=None, description="A name such as teal, or a code such as '#3f90da'."
    )


def _as_block(value: Any) -> Any:
    return {"label": value} if isinstance(value, str) else value


LabelOrAppearance = Annotated[
    Appearance, BeforeValidator(_as_block, json_schema_input_type=str | Appearance)
]
Style = Literal["ALICE", "ATLAS", "CMS", "DUNE", "LHCb", "ROOT"]


class Experiment(Section):
    """The style of every plot, and the line above it."""

    style: Style | None = Field(default=None, description="A style of mplhep.")
    label: _Label | None = Field(default=None, description="As in CMS Preliminary.")
    energy: PositiveFloat | None = Field(default=None, description="In TeV.")
    luminosity: PositiveFloat | None = Field(default=None, description="In 1/fb; only shown.")
