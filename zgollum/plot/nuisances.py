"""Pulls, impacts and correlations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from zgollum._util.names import require_name
from zgollum.errors import FitError, InputError
from zgollum.inference.blinding import named
from zgollum.inference.fit import FitResult
from zgollum.inference.impacts import ImpactsResult
from zgollum.plot import canvas

_MOST_NUMBERED = 16


def impacts(result: ImpactsResult, *, top: int | None = None, ax: canvas.Panels = None) -> Figure:
    """Draw each nuisance's pull and constraint, beside its impact on the POI.

    An unconstrained parameter has no pull, so its value is written instead.

    Parameters
    ----------
    top
        Show only this many, those with the largest impact.
    ax
        A pair of axes, or one to split.
    """
    canvas.require(result, "impacts")
    if top is not None and top < 1:
        raise InputError(f"top must be at least 1, not {top}")
    shown, em = dict(list(result.nuisances.items())[:top]), canvas.em()
    size = canvas.label_room(list(shown)) + 40 * em, (1.7 * len(shown) + 12) * em
    left, right = canvas.panels(ax, 0.5, beside=True, least=size)
    if ax is None:
        canvas.figure_of(left).set_figheight(max(size[1], 20 * em))
    canvas.categories(right, "y", list(shown))
    font = canvas.categories(left, "y", list(shown))
    left.axvspan(-2, 2, color=canvas.OUTER, alpha=0.4, linewidth=0)
    left.axvspan(-1, 1, color=canvas.INNER, linewidth=0)
    colours, reach, longest = canvas.colours(2), 2.5, 0.0
    for row, one in enumerate(shown.values()):
        down, up = one.value - one.interval[0], one.interval[1] - one.value
        if one.pull is None:
            text = f"{one.value:.4g} {-down:+.2g} {up:+.2g}"
            left.text(0, row, text, ha="center", va="center", fontsize=font, color="black")
        else:
            errors = np.clip([[down], [up]], 0, 1e3)
            canvas.dots(left, [one.pull], [row], xerr=errors, color="black")
            reach = max(reach, abs(one.pull) + min(errors.max(), 2) + 0.2)
        for move, colour, offset in zip((one.up, one.down), colours, (-0.18, 0.18), strict=True):
            if move is None:
                note = {"va": "center", "fontsize": 0.8 * font, "color": colour}
                right.text(0, row + offset, " at its bound", **note)
            else:
                right.barh(row + offset, move, 0.36, color=colour)
                longest = max(longest, abs(move))
    if not shown:
        right.text(0, 0, "no other parameter floats", ha="center", fontsize="small")
    left.set(xlim=(-reach, reach), xlabel="Pull")
    right.axvline(0, **canvas.GUIDE)
    right.set_xlim(-1.1 * (longest or 1), 1.1 * (longest or 1))
    right.locator_params(axis="x", nbins=4)
    right.set_xlabel(canvas.wrapped(f"Impact on {result.poi}", 22))
    labels = "nuisance up", "nuisance down"
    canvas.legend_above(right, [(Patch(color=c), t) for c, t in zip(colours, labels, strict=True)])
    value, (down, up), lines = result.value, result.total, []
    if result.with_simulation and result.value_with_simulation is not None:
        value, (down, up) = result.value_with_simulation, result.with_simulation
        lines.append("with the finite simulation")
    lines.insert(0, f"{named(result.poi, result.blinded)} = {value:.3g} {-down:+.2g} {up:+.2g}")
    if len(shown) < len(result.nuisances):
        lines.append(f"the largest {len(shown)} of {len(result.nuisances)}")
    left.set_title("\n".join(canvas.wrapped(t, 28) for t in lines), loc="left", fontsize="small")
    return canvas.figure_of(left)


def correlation(
    result: FitResult, parameters: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw the correlation matrix of some parameters, by default all that float.

    A parameter that is fixed, on a bound or undetermined has no correlations, and is grey.
    """
    canvas.require(result, "fit")
    if not result.converged:
        raise FitError("the fit did not converge, so it has no correlations")
    every = result.parameters
    names = [n for n, p in every.items() if not p.fixed] if parameters is None else list(parameters)
    for name in names:
        require_name("parameter", name, every)
    if not names:
        raise InputError("there is no floating parameter whose correlations could be drawn")
    index = [list(every).index(name) for name in names]
    values = np.array(result.correlation)[np.ix_(index, index)]
    lacking = [every[n].fixed or every[n].at_bound or every[n].error == np.inf for n in names]
    values[lacking] = values[:, lacking] = np.nan
    rows = [f"{n} (at bound)" if every[n].at_bound else n for n in names]
    return canvas.figure_of(matrix(ax, values, rows, names, "Correlation"))


def matrix(
    ax: Axes | None, values: np.ndarray, rows: Sequence[str], columns: Sequence[str], label: str
) -> Axes:
    """Draw numbers between -1 and 1 as coloured cells."""
    numbered, em = len(columns) <= _MOST_NUMBERED, canvas.em()
    cell = (3.6 if numbered else 1.5) * em
    width = cell * len(columns) + canvas.label_room(rows) + 11 * em
    height = min(cell, 2.4 * em) * len(rows) + canvas.label_room(columns) + 5 * em
    axes = canvas.single(ax, (width, height))
    axes.set_facecolor("0.8")
    image = axes.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
    axes.grid(False)
    bar = axes.figure.colorbar(image, ax=axes, aspect=max(20, len(rows)), pad=0.02)
    bar.set_label(label)
    canvas.categories(axes, "y", rows)
    canvas.categories(axes, "x", columns, rotation=90)
    size = min(canvas.points("small"), axes.bbox.width * 72 / axes.figure.dpi / len(columns) / 3.4)
    for row, column in np.argwhere(np.isfinite(values) & numbered):
        value = values[row, column]
        colour = "white" if abs(value) > 0.6 else "black"
        text = f"{round(value, 2) + 0:.2f}"
        axes.text(column, row, text, ha="center", va="center", fontsize=size, color=colour)
    return axes
