"""An experiment's style, kept to the figures that have it, and its line above the axes."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec

import mplhep
from matplotlib import is_interactive, rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Annotation

from zgollum.plot import text
from zgollum.results.base import Labels

P = ParamSpec("P")


class StyledFigure(Figure):
    """A figure that keeps its style, since fonts and ticks are only looked up when it is drawn."""

    settings: Mapping[Any, Any] = {}

    def draw(self, renderer: Any) -> None:
        with rc_context(dict(self.settings)):
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with rc_context(dict(self.settings)):
            return super().get_tightbbox(*args, **kwargs)


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Let a plot that makes its own figure use the style of its result's analysis."""

    @wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> Figure:
        given: Any = args[0] if args else kwargs.get("result")
        given = list(given.values()) if isinstance(given, Mapping) else given
        results = given if isinstance(given, list | tuple) else [given]
        styles = (getattr(getattr(one, "labels", None), "style", None) for one in results)
        style = next(filter(None, styles), None) if kwargs.get("ax") is None else None
        settings = {**(_settings(style) if style else {}), "text.parse_math": True}
        with rc_context(settings):
            figure = draw(*args, **kwargs)
            interactive = is_interactive()
        # A notebook's backend sets this with the first figure, and without it shows none.
        rcParams["interactive"] = interactive
        if style and isinstance(figure, StyledFigure):
            figure.settings = settings
        return figure

    return in_style


def _settings(style: str) -> dict[Any, Any]:
    found = dict(getattr(mplhep.style, "LHCb2" if style == "LHCb" else style))
    # Our small text follows font.size, which some styles leave far below that of their axes.
    if not isinstance(size := found.get("axes.labelsize", "medium"), str):
        found["font.size"] = max(found.get("font.size", 0), 0.8 * size)
    # A factor such as 1e-2 at the end of an axis would lie under its label, or under the header.
    found |= {"axes.formatter.limits": (-7, 9), "axes.formatter.useoffset": False}
    # This keeps the first numbers of the two axes apart.
    found["xtick.major.pad"] = max(
        found.get("xtick.major.pad", 0), 0.5 * found.get("font.size", 10)
    )
    return found


def header(ax: Axes, labels: Labels, last: Axes | None = None) -> float:
    """Write the experiment above the left of `ax`, and its runs above the right of `last`.

    Return the height that they take, in points.
    """
    size = FontProperties(size="small").get_size_in_points()
    style: dict[str, Any] = {"textcoords": "offset points", "va": "baseline", "size": size}
    made: list[Annotation] = []
    if labels.experiment:
        name, _, status = labels.experiment.partition(" ")
        name, status = ("", labels.experiment) if "$" in name else (name, status)
        atlas = labels.style == "ATLAS"
        bold: dict[str, Any] = {
            "size": 1.3 * size,
            "weight": "bold",
            "style": "italic" if atlas else "normal",
        }
        place: dict[str, Any] = {"xycoords": "axes fraction", "xytext": (0, 0.5 * size)}
        made.append(ax.annotate(text.drawn(name), (0, 1), **place, **style | bold))
        gap = made[0].get_window_extent().width * 72 / ax.figure.dpi + 0.4 * size
        place |= {"xytext": (gap, 0.5 * size), "style": "normal" if atlas else "italic"}
        made.append(ax.annotate(text.drawn(status), (0, 1), **place, **style))
    if not labels.runs:
        return 1.8 * size * bool(made)
    last, runs = last or ax, text.drawn(" + ".join(_run(*run) for run in labels.runs))
    place = {"xycoords": "axes fraction", "xytext": (0, 0.5 * size), "ha": "right"}
    right = last.annotate(runs, (1, 1), **place, **style)
    # The layout may yet narrow the axes, so the two must be well apart to share a line.
    room = right.get_window_extent().x0 - made[-1].get_window_extent().x1 if made else 1e9
    if room > 0.15 * ax.bbox.width:
        return 1.8 * size
    for one in made:
        one.xyann = one.xyann[0], 2 * size
    return 3.3 * size


def _run(energy: float | None, luminosity: float | None) -> str:
    amount = f"{luminosity:g} fb$^{{-1}}$" if luminosity else ""
    if not energy:
        return amount
    return f"{amount} ({energy:g} TeV)" if amount else f"{energy:g} TeV"
