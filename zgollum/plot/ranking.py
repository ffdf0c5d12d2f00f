"""The impacts of nuisances on a POI: one by one, and by category."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from zgollum._util.text import decimal_places, with_errors
from zgollum.analysis.spec import SIMULATION
from zgollum.errors import InputError
from zgollum.plot import canvas, text
from zgollum.plot.experiment import header
from zgollum.results.base import Measurement, as_label
from zgollum.results.impacts import ImpactsResult

_PARTS = {
    "statistical": "Statistical",
    "simulation": "Finite simulation",
    "systematic": "Systematic",
}


@canvas.plot_of("impacts")
def impacts(
    result: ImpactsResult,
    *,
    top: int | None = None,
    grouped: bool = False,
    ax: canvas.Panels = None,
) -> Figure:
    """Draw each nuisance's pull and constraint, beside its impact on the POI.

    An unconstrained parameter has no pull, so its value is written instead.

    Parameters
    ----------
    top
        Show only this many nuisances or categories, those with the largest impact.
    grouped
        Show instead the parts of the POI's error, and what each category of nuisances adds. This
        has one panel.

    Raises
    ------
    InputError
        If the result is of another kind, or `top` is below 1.

    Examples
    --------
    >>> result = zgollum.impacts(model.asimov(binned=True))
    >>> zgollum.plot.impacts(result, top=20).savefig("ranking.pdf")
    >>> zgollum.plot.impacts(result, grouped=True).savefig("categories.pdf")
    """
    if top is not None and top < 1:
        raise InputError(f"top must be at least 1, not {top}")
    return _grouped(result, top, ax) if grouped else _ranked(result, top, ax)


def _quoted(result: ImpactsResult) -> Measurement:
    """Return the numbers that the result prints, so that no figure differs from a table."""
    return result._measurement  # noqa: SLF001


def _heading(result: ImpactsResult, shown: int, of: int) -> list[str]:
    found, notes = _quoted(result), text.made_up(result)
    notes += ["with the finite simulation"] * bool(found.parts and found.parts.simulation)
    number = text.amount(result, result.poi, text.measured(found.value, found.total))
    line = f"{text.label(result, 'parameters', result.poi)} = {number}"
    line += f" ({', '.join(notes)})" * bool(notes)
    return [line, *[f"The largest {shown} of {of}"] * (shown < of)]


def _ranked(result: ImpactsResult, top: int | None, ax: canvas.Panels) -> Figure:
    shown, em = dict(list(result.nuisances.items())[:top]), canvas.em()
    labels = [text.label(result, "parameters", name) for name in shown]
    size = text.inches(labels) + 42 * em, (1.8 * len(shown) + 16) * em
    left, right = canvas.panels(ax, 0.5, beside=True, least=size)
    if ax is None:
        canvas.figure_of(left).set_size_inches(size[0], max(size[1], 22 * em))
    canvas.categories(right, "y", labels)
    font = canvas.categories(left, "y", labels)
    left.axvspan(-2, 2, color=canvas.OUTER, alpha=0.4, linewidth=0)
    left.axvspan(-1, 1, color=canvas.INNER, linewidth=0)
    colours, reach, longest = canvas.colours(2), 2.5, 0.0
    for row, (name, one) in enumerate(shown.items()):
        down, up = one.value - one.interval[0], one.interval[1] - one.value
        if one.pull is None:
            number = with_errors(one.value, (down, up), notation="unicode")
            value = text.drawn(text.amount(result, name, number))
            left.text(0, row, value, ha="center", va="center", fontsize=font, color="black")
        else:
            errors = np.clip([[down], [up]], 0, 1e3)
            canvas.dots(left, [one.pull], [row], xerr=errors, color="black", markersize=0.45 * font)
            reach = max(reach, abs(one.pull) + min(errors.max(), 2) + 0.2)
        for move, colour, offset in zip((one.up, one.down), colours, (-0.18, 0.18), strict=True):
            if move is None:
                other = one.up or one.down or 0
                side = {"ha": "right" if other > 0 else "left", "va": "center", "color": colour}
                if offset > 0 or one.down is not None:
                    right.text(0, row, " at its bound ", fontsize=0.8 * font, **side)
            else:
                right.barh(row + offset, move, 0.36, color=colour)
                longest = max(longest, abs(move))
    if not shown:
        right.text(0, 0, "no other parameter floats", ha="center", fontsize="small")
    left.set(xlim=(-reach, reach), xlabel="Pull")
    right.axvline(0, **canvas.GUIDE)
    right.set_xlim(-1.15 * (longest or 1), 1.15 * (longest or 1))
    right.locator_params(axis="x", nbins=4)
    right.set_xlabel(text.axis(result, "parameters", result.poi, "Impact on {}", 24))
    moves = [(Patch(color=c), t) for c, t in zip(colours, ("up", "down"), strict=True)]
    canvas.legend_below(right, moves, own=ax is None, title="nuisance")
    left.set_ylim(right.get_ylim())
    lines = _heading(result, len(shown), len(result.nuisances))
    canvas.title(left, lines, header(left, result.labels, right), right)
    return canvas.figure_of(left)


def _grouped(result: ImpactsResult, top: int | None, ax: canvas.Panels) -> Figure:
    """Draw the total error, its parts, and under the systematic one each category's."""
    groups = [(name, size) for name, size in result.categories.items() if name != SIMULATION]
    found, (part, category) = _quoted(result), canvas.colours(2)
    parts = dict(found.parts or ())
    rows: list[tuple[str, Any, Any]] = [("Total", found.total, canvas.ink())]
    rows += [(label, parts[key], part) for key, label in _PARTS.items() if parts.get(key)]
    rows += [(as_label(name), (size, size), category) for name, size in groups[:top]]
    labels, em = [row[0] for row in rows], canvas.em()
    size = text.inches(labels) + 44 * em, (2.2 * len(rows) + 14) * em
    axes: Axes = canvas.single(ax, size)  # type: ignore[arg-type]
    font = canvas.categories(axes, "y", labels)
    # A side that ends on the POI's bound is None, and has no bar.
    sizes = np.array([row[1] for row in rows], float)
    reach = sizes[np.isfinite(sizes)].max(initial=0) or 1
    places = decimal_places(found.total, *sizes[np.isfinite(sizes)])
    for row, (_, error, colour) in enumerate(rows):
        down, up = np.nan_to_num(np.minimum(sizes[row], 1.1 * reach))
        axes.barh(row, down + up, 0.6, -down, color=colour)
        number = with_errors(None, error, notation="unicode", places=places) or "at its bounds"
        place: dict[str, Any] = {
            "xycoords": axes.get_yaxis_transform(),
            "textcoords": "offset points",
        }
        axes.annotate(number, (1, row), (font / 2, 0), va="center", fontsize=font, **place)
    axes.axvline(0, **canvas.GUIDE)
    axes.set_xlim(-1.1 * reach, 1.1 * reach)
    axes.set_xlabel(text.axis(result, "parameters", result.poi, "Uncertainty of {}"))
    axes.locator_params(axis="x", nbins=5)
    lines = _heading(result, len(groups[:top]), len(groups))
    return canvas.finish(axes, result, lines, own=ax is None)
