"""The summary of many limits, and a differential cross section."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zgollum.inference.differential import DifferentialResult
from zgollum.inference.intervals import IntervalsResult
from zgollum.inference.levels import percent
from zgollum.plot import canvas

# Parameters share the axis as they are, unless their limits differ by more than this factor.
_ALIKE = 10


def intervals(result: IntervalsResult, *, ax: Axes | None = None) -> Figure:
    """Draw each parameter's limits, one at a time and profiled, around its nominal value.

    Limits of unlike sizes are scaled by round factors. An arrow marks one that has no end.
    """
    canvas.require(result, "intervals")
    fits = {"one at a time": result.individual, "profiled": result.profiled}
    factors, reach = _factors(result)
    labels = [_label(name, value, factors[name]) for name, value in result.nominal.items()]
    em = canvas.em()
    axes = canvas.single(ax, (canvas.label_room(labels) + 36 * em, (3 * len(labels) + 12) * em))
    widths = np.linspace(1.2, 4.5, len(result.levels))[::-1] if len(result.levels) > 1 else [2.5]
    entries: list[canvas.Entry] = []
    for (label, found), colour, offset in zip(
        fits.items(), canvas.colours(2), (-0.17, 0.17), strict=True
    ):
        entries.append((Line2D([], [], color=colour, linewidth=3), label))
        for row, (name, own) in enumerate(found.items()):
            y, origin = row + offset, result.nominal[name]
            for pieces, width in zip(own.pieces, widths, strict=True):
                ends = (np.array(pieces) - origin) * factors[name]
                axes.hlines(
                    [y] * len(ends), *ends.clip(-reach, reach).T, color=colour, linewidth=width
                )
                for end in ends[np.isinf(ends)]:
                    axes.plot(np.sign(end) * reach, y, "<>"[int(end > 0)], color=colour)
            canvas.dots(axes, [(own.value - origin) * factors[name]], [y])
    for level, width in zip(result.levels, widths, strict=True):
        entries.append((Line2D([], [], color="0.4", linewidth=width), canvas.plain(percent(level))))
    axes.axvline(0, **canvas.GUIDE)
    canvas.categories(axes, "y", labels)
    axes.set(xlim=(-1.05 * reach, 1.05 * reach), xlabel="Value")
    handles, texts = zip(*entries, strict=True)
    style = {"frameon": False, "fontsize": "small", "borderaxespad": 0.2, "ncols": 2}
    axes.legend(handles, texts, loc="lower center", bbox_to_anchor=(0.5, 1), **style)
    return canvas.figure_of(axes)


def _factors(result: IntervalsResult) -> tuple[dict[str, float], float]:
    """Return what each parameter is multiplied by, and how far the axis must then reach."""
    sizes = {}
    for name, origin in result.nominal.items():
        own = result.individual[name], result.profiled[name]
        ends = np.abs(
            np.array([x for fit in own for x in (fit.value, *np.ravel(fit.pieces[-1]))]) - origin
        )
        sizes[name] = ends[np.isfinite(ends)].max() or 1.0
    alike = max(sizes.values()) <= _ALIKE * min(sizes.values())
    steps = np.outer(10.0 ** np.arange(-30, 31), (1, 2, 5)).ravel()
    factors = {n: 1.0 if alike else steps[steps * size <= 10][-1] for n, size in sizes.items()}
    return factors, 1.03 * max(sizes[name] * factor for name, factor in factors.items())


def _label(name: str, nominal: float, factor: float) -> str:
    text = f"{name} {'-+'[nominal < 0]} {abs(nominal):g}" if nominal else name
    return (
        text
        if factor == 1
        else f"{f'({text})' if nominal else text} \N{MULTIPLICATION SIGN} {factor:g}"
    )


def differential(
    result: DifferentialResult, *, normalised: bool = False, ax: canvas.Panels = None
) -> Figure:
    """Draw the measured spectrum beside the prediction, above their ratio.

    The outer error bars are the total errors, and the inner ones the statistical.

    Parameters
    ----------
    normalised
        Draw the spectrum divided by its total.
    ax
        A pair of axes, or one to split.
    """
    canvas.require(result, "differential")
    top, bottom = canvas.panels(ax, 0.7, least=(0, 44 * canvas.em()))
    own, edges = result.normalised if normalised else result.absolute, np.array(result.edges)
    values, errors, statistical, predicted = map(
        np.array, (own.values, own.errors, own.statistical, own.predicted)
    )
    centres, (colour,) = (edges[1:] + edges[:-1]) / 2, canvas.colours(1)
    for axes, divisor in ((top, 1), (bottom, np.where(predicted > 0, predicted, np.nan))):
        axes.stairs(predicted / divisor, edges, baseline=None, color=colour, linewidth=1.5)
        measured = canvas.dots(axes, centres, values / divisor, yerr=errors / divisor)
        canvas.dots(axes, centres, values / divisor, yerr=statistical / divisor, capsize=4)
    lowest = min((values - errors).min(), predicted.min())
    if lowest > 0 and predicted.max() > 30 * predicted.min():
        top.set_yscale("log")
    else:
        top.set_ylim(bottom=min(1.1 * lowest, 0))
    symbol = "N" if result.in_events else r"\sigma"
    top.set_ylabel(rf"$(1/{symbol})\;$" * normalised + rf"$\mathrm{{d}}{symbol}/\mathrm{{d}}x$")
    bottom.set(xlim=(edges[0], edges[-1]), xlabel="$x$ = " + canvas.wrapped(result.observable))
    bottom.set_ylabel("Ratio", loc="center")
    entries = [(measured, "measured"), (Line2D([], [], color=colour), "predicted")]
    canvas.legend(top, entries, own=ax is None)
    return canvas.figure_of(top)
