"""The summary of many limits, and a differential cross section."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zgollum.plot import canvas, text
from zgollum.results.base import percent
from zgollum.results.many_parameters import DifferentialResult, IntervalsResult

# Parameters share the axis as they are, unless their limits differ by more than this factor.
_ALIKE = 10


@canvas.plot_of("intervals")
def intervals(result: IntervalsResult, *, ax: Axes | None = None) -> Figure:
    """Draw each parameter's limits, one at a time and profiled, around its nominal value.

    Limits of unlike sizes are scaled by round factors. An arrow marks one that has no end.

    Examples
    --------
    >>> result = zgollum.intervals(model.asimov(binned=True), ["mu", "top_rate"])
    >>> zgollum.plot.intervals(result).savefig("intervals.pdf")
    """
    fits = {"one at a time": result.individual, "profiled": result.profiled}
    factors, reach = _factors(result)
    labels = [_label(result, name, factor) for name, factor in factors.items()]
    em = canvas.em()
    axes = canvas.single(ax, (text.inches(labels) + 36 * em, (3 * len(labels) + 12) * em))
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
        entries.append((Line2D([], [], color="0.4", linewidth=width), percent(level)))
    axes.axvline(0, **canvas.GUIDE)
    canvas.categories(axes, "y", labels)
    axes.set(xlim=(-1.05 * reach, 1.05 * reach), xlabel="Value")
    canvas.legend_below(axes, entries, own=ax is None)
    return canvas.finish(axes, result, text.made_up(result), own=ax is None)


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


def _label(result: IntervalsResult, name: str, factor: float) -> str:
    label, nominal = text.label(result, "parameters", name), result.nominal[name]
    sign = "+" if nominal < 0 else "\N{MINUS SIGN}"
    label += f" {sign} {abs(nominal):g}" * bool(nominal)
    if factor != 1:
        label = f"{f'({label})' if nominal else label} \N{MULTIPLICATION SIGN} {factor:g}"
    return text.with_unit(label, result.labels.of("parameters", name).unit)


@canvas.plot_of("differential")
def differential(
    result: DifferentialResult, *, normalised: bool = False, ax: canvas.Panels = None
) -> Figure:
    """Draw the measured spectrum beside the prediction, above their ratio.

    The outer error bars are the total errors, and the inner ones the statistical.

    Parameters
    ----------
    normalised
        Draw the spectrum divided by its total.

    Examples
    --------
    >>> pt = {"observable": "pt", "bins": [0, 50, 100]}
    >>> spectrum = zgollum.train({
    ...     "processes": {"top": {"files": {"pt": np.linspace(1, 99, 2000)}, "weight": 0.1}},
    ...     "regions": {"all": {"kind": "binned", **pt}},
    ...     "parameters": {"xs": {"kind": "poi", "processes": ["top"], **pt}},
    ... }, progress=False)
    >>> zgollum.plot.differential(zgollum.differential(spectrum.asimov())).savefig("pt.pdf")
    """
    top, bottom = canvas.panels(ax, 0.7)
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
    top.set_ylabel(text.drawn(_density(result, normalised), 36))
    bottom.set(xlim=(edges[0], edges[-1]), xlabel=text.axis(result, "features", result.observable))
    bottom.set_ylabel("Ratio", loc="center")
    entries = [
        (measured, text.data(result, "measured")),
        (Line2D([], [], color=colour), "predicted"),
    ]
    return canvas.finish(top, result, [], entries, own=ax is None)


def _density(result: DifferentialResult, normalised: bool) -> str:
    """Return the label of the spectrum, with the processes' unit over the observable's."""
    symbol = "N" if result.in_events else r"\sigma"
    x = result.labels.of("features", result.observable)
    label = rf"$(1/{symbol})\;$" * normalised + rf"$\mathrm{{d}}{symbol}$/d{x.label}"
    units = {own.unit for own in result.labels.processes.values()} - {None}
    above = "1" if normalised or result.in_events else units.pop() if len(units) == 1 else None
    unit = above and (f"{above}/{x.unit}" if x.unit else above)
    return text.with_unit(label, None if unit == "1" else unit)
