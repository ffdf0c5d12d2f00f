"""Profile likelihood scans."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.interpolate import PchipInterpolator

from zgollum.errors import InputError
from zgollum.inference.blinding import named
from zgollum.inference.compare import ComparisonResult
from zgollum.inference.levels import ONE_SIGMA, threshold
from zgollum.inference.scan import ScanResult
from zgollum.plot import canvas

Q_LABEL = r"$-2\,\Delta\ln L$"
_LEVELS: tuple[tuple[float, str, Any], ...] = ((ONE_SIGMA, "68 %", "-"), (0.95, "95 %", "--"))


def scan(
    result: ScanResult | Sequence[ScanResult] | Mapping[str, ScanResult], *, ax: Axes | None = None
) -> Figure:
    """Draw a scan in one parameter, or the 68 and 95 % contours of one in two.

    Several results are overlaid; the keys of a dict label them. A single one is drawn with and
    without the finite simulation, if it holds both. A cross marks a failed fit. A scan with toys
    shows its `calibrated_q`.
    """
    if isinstance(result, list | tuple):
        result = {f"scan {number}": one for number, one in enumerate(result, 1)}
    scans: dict = dict(result) if isinstance(result, Mapping) else {"": result}
    for one in scans.values():
        canvas.require(one, "scan")
    if len(scans) == 1 and one.total:
        scans = {"with the finite simulation": one.total, "without it": one}
    if len({one.parameters for one in scans.values()}) != 1:
        raise InputError("give one scan, or several of the same parameters")
    axes, parameters = canvas.single(ax), [named(name, one.blinded) for name in one.parameters]
    entries: list[canvas.Entry] = []
    for (label, one), colour in zip(scans.items(), canvas.colours(len(scans)), strict=True):
        (_curve if len(parameters) == 1 else _contours)(axes, one, colour)
        if label:
            entries.append((Line2D([], [], color=colour), canvas.wrapped(str(label), 60)))
    axes.set_xlabel(canvas.wrapped(parameters[0]))
    if len(parameters) == 1:
        axes.set_ylabel(Q_LABEL + ", calibrated with toys" * all(s.toys for s in scans.values()))
        axes.set_ylim(0, max(axes.get_ylim()[1], 1.2))
        for level, text, _ in _LEVELS:
            if (q := threshold(level)) < axes.get_ylim()[1]:
                axes.axhline(q, **canvas.GUIDE)
                where = axes.get_yaxis_transform()
                axes.text(1.01, q, canvas.plain(text), transform=where, va="center", size="small")
    else:
        axes.set_ylabel(canvas.wrapped(parameters[1], 36))
        for _, text, style in _LEVELS:
            entries.append((Line2D([], [], color="0.4", linestyle=style), canvas.plain(text)))
    if any(np.isnan(one.calibrated_q).any() for one in scans.values()):
        entries.append((Line2D([], [], color="0.4", marker="x", linestyle="none"), "failed fit"))
    if entries:
        canvas.legend(axes, entries, own=ax is None)
    return canvas.figure_of(axes)


def compare(result: ComparisonResult, *, ax: Axes | None = None) -> Figure:
    """Draw the unbinned and the binned scan, with their 68 % intervals."""
    canvas.require(result, "comparison")
    scans = {}
    for label, side in (("unbinned", result.unbinned), ("binned", result.binned)):
        down, up = (end - side.value for end in side.interval)
        scans[f"{label}: {side.value:.3f} {down:+.3f} {up:+.3f}"] = side.scan
    return scan(scans, ax=ax)


def _curve(ax: Axes, result: ScanResult, colour: object) -> None:
    x, first = np.unique(result.values[0], return_index=True)
    q, best = result.calibrated_q[first], result.best[0]
    ax.plot(x, q, ".", color=colour)
    if (failed := np.isnan(q)).any():
        ax.plot(x[failed], np.zeros(failed.sum()), "x", color=colour, clip_on=False)
    if len(x) < 3 or result.toys or not np.isfinite(q).all():
        ax.plot(x, q, color=colour)
        return
    # The signed root is nearly straight, so a smooth curve through it keeps the minimum.
    root = PchipInterpolator(x, np.sign(x - best) * np.sqrt(np.maximum(q, 0)))
    fine = np.linspace(x[0], x[-1], 300)
    ax.plot(fine, root(fine) ** 2, color=colour)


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
