"""Significances and Neyman intervals."""

import hist
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtr

from zgollum._util.text import decimal_places, in_notation, to_places
from zgollum.plot import canvas, text
from zgollum.plot.experiment import styled
from zgollum.plot.profiles import Q_LABEL
from zgollum.results.base import percent
from zgollum.results.hypotests import NeymanResult, SignificanceResult, method_of


@styled
def significance(result: SignificanceResult, *, ax: Axes | None = None) -> Figure:
    """Draw the distributions of q0 under both hypotheses, with the data's value.

    They are those of the toys, or else the asymptotic ones.

    Parameters
    ----------
    result
        From `zgollum.significance`.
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
    >>> result = zgollum.significance(model.asimov(binned=True))
    >>> zgollum.plot.significance(result).savefig("significance.pdf")
    """
    canvas.require(result, "significance")
    axes, entries = canvas.single(ax), []
    ends = np.array([result.q0, (np.sqrt(result.expected_q0 or 0) + 2.5) ** 2, 8])
    ends = np.concatenate([ends, result.null_toys, result.alternative_toys])
    axis = hist.axis.Regular(40, 0, 1.1 * ends[np.isfinite(ends)].max(), flow=False)
    hypotheses = (
        (result.null, result.null_toys, 0.0),
        (result.alternative, result.alternative_toys, result.expected_q0),
    )
    for (value, toys, median), colour in zip(hypotheses, canvas.colours(2), strict=True):
        if toys:
            inside = np.clip(toys, 0, axis.centers[-1])
            shares = np.histogram(inside, axis.edges)[0] / len(toys)
        elif result.toys or median is None:
            continue
        else:
            # The root of q0 is a unit Gaussian, whose negative part is set to zero.
            shares = np.diff(ndtr(np.sqrt(axis.edges[1:]) - np.sqrt(median)), prepend=0)
        made: hist.Hist = hist.Hist(axis, data=shares)
        mplhep.histplot(made, yerr=False, flow="none", color=colour, ax=axes)
        entries.append((Line2D([], [], color=colour), text.setting(result, result.poi, value)))
    axes.set(yscale="log", ylim=(0.3 / result.toys if result.toys else 1e-7, 1.5))
    axes.set(xlim=(0, axis.edges[-1]), xlabel="$q_0$", ylabel="Probability / bin")
    line = axes.vlines(min(result.q0, axis.edges[-1]), 1e-12, 1, color=canvas.ink())
    label = f"{text.data(result)}: Z {'>' if result.is_bound else '='} {result.z:.2f}"
    heading = [f"Significance ({method_of(result)})"]
    return canvas.finish(axes, result, heading, [*entries, (line, label)], own=ax is None)


@styled
def neyman(result: NeymanResult, *, ax: Axes | None = None) -> Figure:
    """Draw the data's test statistic, the toys' critical value, and the interval they give.

    Parameters
    ----------
    result
        From `zgollum.neyman`.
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
    >>> loss = model.asimov(binned=True)
    >>> result = zgollum.neyman(loss, toys=40, points=3, simulation_uncertainty=False, processes=1)
    >>> zgollum.plot.neyman(result).savefig("neyman.pdf")
    """
    canvas.require(result, "neyman")
    axes, order = canvas.single(ax), np.argsort(result.values)
    x, q, critical = np.array([result.values, result.q, result.critical])[:, order]
    (seen,) = axes.plot(x, q, ".-", color=canvas.ink())
    (toys,) = axes.plot(x, critical, ".-", color=canvas.colours(1)[0])
    height = np.nanmax([*q[np.isfinite(q)], *critical[np.isfinite(critical)], 1])
    pieces = result.pieces or [result.interval]
    for piece in np.nan_to_num(pieces, neginf=x[0], posinf=x[-1]):
        band = axes.fill_between(piece, 0, height, color=canvas.INNER, linewidth=0, zorder=0)
    ends = axes.vlines(result.asymptotic_interval, 0, height, **canvas.GUIDE)
    axes.set(xlabel=text.axis(result, "parameters", result.poi), ylabel=Q_LABEL)
    axes.set_ylim(0, 1.02 * height)
    places = decimal_places(*((high - low) / 2 for low, high in pieces))
    written = ([in_notation(to_places(x, places), "unicode") for x in own] for own in pieces)
    interval = text.amount(result, result.poi, " and ".join(f"[{a}, {b}]" for a, b in written))
    labels = text.data(result, "data"), "critical value", interval, "asymptotic interval"
    entries = list(zip((seen, toys, band, ends), labels, strict=True))
    heading = [f"Neyman interval at {percent(result.level)} ({method_of(result)})"]
    return canvas.finish(axes, result, heading, entries, own=ax is None)
