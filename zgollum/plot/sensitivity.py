"""The Fisher information."""

import hist
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from zgollum.errors import InputError
from zgollum.plot import canvas, text
from zgollum.plot.experiment import styled
from zgollum.plot.matrices import matrix
from zgollum.plot.stacked import OVERFLOW
from zgollum.results.fisher import FisherResult, InformationResult


@styled
def fisher(result: FisherResult, *, ax: Axes | None = None) -> Figure:
    """Draw the eigenvectors as rows, labelled by their eigenvalues, the largest at the top.

    Parameters
    ----------
    result
        From `zgollum.fisher`.
    ax
        The axes to draw on. By default it makes a figure.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If the result is of another kind, or no parameter floats.

    Examples
    --------
    >>> zgollum.plot.fisher(zgollum.fisher(model.asimov(binned=True))).savefig("fisher.pdf")
    """
    canvas.require(result, "fisher")
    if not result.parameters:
        raise InputError("no parameter floats, so there is no eigensystem to draw")
    rows = [f"{value:.3g}" for value in result.eigenvalues]
    columns = [text.label(result, "parameters", name) for name in result.parameters]
    axes = matrix(ax, np.array(result.eigenvectors), rows, columns, "Component")
    axes.set_ylabel("Eigenvalue")
    heading = f"Fisher information, {'binned' if result.binned else 'unbinned'}"
    return canvas.finish(axes, result, [heading], own=ax is None)


@styled
def information(result: InformationResult, *, ax: Axes | None = None) -> Figure:
    """Draw the information on the POI in each bin of a feature, over the events' shape.

    Parameters
    ----------
    result
        From `zgollum.information`.
    ax
        The axes to draw on. By default it makes a figure.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If the result is of another kind.

    Examples
    --------
    >>> result = zgollum.information(model.asimov(), feature="x")
    >>> zgollum.plot.information(result).savefig("information.pdf")
    """
    canvas.require(result, "information")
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
