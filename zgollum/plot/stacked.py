"""Distributions: stacked processes beside the data, and a learned effect beside its simulation."""

from typing import Any

import hist
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import gammaincinv

from zgollum._util.text import decimal_places, to_places
from zgollum.plot import canvas, text
from zgollum.results.base import ONE_SIGMA, Result, as_label
from zgollum.results.expected import DistributionResult, VariationResult

OVERFLOW = "The outer bins hold all events beyond them"
_MOST_TICKS = 6
# The ratio panel reaches no further than this from 1. Points beyond it become arrows.
_REACH = 1.0
_MOST_NAMED = 3


@canvas.plot_of("distribution")
def distribution(
    result: DistributionResult,
    *,
    log: bool | None = None,
    data_label: str = "Data",
    ax: canvas.Panels = None,
) -> Figure:
    """Draw the stacked processes with their band and the data, above a ratio panel.

    The ratio is to the whole prediction; in bins of log(S/B), it is to the background.

    Parameters
    ----------
    log
        Use a logarithmic axis. By default it does so where the bins differ a hundredfold,
        and for most distributions of log(S/B).
    data_label
        What the points are called. Left as it is, it becomes "Asimov" or "Toy" for such data.

    Examples
    --------
    >>> result = zgollum.distribution(model.loss(data), "sideband")
    >>> zgollum.plot.distribution(result, log=False).savefig("sideband.pdf")
    """
    height = min(max(44, 2.4 * len(result.expected) + 26), 80)
    top, bottom = canvas.panels(ax, 0.75, least=(0, height * canvas.em()))
    total, own = result.total, result.axis in ("classifier", "count")
    # Classifier bins crowd towards 1, so they are drawn equally wide.
    edges = np.arange(len(result.edges), dtype=float) if own else np.array(result.edges)
    filled = _heights(result)
    log = (suits_log(result) if log is None else log) and bool(filled.size)
    entries = _stack(top, result, edges, log)
    entries += _bands(top, result, edges, np.ones(len(total)))
    # In bins of purity, the signal is what lifts the data above the background.
    by_purity = result.axis == "log_s_over_b"
    base = total - sum(np.array(result.expected[name]) for name in result.signals if by_purity)
    divisor = np.where(base > 0, base, np.nan)
    _bands(bottom, result, edges, divisor)
    bottom.axhline(1, **canvas.GUIDE)
    if by_purity:
        line = bottom.stairs(total / divisor, edges, baseline=None, color="tab:red", linewidth=1.5)
        entries.append((line, "(S + B) / B"))
    name = text.data(result, data_label) if data_label == "Data" else data_label
    name = "Toy" if name == "toy" else name

    band = np.hypot(np.nan_to_num(np.array(result.band).T), result.simulation_error or 0)
    highest, spread = np.max(total + band[1]), (band.max(axis=0) + np.abs(total - base)) / divisor
    centres = (edges[1:] + edges[:-1]) / 2
    if result.data is not None:
        data = np.array(result.data)
        errors = _poisson_errors(data)
        entries.insert(0, (canvas.dots(top, centres, data, yerr=errors), name))
        canvas.dots(bottom, centres, data / divisor, yerr=errors / divisor)
        highest = max(highest, np.max(data + errors[1]))
        spread = np.fmax(spread, (np.abs(data - base) + errors[0]) / divisor)
    most = max(_REACH, 1.5 * np.nanmax(total / divisor - 1, initial=0))
    reach = float(np.clip(1.25 * np.nanmax(spread, initial=0), 1e-3, most))
    bottom.set_ylim(1 - min(reach, _REACH), 1 + reach)
    if result.data is not None:
        _arrows(bottom, centres, data, base)
    if log:
        top.set(yscale="log", ylim=(max(filled.min() / 30, highest * 1e-8), 1.3 * highest))
    else:
        top.set_ylim(min(0, total.min(), 1.1 * _floor(result).min()), 1.03 * highest or 1)
    _label(top, bottom, result, edges)
    bottom.set_ylabel("Ratio to B" if by_purity else "Ratio", loc="center")
    return canvas.finish(top, result, _heading(result), entries, own=ax is None)


def suits_log(result: DistributionResult) -> bool:
    # In bins of purity, the few events of the last ones matter most.
    filled, factor = _heights(result), 3 if result.axis == "log_s_over_b" else 100
    return bool(filled.size and filled.max() > factor * np.quantile(filled, 0.2))


def _heights(result: DistributionResult) -> np.ndarray:
    """Return what the axis should show: the bins' totals, or a lone bin's processes."""
    heights = result.total if len(result.total) > 1 else np.ravel(list(result.expected.values()))
    return heights[heights > 0]


def _negative(result: DistributionResult) -> list[str]:
    return [name for name, values in result.expected.items() if sum(values) < 0]


def _floor(result: DistributionResult) -> np.ndarray:
    """Return where the stack starts: below zero, if processes are subtracted."""
    return sum((np.array(result.expected[name]) for name in _negative(result)), 0 * result.total)


def _stack(
    ax: Axes, result: DistributionResult, edges: np.ndarray, log: bool
) -> list[canvas.Entry]:
    names = list(result.expected)
    colour = dict(zip(names, canvas.colours_of(result, "processes", names), strict=True))
    # The signal shows best at the bottom of a logarithmic axis, and on top of a linear one.
    # In bins of purity it is what is added to the background, and so always on top.
    low = log and result.axis != "log_s_over_b"
    order = sorted(colour, key=lambda n: ((n in result.signals) != low, sum(result.expected[n])))
    negative, axis = _negative(result), hist.axis.Variable(edges, flow=False)
    order = negative + [name for name in order if name not in negative]
    # mplhep takes the root of each count, although it draws no errors.
    with np.errstate(invalid="ignore"):
        mplhep.histplot(
            [hist.Hist(axis, data=np.array(result.expected[name])) for name in order],
            stack=True,
            histtype="fill",
            color=[colour[name] for name in order],
            yerr=False,
            flow="none",
            linewidth=0,
            ax=ax,
        )
    return [
        (Patch(facecolor=colour[name]), text.label(result, "processes", name))
        for name in reversed(order)
    ]


def _bands(
    ax: Axes, result: DistributionResult, edges: np.ndarray, divisor: np.ndarray
) -> list[canvas.Entry]:
    band = np.array(result.band).T
    # Hatches have a fixed spacing, so a style with large text needs fewer.
    hatched = {"fill": False, "hatch": "/" * (4 if canvas.em() < 0.2 else 2), "edgecolor": "0.35"}
    kinds: list[tuple[np.ndarray, dict[str, Any], str]] = [(band, hatched, "Uncertainty")]
    if result.simulation_error is not None:
        wider = np.hypot(band, result.simulation_error)
        kinds.append((wider, {"fill": True, "facecolor": "#8888884d"}, "+ finite simulation"))
    entries = []
    for (down, up), style, label in kinds:
        if np.nan_to_num(down + up).any():
            low, high = (result.total - down) / divisor, (result.total + up) / divisor
            drawn = ax.stairs(high, edges, baseline=low, linewidth=0, zorder=2, **style)
            entries.append((drawn, label))
    return entries


def _poisson_errors(counts: np.ndarray) -> np.ndarray:
    """Return the distances to the ends of Garwood's central interval."""
    size, tail = np.abs(counts), (1 - ONE_SIGMA) / 2
    low = np.where(size > 0, gammaincinv(np.maximum(size, 1e-9), tail), 0)
    return np.maximum([size - low, gammaincinv(size + 1, 1 - tail) - size], 0)


def _arrows(ax: Axes, x: np.ndarray, data: np.ndarray, total: np.ndarray) -> None:
    for side, marker, end in zip((-1, 1), "v^", ax.get_ylim(), strict=True):
        if (beyond := side * (data - total) > abs(end - 1) * np.abs(total)).any():
            canvas.dots(ax, x[beyond], np.full(beyond.sum(), 0.1 + 0.9 * end), marker=marker)


def _label(top: Axes, bottom: Axes, result: DistributionResult, edges: np.ndarray) -> None:
    for panel in (top, bottom):
        panel.set(xlim=(edges[0], edges[-1]), xlabel="")
    name, unit = _feature_label(result, result.region, result.label)
    if result.axis not in ("feature", "observable"):
        name, unit = {"log_s_over_b": r"$\log_{10}(S/B)$"}.get(result.axis, name), None
    top.set_ylabel(_events_per_bin(edges, unit, result.axis != "count"))
    bottom.ticklabel_format(axis="y", useOffset=False)
    bottom.locator_params(axis="y", nbins=4)
    if result.axis != "count":
        bottom.set_xlabel(text.drawn(text.with_unit(name, unit), 48))
    if result.axis in ("classifier", "count"):
        step = -(-len(edges) // _MOST_TICKS)
        shown = range(len(edges) - 1, -1, -step) if result.axis == "classifier" else range(0)
        for panel in (top, bottom):
            panel.set_xticks(shown, [f"{result.edges[i]:.3g}" for i in shown], fontsize="small")
            panel.set_xticks([], minor=True)


def _heading(result: DistributionResult) -> list[str]:
    when = "post-fit" if result.post_fit else "pre-fit"
    lines = [f"{text.label(result, 'regions', result.region)}, {when}"]
    for side, part in (("Below", result.below), ("Above", result.above)):
        if (expected := sum(part.expected.values())) or part.data:
            places = decimal_places(abs(expected) ** 0.5)
            seen = ""
            if part.data is not None:
                seen = f", {to_places(part.data, 0 if part.data % 1 == 0 else places)} in the data"
            if result.origin in ("asimov", "toy"):
                seen = seen.replace("data", "toy") * (result.origin == "toy")
            lines.append(f"{side} the bins: {to_places(expected, places)} expected{seen}")
    # Only a missing band or region changes how the figure is read.
    missing = np.isnan(result.band).any() or result.region == "all regions"
    notes = map(as_label, result.warnings if missing else ())
    return [*lines, *[OVERFLOW] * result.overflow, *notes]


def _feature_label(result: Result, region: str, feature: str) -> tuple[str, str | None]:
    """Return the label and the unit of a region's axis."""
    unit = result.labels.of("features", feature).unit or result.labels.of("regions", region).unit
    return text.label(result, "features", feature), unit


def _events_per_bin(edges: np.ndarray, unit: str | None, binned: bool) -> str:
    widths = np.diff(edges)
    if not unit or not np.allclose(widths, widths[0]):
        return "Events / bin" if binned else "Events"
    return text.drawn(f"Events / {float(f'{widths[0]:.3g}'):g} {unit}", 32)


@canvas.plot_of("variation")
def variation(result: VariationResult, *, ax: canvas.Panels = None) -> Figure:
    """Draw a parameter's learned effect as lines, and the varied simulation as points.

    The upper panel has the events, and the lower one their change from the nominal ones.

    Examples
    --------
    >>> result = zgollum.variation(model, "tilt", "sideband")
    >>> zgollum.plot.variation(result).savefig("tilt.pdf")
    """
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
    name, unit = _feature_label(result, result.region, result.feature or "")
    top.set(xlim=(edges[0], edges[-1]), ylabel=_events_per_bin(edges, unit, bool(result.feature)))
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
