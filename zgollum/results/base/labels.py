"""The labels, units and colours that a result carries, so that it is drawn without its model."""

from typing import Literal

from zgollum.language.appearance import Style
from zgollum.results.base.record import ByName, Record, since_format_2

Kind = Literal["processes", "regions", "parameters", "features"]
Origin = Literal["observed", "asimov", "toy"]


class Label(Record):
    """What the analysis says of one thing. `label` and `unit` may hold LaTeX between $ signs."""

    label: str | None = since_format_2(None)
    unit: str | None = since_format_2(None)
    colour: str | None = since_format_2(None)


class Labels(Record):
    """Those of an analysis, by name. Things without any are left out.

    `runs` has each distinct pair of an energy in TeV and a luminosity in 1/fb.
    """

    processes: ByName[Label] = since_format_2({})
    regions: ByName[Label] = since_format_2({})
    parameters: ByName[Label] = since_format_2({})
    features: ByName[Label] = since_format_2({})
    style: Style | None = since_format_2(None)
    experiment: str | None = since_format_2(None)
    runs: tuple[tuple[float | None, float | None], ...] = since_format_2(())

    def of(self, kind: Kind, name: str) -> Label:
        """Return what is said of a name. Its `label` is always set, to the name if need be."""
        own = getattr(self, kind).get(name, Label())
        return own if own.label else own.model_copy(update={"label": as_label(name)})


def as_label(text: str) -> str:
    """Return plain text as a label, in which no $ starts a formula."""
    return text.replace("$", r"\$")
