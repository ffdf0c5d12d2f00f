"""Axes, colours and legends that suit any matplotlib style. Sizes follow the style's font."""

import inspect
import math
import re
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine

from zgollum.errors import InputError
from zgollum.plot import text
from zgollum.plot.experiment import StyledFigure, header, styled
from zgollum.results.base import Kind, Result

P = ParamSpec("P")
Panels = Axes | Sequence[Axes] | None
# What is drawn, and its label.
Entry = tuple[Any, str]
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
# Inner and outer bands, in colours that stay apart with any colour vision.
INNER, OUTER = "#ffdf7f", "#85d1fb"


def points(size: str | float) -> float:
    return FontProperties(size=size).get_size_in_points()


def em() -> float:
    """Return the size of small text, in inches."""
    return points("small") / 72


def ink() -> Any:
    return rcParams["text.color"]


def colours(count: int) -> list[Any]:
    """Return the style's colours, or others where it has too few."""
    cycle = rcParams["axes.prop_cycle"].by_key().get("color", [])
    cycle = [colour for colour in cycle if to_rgba(colour) != to_rgba(ink())]  # That of the data.
    if count <= len(cycle):
        return [to_rgba(colour) for colour in cycle[:count]]
    if count <= 20:
        return list(map(plt.get_cmap("tab20"), [*range(0, 20, 2), *range(1, 20, 2)][:count]))
    return [tuple(colour) for colour in plt.get_cmap("turbo")(np.linspace(0.05, 0.95, count))]


def colours_of(result: Result, kind: Kind, names: Sequence[str]) -> list[Any]:
    """Return the colours that a result gives some names, and for the rest unused ones.

    Names that share a colour, as the bins of a spectrum do, get ever paler shades of it.
    """
    given = [result.labels.of(kind, name).colour for name in names]
    own = [to_rgba(c) if c and is_color_like(c) else None for c in given]
    taken, found = [colour for colour in own if colour], []
    pool = [*colours(len(names)), *colours(20)[::-1]]
    spare = (c for c in dict.fromkeys(pool) if all(math.dist(c, t) > 0.25 for t in taken))
    for k, colour in enumerate(own):
        pale = 0.8 * own[:k].count(colour) / own.count(colour)
        found.append(tuple(c + pale * (1 - c) for c in colour) if colour else next(spare, ink()))
    return found


def require(result: Any, kind: str) -> None:
    if getattr(result, "kind", None) != kind:
        raise InputError(
            f"this plot takes a result of the kind {kind!r}, not {type(result).__name__}"
        )


def plot_of(
    kind: str, *, several: bool = False
) -> Callable[[Callable[P, Figure]], Callable[P, Figure]]:
    """Make a public plot of one `kind` of result: styled, checked, and documented as all are.

    One that takes `several` results checks and documents those itself.
    """

    def decorate(draw: Callable[P, Figure]) -> Callable[P, Figure]:
        @wraps(draw)
        def checked(*args: P.args, **kwargs: P.kwargs) -> Figure:
            if not several and (args or "result" in kwargs):
                require(args[0] if args else kwargs["result"], kind)
            return draw(*args, **kwargs)

        checked.__doc__ = draw.__doc__ and _documented(draw, None if several else kind)
        return styled(checked)

    return decorate


def _documented(draw: Callable[..., Figure], kind: str | None) -> str:
    """Return a plot's docstring, with the entries added that hold for every plot."""
    summary, *rest = re.split(r"\n\n(\w+)\n-{3,}\n", inspect.cleandoc(draw.__doc__ or ""))
    own = dict(zip(rest[::2], rest[1::2], strict=True))
    source = {"validation": "validate", "comparison": "compare"}.get(kind or "", kind)
    pair = draw.__annotations__["ax"] == Panels
    axes = "A pair of axes, or one to split" if pair else "The axes to draw on"
    parameters = [
        source and f"result\n    From `zgollum.{source}`.",
        own.get("Parameters"),
        f"ax\n    {axes}. By default it makes a figure.",
    ]
    sections = {
        "Parameters": "\n".join(filter(None, parameters)),
        "Returns": "matplotlib.figure.Figure",
        "Raises": own.get("Raises", "InputError\n    If the result is of another kind."),
        "Examples": own["Examples"],
    }
    return "\n\n".join([summary, *(f"{k}\n{'-' * len(k)}\n{v}" for k, v in sections.items())])


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def _new(least: tuple[float, float]) -> Figure:
    size = np.maximum(rcParams["figure.figsize"], least)
    return plt.figure(figsize=tuple(size), layout="constrained", FigureClass=StyledFigure)


def single(ax: Axes | None, least: tuple[float, float] = (0, 0)) -> Axes:
    """Return the given axes, or new ones in a figure of at least this many inches."""
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax or _new(least).add_subplot()


def panels(
    ax: Panels, share: float, *, beside: bool = False, least: tuple[float, float] | None = None
) -> tuple[Axes, Axes]:
    """Return two axes with a common axis, of which the first has `share` of the room."""
    if ax is None or isinstance(ax, Axes):
        figure = _new(least or (0, 44 * em())) if ax is None else ax.figure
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


def categories(ax: Axes, which: str, labels: Sequence[str], *, rotation: float = 0) -> float:
    """Label rows from the top or columns from the left. Return the font size that fits."""
    axis, count = (ax.xaxis if which == "x" else ax.yaxis), max(len(labels), 1)
    room = (ax.bbox.width if which == "x" else ax.bbox.height) * 72 / ax.figure.dpi
    size = min(points("small"), 0.8 * room / count)
    axis.set_ticks(range(len(labels)), text.rows(labels), fontsize=size)
    axis.set_ticks([], minor=True)
    ax.tick_params(axis=which, length=0, labelrotation=rotation)  # type: ignore[arg-type]
    ax.set(**({"xlim": (-0.5, count - 0.5)} if which == "x" else {"ylim": (count - 0.5, -0.5)}))
    return size


def dots(ax: Axes, x: Any, y: Any, **style: Any) -> Any:
    """Draw points, with error bars if `xerr` or `yerr` is given."""
    usual = {"color": ink(), "marker": "o", "markersize": 0.36 * points("medium"), "zorder": 4}
    return ax.errorbar(x, y, **{**usual, "linestyle": "none", "elinewidth": 1.2, **style})


def finish(
    ax: Axes, result: Result, heading: Sequence[str], entries: Sequence[Entry] = (), *, own: bool
) -> Figure:
    """Add the experiment's line, the labels of a heading, and a legend. `own` is a figure of ours.

    The heading stands above the axes, or in the legend if the experiment's line stands there.
    """
    inside = bool(entries) and bool(result.labels.experiment or result.labels.runs)
    if own:
        _lay_out(ax)
    title(ax, [] if inside else heading, header(ax, result.labels))
    if entries:
        _legend(ax, entries, _lines(heading, 0.9 * ax.bbox.width, ax) * inside, own=own)
    return figure_of(ax)


def title(ax: Axes, heading: Sequence[str], above: float, last: Axes | None = None) -> None:
    """Write some labels so many points `above` the axes, no wider than they and any `last`."""
    if heading:
        lines = _lines(heading, (last or ax).bbox.x1 - ax.bbox.x0, ax)
        ax.set_title(lines, loc="left", fontsize="small", pad=above + 6, y=1)


def _lines(heading: Sequence[str], pixels: float, ax: Axes) -> str:
    letters = max(int(pixels / ax.figure.dpi / em() / 0.6), 20)
    return "\n".join(text.drawn(line, letters) for line in heading)


def _lay_out(ax: Axes) -> None:
    """Give the axes their final size, so that what must fit into them can be measured."""
    if engine := figure_of(ax).get_layout_engine():
        engine.execute(figure_of(ax))


def _legend(ax: Axes, entries: Sequence[Entry], heading: str, *, own: bool) -> None:
    """Put a legend at the top, and raise the axis until the content is clear of it.

    One that is too large for that goes beside the axes, in a wider figure if that is our `own`.
    """
    handles, labels = [entry[0] for entry in entries], [text.drawn(t, 50) for _, t in entries]
    style: dict[str, Any] = {"fontsize": "small", "frameon": False, "columnspacing": 1.2}
    style |= {"title": heading, "title_fontsize": "small", "alignment": "left"}
    style |= {"handlelength": 1.6, "labelspacing": 0.4, "borderpad": 0.4, "borderaxespad": 1.0}
    for columns in (3, 2, 1):
        made = ax.legend(handles, labels, ncols=columns, loc="upper left", **style)
        box = made.get_window_extent()
        if fits := box.width < 0.92 * ax.bbox.width:
            break
    share = (box.height + 2.2 * em() * ax.figure.dpi) / ax.bbox.height
    if share < 0.55 and fits:
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        ax.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / (1 - share)])))
        return
    style |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    figure = figure_of(ax)
    for columns in range(1, len(labels) + 1):
        box = ax.legend(handles, labels, ncols=columns, **style).get_window_extent()
        if box.height < 0.9 * ax.bbox.height:
            break
    if own:
        figure.set_figwidth(figure.get_figwidth() + box.width / figure.dpi)
        _lay_out(ax)


def legend_below(ax: Axes, entries: Sequence[Entry], *, own: bool, title: str = "") -> None:
    """Put a legend in rows of its own below the others, in axes with `categories`."""
    handles, labels = [entry[0] for entry in entries], [text.drawn(t) for _, t in entries]
    if own:
        _lay_out(ax)
    style: dict[str, Any] = {"fontsize": "small", "loc": "lower center", "framealpha": 1}
    style |= {"frameon": True, "edgecolor": "none", "handlelength": 1.6, "borderpad": 0.2}
    style |= {"title": title, "title_fontsize": "small"}
    for columns in (4, 2, 1):
        box = ax.legend(handles, labels, ncols=columns, **style).get_window_extent()
        if box.width < 0.95 * ax.bbox.width:
            break
    share = min((box.height + 1.5 * em() * ax.figure.dpi) / ax.bbox.height, 0.6)
    bottom, top = ax.get_ylim()
    ax.set_ylim(top + (bottom - top) / (1 - share), top)
