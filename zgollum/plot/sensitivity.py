"""The Fisher information."""

import hist
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from zgollum.errors import InputError
from zgollum.inference.fisher import FisherResult, InformationResult
from zgollum.plot import canvas
from zgollum.plot.nuisances import matrix


def fisher(result: FisherResult, *, ax: Axes | None = None) -> Figure:
    """Draw the eigenvectors as rows, labelled by their eigenvalues, the largest at the top."""
    canvas.require(result, "fisher")
    if not result.parameters:
        raise InputError("no parameter floats, so there is no eigensystem to draw")
    rows = [f"{value:.3g}" for value in result.eigenvalues]
    axes = matrix(ax, np.array(result.eigenvectors), rows, result.parameters, "Component")
    axes.set_ylabel("Eigenvalue")
    canvas.title(axes, f"Fisher information, {'binned' if result.binned else 'unbinned'}")
    return canvas.figure_of(axes)


def information(result: InformationResult, *, ax: Axes | None = None) -> Figure:
    """Draw the information on the POI in each bin of a feature, over the events' shape."""
    canvas.require(result, "information")
    axes, axis = canvas.single(ax), hist.axis.Variable(result.edges, flow=False)

    def draw(values: object, **style: object) -> None:
        made: hist.Hist = hist.Hist(axis, data=np.array(values))
        mplhep.histplot(made, yerr=False, flow="none", ax=axes, **style)

    scale = max(result.statistical) / (max(result.expected) or 1)
    draw(np.multiply(result.expected, scale), histtype="fill", color="#8888884d", linewidth=0)
    entries: list[canvas.Entry] = []
    curves = {"nuisances known": result.statistical, "nuisances fitted": result.profiled}
    for (label, values), colour in zip(curves.items(), canvas.colours(2), strict=True):
        draw(values, color=colour)
        entries.append((Line2D([], [], color=colour), label))
    entries.append((Patch(color="#8888884d", linewidth=0), "events, scaled"))
    axes.set(xlim=(result.edges[0], result.edges[-1]), xlabel=canvas.wrapped(result.feature))
    axes.set_ylim(0, 1.03 * max(*result.statistical, *result.profiled) or 1)
    axes.set_ylabel(canvas.wrapped(f"Information on {result.poi} / bin", 36))
    note = "Fitting the nuisances lowers the sum, not every bin."
    canvas.title(
        axes, f"{', '.join(result.regions)}; the outer bins hold all events beyond them. {note}"
    )
    canvas.legend(axes, entries, own=ax is None)
    return canvas.figure_of(axes)
