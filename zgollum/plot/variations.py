"""A parameter's learned effect, beside its simulation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zgollum.plot import canvas, text
from zgollum.plot.experiment import styled
from zgollum.plot.stacked import OVERFLOW, events_per_bin, feature_label
from zgollum.results.base import as_label
from zgollum.results.expected import VariationResult

_MOST_NAMED = 3


@styled
def variation(result: VariationResult, *, ax: canvas.Panels = None) -> Figure:
    """Draw a parameter's learned effect as lines, and the varied simulation as points.

    The upper panel has the events, and the lower one their change from the nominal ones.

    Parameters
    ----------
    result
        From `zgollum.variation`.
    ax
        A pair of axes, or one to split. By default it makes a figure.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If the result is of another kind.

    Examples
    --------
    >>> result = zgollum.variation(model, "tilt", "sideband")
    >>> zgollum.plot.variation(result).savefig("tilt.pdf")
    """
    canvas.require(result, "variation")
    top, bottom = canvas.panels(ax, 0.55)
    edges, nominal = np.array(result.edges), np.array(result.nominal)
    centres, percent = (edges[1:] + edges[:-1]) / 2, 100 / np.where(nominal == 0, np.nan, nominal)
    entries: list[canvas.Entry] = [(top.stairs(nominal, edges, fill=True, color="0.85"), "nominal")]
    for own, colour in zip(result.varied, canvas.colours(len(result.varied)), strict=True):
        learned, simulated = np.array([own.learned, own.simulated])
        line: dict[str, Any] = {"baseline": None, "color": colour, "linewidth": 1.5}
        top.stairs(learned, edges, **line)
        canvas.dots(top, centres, simulated, color=colour)
        bottom.stairs((learned - nominal) * percent, edges, **line)
        error = np.abs(np.nan_to_num(own.error) * percent)
        canvas.dots(bottom, centres, (simulated - nominal) * percent, yerr=error, color=colour)
        entries.append(
            (Line2D([], [], color=colour), text.setting(result, result.parameter, own.value))
        )
    entries.append((Line2D([], [], color="0.4"), "learned"))
    entries.append((Line2D([], [], color="0.4", marker="o", linestyle="none"), "simulated"))
    name, unit = feature_label(result, result.region, result.feature or "")
    top.set(xlim=(edges[0], edges[-1]), ylabel=events_per_bin(edges, unit, bool(result.feature)))
    bottom.set(xlim=(edges[0], edges[-1]), xlabel=text.drawn(text.with_unit(name, unit), 48))
    bottom.set_ylabel(text.drawn("Change [%]"), loc="center")
    bottom.axhline(0, **canvas.GUIDE)
    for panel in () if result.feature else (top, bottom):
        panel.set_xticks([])
    names = [text.label(result, "processes", process) for process in result.processes]
    of = " + ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} processes"
    heading = [f"{text.label(result, 'regions', result.region)}: {of}"]
    heading += [*[OVERFLOW] * result.overflow, *map(as_label, result.warnings)]
    return canvas.finish(top, result, heading, entries, own=ax is None)
