"""Correlations, and the Fisher information."""

from collections.abc import Sequence

import hist
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from zgollum._util.names import require_name
from zgollum.errors import FitError, InputError
from zgollum.plot import canvas, text
from zgollum.plot.stacked import OVERFLOW
from zgollum.results.fisher import FisherResult, InformationResult
from zgollum.results.fit import FitResult

_MOST_NUMBERED = 16


@canvas.plot_of("fit")
def correlation(
    result: FitResult, parameters: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw the correlation matrix of some parameters.

    A parameter that is fixed, on a bound or undetermined has no correlations, and is grey.

    Parameters
    ----------
    parameters
        Their names; by default all that float.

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
    axes = _matrix(ax, values, rows, columns, "Correlation")
    return canvas.finish(axes, result, text.made_up(result), own=ax is None)


def _matrix(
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


@canvas.plot_of("fisher")
def fisher(result: FisherResult, *, ax: Axes | None = None) -> Figure:
    """Draw the eigenvectors as rows, labelled by their eigenvalues, the largest at the top.

    Raises
    ------
    InputError
        If the result is of another kind, or no parameter floats.

    Examples
    --------
    >>> zgollum.plot.fisher(zgollum.fisher(model.asimov(binned=True))).savefig("fisher.pdf")
    """
    if not result.parameters:
        raise InputError("no parameter floats, so there is no eigensystem to draw")
    rows = [f"{value:.3g}" for value in result.eigenvalues]
    columns = [text.label(result, "parameters", name) for name in result.parameters]
    axes = _matrix(ax, np.array(result.eigenvectors), rows, columns, "Component")
    axes.set_ylabel("Eigenvalue")
    heading = f"Fisher information, {'binned' if result.binned else 'unbinned'}"
    return canvas.finish(axes, result, [heading], own=ax is None)


@canvas.plot_of("information")
def information(result: InformationResult, *, ax: Axes | None = None) -> Figure:
    """Draw the information on the POI in each bin of a feature, over the events' shape.

    Examples
    --------
    >>> result = zgollum.information(model.asimov(), feature="x")
    >>> zgollum.plot.information(result).savefig("information.pdf")
    """
    axes, axis = canvas.single(ax), hist.axis.Variable(result.edges, flow=False)

    def draw(values: object, **style: object) -> None:
        made: hist.Hist = hist.Hist(axis, data=np.array(values))
        mplhep.histplot(made, yerr=False, flow="none", ax=axes, **style)

    scale = max(result.statistical) / (max(result.expected) or 1)
    draw(np.multiply(result.expected, scale), histtype="fill", color="#8888884d", linewidth=0)
    entries: list[canvas.Entry] = []
    curves = {"nuisances known": result.statistical, "nuisances fitted": result.profiled}
    colours = canvas.colours_of(result, "features", ["", result.feature])
    for (label, values), colour in zip(curves.items(), colours, strict=True):
        draw(values, color=colour)
        entries.append((Line2D([], [], color=colour), label))
    entries.append((Patch(color="#8888884d", linewidth=0), "events, scaled"))
    axes.set(xlim=(result.edges[0], result.edges[-1]))
    axes.set_xlabel(text.axis(result, "features", result.feature))
    axes.set_ylim(0, 1.03 * max(*result.statistical, *result.profiled) or 1)
    poi = text.label(result, "parameters", result.poi)
    axes.set_ylabel(text.drawn(f"Information on {poi} / bin", 32))
    regions = ", ".join(text.label(result, "regions", name) for name in result.regions)
    heading = [regions, OVERFLOW, "Fitting the nuisances lowers the sum, not every bin"]
    return canvas.finish(axes, result, heading, entries, own=ax is None)
