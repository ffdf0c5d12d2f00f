"""Calibration, closure and goodness of fit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zgollum._util.names import require_name, suggest
from zgollum.errors import InputError
from zgollum.plot import canvas, text
from zgollum.plot.stacked import OVERFLOW
from zgollum.results.validation import Curve, GoodnessResult, ValidationResult


@canvas.plot_of("validation")
def calibration(
    result: ValidationResult,
    region: str | None = None,
    *,
    process: str | None = None,
    ax: canvas.Panels = None,
) -> Figure:
    """Draw each process's simulated share of the events against its predicted one.

    Open points are before calibration.

    Parameters
    ----------
    region
        An unbinned region; by default the first.
    process
        Show only this one.

    Raises
    ------
    InputError
        If the result is of another kind, or has no such curve.

    Examples
    --------
    >>> result = zgollum.validate(model, simulation=False, progress=False)
    >>> zgollum.plot.calibration(result, "signal").savefig("calibration.pdf")
    """
    curves = _only(
        _only(_curves(result, "calibration"), "region", region), "process", process, every=True
    )
    top, bottom = canvas.panels(ax, 0.7)
    entries: list[canvas.Entry] = []
    colours = canvas.colours_of(result, "processes", [curve.process for curve in curves])
    for curve, colour in zip(curves, colours, strict=True):
        simulated, predicted, error = _shares(curve, curve.simulated, curve.predicted, curve.error)
        drawn = canvas.dots(top, predicted, simulated, yerr=np.abs(error), color=colour)
        if curve.uncalibrated is not None:
            (raw,) = _shares(curve, curve.uncalibrated)
            canvas.dots(top, raw, simulated, color=colour, fillstyle="none", alpha=0.6, zorder=3)
        canvas.dots(bottom, predicted, _residuals(curve), color=colour)
        entries.append((drawn, text.label(result, "processes", curve.process)))
    if any(curve.uncalibrated for curve in curves):
        hollow = Line2D([], [], marker="o", fillstyle="none", linestyle="none", color="0.4")
        entries.append((hollow, "uncalibrated"))
    ends = top.dataLim.intervalx
    top.plot(ends, ends, **canvas.GUIDE)
    top.set_ylabel("Simulated fraction")
    _pull_panel(bottom)
    bottom.set_xlabel("Predicted fraction")
    heading = f"{text.label(result, 'regions', curves[0].region)}: calibration"
    return canvas.finish(top, result, [heading], entries, own=ax is None)


@canvas.plot_of("validation")
def closure(
    result: ValidationResult,
    region: str | None = None,
    feature: str | None = None,
    *,
    nuisance: str | None = None,
    process: str | None = None,
    ax: canvas.Panels = None,
) -> Figure:
    """Draw the simulation (points) and the model (lines) of each process in bins of a feature.

    Parameters
    ----------
    region, feature
        By default the first that the result holds.
    nuisance
        Show the parametric network's closure: the ratio of varied to nominal events, above that of
        simulation to model. Without it, show the classifier's: each process's share of the events,
        above the pulls.
    process
        Show only this one.

    Raises
    ------
    InputError
        If the result is of another kind, or has no such curve.

    Examples
    --------
    >>> result = zgollum.validate(model, simulation=False, progress=False)
    >>> zgollum.plot.closure(result, "signal", "x").savefig("closure.pdf")
    """
    curves = _curves(result, "fractions" if nuisance is None else "shape")
    if nuisance is not None:
        known = dict.fromkeys(name for curve in curves for name in curve.point)
        require_name("closure of", nuisance, known)
        curves = [curve for curve in curves if nuisance in curve.point]
    curves = _only(_only(curves, "process", process, every=True), "region", region)
    curves = _only(curves, "feature", feature)
    points = dict.fromkeys(pair for curve in curves for pair in curve.point.items())
    top, bottom = canvas.panels(ax, 0.7)
    entries: list[canvas.Entry] = []
    colours = canvas.colours_of(result, "processes", [curve.process for curve in curves])
    for curve, colour in zip(curves, colours, strict=True):
        simulated, predicted, error = _shares(curve, curve.simulated, curve.predicted, curve.error)
        edges = _drawn_edges(curve)
        centres = (edges[1:] + edges[:-1]) / 2
        top.stairs(predicted, edges, baseline=None, color=colour, linewidth=1.5)
        drawn = canvas.dots(top, centres, simulated, yerr=np.abs(error), color=colour)
        if nuisance is None:
            canvas.dots(bottom, centres, _residuals(curve), color=colour)
        else:
            model = np.where(predicted == 0, np.nan, predicted)
            canvas.dots(bottom, centres, simulated / model, yerr=abs(error / model), color=colour)
        at = [text.setting(result, *pair) for pair in curve.point.items() if len(points) > 1]
        entries.append((drawn, ", ".join([text.label(result, "processes", curve.process), *at])))
    top.set_ylabel("Fraction" if nuisance is None else "Varied / nominal")
    top.ticklabel_format(axis="y", useOffset=False)
    where = [text.label(result, "regions", curves[0].region)]
    where += [text.setting(result, *pair) for pair in points if len(points) == 1]
    heading = [", ".join(where), "Simulation (points) and model (lines)", OVERFLOW]
    if nuisance is None:
        _pull_panel(bottom)
    else:
        _ratio_panel(bottom, np.ptp(top.get_ylim()))
    bottom.set_xlabel(text.axis(result, "features", curves[0].feature))
    return canvas.finish(top, result, heading, entries, own=ax is None)


@canvas.plot_of("goodness")
def goodness(result: GoodnessResult, *, ax: Axes | None = None) -> Figure:
    """Draw the toys' distribution of the goodness-of-fit statistic, with the data's value.

    Examples
    --------
    >>> result = zgollum.goodness(model.loss(data, binned=True), toys=19, processes=1)
    >>> zgollum.plot.goodness(result).savefig("goodness.pdf")
    """
    axes, toys = canvas.single(ax), result.toy_statistics
    counts, edges = np.histogram(toys, int(np.clip(np.sqrt(len(toys)), 5, 40)))
    drawn = axes.stairs(counts, edges, fill=True, color=canvas.colours(1)[0])
    line = axes.vlines(result.statistic, 0, counts.max(), color=canvas.ink())
    axes.set(xlabel="Largest excess of any histogram", ylabel="Toys / bin")
    data = text.data(result, "data")
    label = f"{data}: p {'<=' if result.statistic > max(toys) else '='} {result.p_value:.2g}"
    heading = f"Goodness of fit: {len(toys)} toys, and {result.failed_toys} that failed"
    return canvas.finish(axes, result, [heading], [(drawn, "toys"), (line, label)], own=ax is None)


def _curves(result: ValidationResult, kind: str) -> list[Curve]:
    if not (curves := [curve for curve in result.curves if curve.kind == kind]):
        need = "a shape nuisance and the simulation's files" if kind == "shape" else "events"
        raise InputError(f"the result has no such curve: it takes an unbinned region with {need}")
    return curves


def _only(curves: list[Curve], key: str, wanted: str | None, *, every: bool = False) -> list[Curve]:
    """Keep the curves with a value of `key`. By default the first value, or `every` one."""
    known = list(dict.fromkeys(getattr(curve, key) for curve in curves))
    if wanted is not None and wanted not in known:
        raise InputError(f"there is no curve for the {key} {wanted!r}. {suggest(wanted, known)}")
    kept = [wanted] if wanted is not None else known if every else known[:1]
    return [curve for curve in curves if getattr(curve, key) in kept]


def _drawn_edges(curve: Curve) -> np.ndarray:
    """Centre whole numbers, and keep the outer bins' long tails from cramping the others."""
    edges = np.array(curve.edges)
    if np.all(edges == edges.round()):
        edges = np.append(edges[:-1] - 0.5, edges[-1] + 0.5)
    if len(edges) < 4:
        return edges
    room = max((edges[-2] - edges[1]) / 6, np.median(np.diff(edges)[1:-1]))
    return np.clip(edges, edges[1] - room, edges[-2] + room)


def _shares(curve: Curve, *parts: Sequence[float]) -> np.ndarray:
    return np.array(parts) / np.where(np.array(curve.total) == 0, np.nan, curve.total)


def _residuals(curve: Curve) -> np.ndarray:
    error = np.array(curve.error)
    return np.subtract(curve.simulated, curve.predicted) / np.where(error > 0, error, np.nan)


def _pull_panel(ax: Axes) -> None:
    reach = max(3.5, *np.abs(ax.get_ylim()))
    ax.axhspan(-2, 2, color="#8888884d", linewidth=0)
    ax.axhline(0, **canvas.GUIDE)
    ax.set_ylim(-reach, reach)
    ax.set_ylabel("Pull", loc="center")


def _ratio_panel(ax: Axes, effect: float) -> None:
    """Scale the panel by the nuisance's effect, so that a slight miss looks slight.

    Pulls would not do: varied and nominal events are the same ones, so their error can be tiny.
    """
    ax.axhline(1, **canvas.GUIDE)
    reach = max(effect / 4, *np.abs(np.subtract(ax.get_ylim(), 1)))
    ax.set_ylim(1 - reach, 1 + reach)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel("Sim. / model", loc="center")
