"""Axes, text and legends that suit any matplotlib style. Sizes follow the style's font."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine

from zgollum.errors import InputError

Panels = Axes | Sequence[Axes] | None
Entry = tuple[Any, str]
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
# Inner and outer bands, in colours that stay apart for the colour-blind.
INNER, OUTER = "#ffdf7f", "#85d1fb"
_LONGEST = 44
_TEX = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$"}


def plain(text: str) -> str:
    """Return text that is drawn as it is, and never as a formula."""
    if rcParams["text.usetex"]:
        return re.sub(r"[\\^~<>$%&#_{}]", lambda m: _TEX.get(m[0], f"\\{m[0]}"), text)
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def name(text: str) -> str:
    """Return a name on one line. A very long one keeps both its ends."""
    half = _LONGEST // 2 - 1
    return plain(text if len(text) <= _LONGEST else f"{text[:half]}...{text[-half:]}")


def wrapped(text: str, width: int = 48) -> str:
    return "\n".join(plain(line) for line in textwrap.wrap(text, width))


def points(size: str | float) -> float:
    return FontProperties(size=size).get_size_in_points()


def em() -> float:
    """Return the size of small text, in inches."""
    return points("small") / 72


def ink() -> Any:
    return rcParams["text.color"]


def colours(count: int) -> list[Any]:
    """Return the style's colours, or evenly spread ones where it has too few."""
    cycle = rcParams["axes.prop_cycle"].by_key().get("color", [])
    if count <= len(cycle):
        return [to_rgba(colour) for colour in cycle[:count]]
    return list(plt.get_cmap("turbo")(np.linspace(0.05, 0.95, count)))


def require(result: Any, kind: str) -> None:
    if getattr(result, "kind", None) != kind:
        raise InputError(
            f"this plot takes a result of the kind {kind!r}, not {type(result).__name__}"
        )


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def _new(least: tuple[float, float]) -> Figure:
    size = np.maximum(rcParams["figure.figsize"], least)
    return plt.figure(figsize=tuple(size), layout="constrained")


def single(ax: Axes | None, least: tuple[float, float] = (0, 0)) -> Axes:
    """Return the given axes, or new ones in a figure of at least this many inches."""
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax or _new(least).add_subplot()


def panels(
    ax: Panels, share: float, *, beside: bool = False, least: tuple[float, float] = (0, 0)
) -> tuple[Axes, Axes]:
    """Return two axes with a common axis, of which the first has `share` of the room."""
    if ax is None or isinstance(ax, Axes):
        figure = _new(least) if ax is None else ax.figure
        place = figure.add_gridspec()[0] if ax is None else ax.get_subplotspec()
        if place is None:
            raise InputError("axes outside a grid cannot be split; give a pair of axes")
        gap = 0.0 if isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine) else 0.08
        if beside:
            grid = place.subgridspec(1, 2, width_ratios=(share, 1 - share), wspace=gap)
        else:
            grid = place.subgridspec(2, 1, height_ratios=(share, 1 - share), hspace=gap)
        first, second = ax or figure.add_subplot(grid[0]), figure.add_subplot(grid[1])
        first.set_subplotspec(grid[0])
        (second.sharey if beside else second.sharex)(first)
    elif len(ax) == 2 and all(isinstance(one, Axes) for one in ax):
        first, second = ax
    else:
        raise InputError("ax must be one matplotlib Axes, or a pair of them")
    if beside:
        second.tick_params(labelleft=False)
    else:
        first.tick_params(labelbottom=False)
    return first, second


def title(ax: Axes, text: str) -> None:
    ax.set_title(wrapped(text, 56), loc="left", fontsize="small")


def categories(ax: Axes, which: str, labels: Sequence[str], *, rotation: float = 0) -> float:
    """Label rows from the top or columns from the left. Return the font size that fits."""
    axis, count = (ax.xaxis if which == "x" else ax.yaxis), max(len(labels), 1)
    room = (ax.bbox.width if which == "x" else ax.bbox.height) * 72 / ax.figure.dpi
    size = min(points("small"), 0.85 * room / count)
    axis.set_ticks(range(len(labels)), [name(label) for label in labels], fontsize=size)
    axis.set_ticks([], minor=True)
    ax.tick_params(axis=which, length=0, labelrotation=rotation)  # type: ignore[arg-type]
    ax.set(**({"xlim": (-0.5, count - 0.5)} if which == "x" else {"ylim": (count - 0.5, -0.5)}))
    return size


def label_room(labels: Sequence[str]) -> float:
    """Return about how many inches the longest of the labels takes."""
    return 0.62 * em() * max((min(len(label), _LONGEST) for label in labels), default=0)


def legend(ax: Axes, entries: Sequence[Entry], *, own: bool) -> None:
    """Put a legend at the top, and raise the axis until the content is clear of it.

    One that is too large for that goes beside the axes, in a wider figure if that is our `own`.
    """
    handles, labels = zip(*entries, strict=True)
    style: dict[str, Any] = {"fontsize": "small", "frameon": False, "columnspacing": 1.2}
    for columns in (3, 2, 1):
        made = ax.legend(handles, labels, ncols=columns, loc="upper center", **style)
        box = made.get_window_extent()
        if box.width < 0.95 * ax.bbox.width:
            break
    share = (box.height + 1.5 * em() * ax.figure.dpi) / ax.bbox.height
    if share < 0.5 and box.width < 0.95 * ax.bbox.width:
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        ax.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / (1 - share)])))
        return
    columns = int(np.ceil(1.5 * len(labels) * em() * ax.figure.dpi / ax.bbox.height))
    made = ax.legend(
        handles, labels, ncols=columns, loc="upper left", bbox_to_anchor=(1, 1), **style
    )
    if own:
        figure = figure_of(ax)
        figure.set_figwidth(figure.get_figwidth() + made.get_window_extent().width / figure.dpi)


def legend_above(ax: Axes, entries: Sequence[Entry]) -> None:
    handles, labels = zip(*entries, strict=True)
    ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        fontsize="small",
        frameon=False,
    )


def dots(ax: Axes, x: Any, y: Any, **style: Any) -> Any:
    """Draw points, with error bars if `xerr` or `yerr` is given."""
    usual = {"color": ink(), "marker": "o", "markersize": 0.36 * points("medium"), "zorder": 4}
    return ax.errorbar(x, y, **{**usual, "linestyle": "none", "elinewidth": 1.2, **style})
