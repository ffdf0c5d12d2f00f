"""Correlations, and other matrices."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zgollum._util.names import require_name
from zgollum.errors import FitError, InputError
from zgollum.plot import canvas, text
from zgollum.plot.experiment import styled
from zgollum.results.fit import FitResult

_MOST_NUMBERED = 16


@styled
def correlation(
    result: FitResult, parameters: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw the correlation matrix of some parameters.

    A parameter that is fixed, on a bound or undetermined has no correlations, and is grey.

    Parameters
    ----------
    result
        From `zgollum.fit`.
    parameters
        Their names; by default all that float.
    ax
        The axes to draw on. By default it makes a figure.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If the result is of another kind, or a parameter is unknown.
    FitError
        If the fit did not converge.

    Examples
    --------
    >>> result = zgollum.fit(model.asimov(binned=True), intervals=[])
    >>> zgollum.plot.correlation(result, ["mu", "shift", "tilt"]).savefig("correlation.pdf")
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
    columns = [text.label(result, "parameters", name) for name in names]
    rows = [own + " (at bound)" * every[n].at_bound for n, own in zip(names, columns, strict=True)]
    axes = matrix(ax, values, rows, columns, "Correlation")
    return canvas.finish(axes, result, text.made_up(result), own=ax is None)


def matrix(
    ax: Axes | None, values: np.ndarray, rows: Sequence[str], columns: Sequence[str], label: str
) -> Axes:
    """Draw numbers between -1 and 1 as coloured cells."""
    numbered, em = len(columns) <= _MOST_NUMBERED, canvas.em()
    cell = (3.6 if numbered else 1.5) * em
    width = cell * len(columns) + text.inches(rows) + 11 * em
    height = min(cell, 2.4 * em) * len(rows) + text.inches(columns) + 8 * em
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
        number = f"{value:z.2f}"
        axes.text(column, row, number, ha="center", va="center", fontsize=size, color=colour)
    return axes
