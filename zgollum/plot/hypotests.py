"""Limits, significances and Neyman intervals."""

import hist
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtr

from zgollum.inference.hypotests.results import (
    LimitResult,
    NeymanResult,
    SignificanceResult,
    method_of,
)
from zgollum.inference.levels import percent
from zgollum.plot import canvas
from zgollum.plot.profiles import Q_LABEL


def limit(result: LimitResult, *, ax: Axes | None = None) -> Figure:
    """Draw the observed CLs against the POI, over the bands expected without signal."""
    canvas.require(result, "limit")
    axes, order = canvas.single(ax), np.argsort(result.values)
    x, expected = np.array(result.values)[order], np.array(result.expected_cls)[:, order]
    outer = axes.fill_between(x, expected[0], expected[4], color=canvas.OUTER, linewidth=0)
    inner = axes.fill_between(x, expected[1], expected[3], color=canvas.INNER, linewidth=0)
    (median,) = axes.plot(x, expected[2], "--", color="black")
    (observed,) = axes.plot(x, np.array(result.cls)[order], ".-", color=canvas.ink())
    axes.axhline(1 - result.level, color="tab:red", linewidth=1)
    axes.set(xlabel=canvas.wrapped(result.poi), ylabel=r"$\mathrm{CL_s}$", ylim=(0, 1.02))
    axes.margins(x=0)
    seen, usual = (
        f"beyond {result.searched_to:g}" if value is None else f"{value:.3g}"
        for value in (result.observed, result.expected[2])
    )
    canvas.title(axes, f"Upper limit at {percent(result.level)} ({method_of(result)})")
    entries = [(observed, f"observed: {seen}"), (median, f"expected: {usual}")]
    if result.injected is not None:
        (mark,) = axes.plot(result.injected, 1 - result.level, "D", color="tab:red")
        entries.append(
            (mark, f"expected with a signal of {result.inject:g}: {result.injected:.3g}")
        )
    entries += [(inner, r"$\pm 1\sigma$"), (outer, r"$\pm 2\sigma$")]  # type: ignore[list-item]
    canvas.legend(axes, entries, own=ax is None)
    axes.set_yticks(np.linspace(0, 1, 6))
    return canvas.figure_of(axes)


def significance(result: SignificanceResult, *, ax: Axes | None = None) -> Figure:
    """Draw the distributions of q0 under both hypotheses, with the data's value.

    They are those of the toys, or else the asymptotic ones.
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
        entries.append((Line2D([], [], color=colour), canvas.name(f"{result.poi} = {value:g}")))
    axes.set(yscale="log", ylim=(0.3 / result.toys if result.toys else 1e-7, 1.5))
    axes.set(xlim=(0, axis.edges[-1]), xlabel="$q_0$", ylabel="Probability / bin")
    line = axes.vlines(min(result.q0, axis.edges[-1]), 1e-12, 1, color=canvas.ink())
    label = canvas.plain(f"observed: Z {'>' if result.is_bound else '='} {result.z:.2f}")
    canvas.title(axes, f"Significance ({method_of(result)})")
    canvas.legend(axes, [*entries, (line, label)], own=ax is None)
    return canvas.figure_of(axes)


def neyman(result: NeymanResult, *, ax: Axes | None = None) -> Figure:
    """Draw the data's test statistic, the toys' critical value, and the interval they give."""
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
    axes.set(xlabel=canvas.wrapped(result.poi), ylabel=Q_LABEL, ylim=(0, 1.02 * height))
    interval = " and ".join(f"[{low:.3g}, {high:.3g}]" for low, high in pieces)
    canvas.title(axes, f"Neyman interval at {percent(result.level)} ({method_of(result)})")
    labels = "data", "critical value", interval, "asymptotic interval"
    canvas.legend(axes, list(zip((seen, toys, band, ends), labels, strict=True)), own=ax is None)
    return canvas.figure_of(axes)
