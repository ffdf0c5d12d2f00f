"""Profile likelihood scans."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, TransformedBbox
from scipy.interpolate import PchipInterpolator

from zgollum.errors import InputError
from zgollum.plot import canvas, text
from zgollum.results.base import ONE_SIGMA, threshold
from zgollum.results.scan import ComparisonResult, ScanResult

Q_LABEL = r"$-2\,\Delta\ln L$"
_LEVELS: tuple[tuple[float, str, Any], ...] = ((ONE_SIGMA, "68 %", "-"), (0.95, "95 %", "--"))


@canvas.plot_of("scan", several=True)
def scan(
    result: ScanResult | Sequence[ScanResult] | Mapping[str, ScanResult], *, ax: Axes | None = None
) -> Figure:
    """Draw a scan in one parameter, or the 68 and 95 % contours of one in two.

    A single result is drawn with every curve that it holds: with the finite simulation, without it,
    and without systematics. Of several results, each is drawn with its widest. A cross marks a
    failed fit. A scan with toys shows its `calibrated_q`.

    Parameters
    ----------
    result
        From `zgollum.scan`; or several, in a list or in a dict whose keys label them.

    Raises
    ------
    InputError
        If the result is of another kind, or the scans are of different parameters.

    Examples
    --------
    >>> loss = model.asimov(binned=True)
    >>> result = zgollum.scan(loss, points=7, simulation_uncertainty=True, statistical=True)
    >>> zgollum.plot.scan(result).savefig("scan.pdf")
    """
    if isinstance(result, list | tuple):
        result = {f"scan {number}": one for number, one in enumerate(result, 1)}
    scans: dict = dict(result) if isinstance(result, Mapping) else {"": result}
    for one in scans.values():
        canvas.require(one, "scan")
    if len({one.parameters for one in scans.values()}) != 1:
        raise InputError("give one scan, or several of the same parameters")
    if len(scans) == 1:
        ((label, first),) = scans.items()
        heading = [str(label)] if label else text.made_up(first)
        return _overlaid(_parts(first), heading, ax, by_parameter=True)
    curves = {}
    for label, one in scans.items():
        # Where only some hold the finite simulation, the legend must say which.
        mixed = one.total and not all(other.total for other in scans.values())
        curves[str(label) + ", with the finite simulation" * bool(mixed)] = one.total or one
    heading = ["With the finite simulation"] * all(one.total for one in scans.values())
    return _overlaid(curves, heading, ax)


def _parts(result: ScanResult) -> dict[str, ScanResult]:
    """Return each curve of a scan as a result of its own, the widest first."""
    parts = (
        {"with the finite simulation": result.total, "without it": result} if result.total else {}
    )
    if result.statistical_q:
        interval = {"q": own} if (own := result.intervals.get("statistical_q")) else {}
        update = {"q": result.statistical_q, "intervals": interval, "total_q": None}
        first = ["with systematics"]
        if parts:
            first = ["all uncertainties", "without the finite simulation"]
        parts = dict(zip(first, parts.values() or [result], strict=True))
        parts["statistical only"] = result.model_copy(update=update | {"p_values": None, "toys": 0})
    return parts or {"": result}


def _overlaid(
    scans: Mapping[str, ScanResult],
    heading: list[str],
    ax: Axes | None,
    *,
    by_parameter: bool = False,
) -> Figure:
    axes, first = canvas.single(ax), next(iter(scans.values()))
    names, entries = first.parameters, list[canvas.Entry]()
    own = [names[0] * by_parameter, *[""] * (len(scans) - 1)]
    colours = canvas.colours_of(first, "parameters", own)
    lines = ("-", "-.", ":") if by_parameter else ("-",) * len(scans)
    for (label, one), colour, line in zip(scans.items(), colours, lines, strict=False):
        style = {"color": colour, "linestyle": line if len(names) == 1 else "-"}
        _curve(axes, one, style) if len(names) == 1 else _contours(axes, one, colour)
        if interval := one.intervals.get("q"):
            errors = one.best[0] - interval[0], interval[1] - one.best[0]
            label += ": " + text.amount(one, names[0], text.measured(one.best[0], errors))
        entries += [(Line2D([], [], **style), label)] * bool(label)
    axes.set_xlabel(text.axis(first, "parameters", names[0]))
    if len(names) == 1:
        calibrated = [bool(one.toys and not one.total_q) for one in scans.values()]
        axes.set_ylabel(Q_LABEL + ", calibrated with toys" * all(calibrated))
        heading = heading + ["The first curve is calibrated with toys"] * (
            by_parameter and calibrated[0] and not all(calibrated)
        )
        # The narrowest curve rises far above the widest, which is the one to read.
        widest = first.calibrated_q[np.isfinite(first.calibrated_q)].max(initial=0) * 1.05
        axes.set_ylim(0, max(widest if by_parameter else axes.get_ylim()[1], 1.2))
        _levels(axes)
    else:
        axes.set_ylabel(text.axis(first, "parameters", names[1], width=32))
        entries += [(Line2D([], [], color="0.4", linestyle=s), name) for _, name, s in _LEVELS]
    if any(np.isnan(one.calibrated_q).any() for one in scans.values()):
        entries.append((Line2D([], [], color="0.4", marker="x", linestyle="none"), "failed fit"))
    curves, top = list(axes.lines), axes.get_ylim()[1]
    figure = canvas.finish(axes, first, heading, entries, own=ax is None)
    for curve in curves if len(names) == 1 and axes.get_ylim()[1] > top else ():
        # No curve runs on into the legend.
        if curve.get_clip_on():
            room = Bbox.from_extents(0, 0, 1, top / axes.get_ylim()[1])
            curve.set_clip_box(TransformedBbox(room, axes.transAxes))
    return figure


def _levels(ax: Axes) -> None:
    for level, name, _ in _LEVELS:
        if (q := threshold(level)) < ax.get_ylim()[1]:
            ax.axhline(q, **canvas.GUIDE)
            where = ax.get_yaxis_transform()
            ax.text(1.01, q, text.drawn(name), transform=where, va="center", size="small")


@canvas.plot_of("comparison")
def compare(result: ComparisonResult, *, ax: Axes | None = None) -> Figure:
    """Draw the unbinned and the binned scan, with their 68 % intervals.

    Examples
    --------
    >>> result = zgollum.compare(model.loss(data), model.loss(data, binned=True))
    >>> zgollum.plot.compare(result).savefig("compare.pdf")
    """
    scans = {}
    for label, side in (("unbinned", result.unbinned), ("binned", result.binned)):
        update = {"intervals": {"q": side.interval}, "best": (side.value,), "labels": result.labels}
        scans[label] = side.scan.model_copy(update=update)
    return _overlaid(scans, text.made_up(result), ax)


def _curve(ax: Axes, result: ScanResult, style: dict[str, Any]) -> None:
    x, first = np.unique(result.values[0], return_index=True)
    q, best, colour = result.calibrated_q[first], result.best[0], style["color"]
    ax.plot(x, q, ".", color=colour)
    if (failed := np.isnan(q)).any():
        ax.plot(x[failed], np.zeros(failed.sum()), "x", color=colour, clip_on=False)
    if len(x) < 3 or result.toys or not np.isfinite(q).all():
        ax.plot(x, q, **style)
        return
    # The signed root is nearly straight, so a smooth curve through it keeps the minimum.
    root = PchipInterpolator(x, np.sign(x - best) * np.sqrt(np.maximum(q, 0)))
    fine = np.linspace(x[0], x[-1], 300)
    ax.plot(fine, root(fine) ** 2, **style)


def _contours(ax: Axes, result: ScanResult, colour: object) -> None:
    if min(map(len, result.values)) < 2:
        raise InputError("contours need at least two values of each parameter")
    for level, _, style in _LEVELS:
        for line in result.contours(level):
            ax.plot(*line.T, color=colour, linestyle=style)
    ax.plot(*result.best, "+", color=colour, markersize=canvas.points("medium"))
    grid = np.array(np.meshgrid(*result.values, indexing="ij"))
    if (failed := np.isnan(result.calibrated_q)).any():
        ax.plot(*grid[:, failed], "x", color=colour)
    ax.update_datalim(grid.reshape(2, -1).T)
    ax.autoscale_view()
