"""Toy studies."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zgollum._util.names import suggest
from zgollum.errors import InputError
from zgollum.plot import canvas, text
from zgollum.results.base import percent
from zgollum.results.toys import ParameterStudy, ToysResult, floating_pois


@canvas.plot_of("toys")
def recovery(result: ToysResult, parameter: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw a parameter's fitted value against its true one.

    If all toys have one truth, it draws the histogram of the fitted values.

    Parameters
    ----------
    parameter
        Its name; by default the first POI.

    Raises
    ------
    InputError
        If the result is of another kind, or the toys did not fit the parameter.

    Examples
    --------
    >>> result = zgollum.toys(model, 10, binned=True, processes=1, progress=False)
    >>> zgollum.plot.recovery(result, "mu").savefig("recovery.pdf")
    """
    name, study = _study(result, parameter)
    axes, colour, bias = canvas.single(ax), canvas.colours(1)[0], study.overall.bias
    true, fitted = np.array(study.true), np.array(study.fitted)
    entries: list[canvas.Entry] = []
    if not true.size:
        axes.text(0.5, 0.5, "no toy converged", ha="center", transform=axes.transAxes)
    elif np.ptp(true) == 0:
        counts, edges = np.histogram(fitted, int(np.clip(np.sqrt(len(fitted)), 5, 40)))
        entries.append((axes.stairs(counts, edges, fill=True, color=colour), "toys"))
        entries.append((axes.vlines(true[0], 0, counts.max(), color=canvas.ink()), "truth"))
        axes.set(xlabel=_axis(result, "Fitted", name), ylabel="Toys / bin")
    else:
        entries.append((axes.plot(true, fitted, ".", color=colour, alpha=0.5)[0], "toys"))
        ends = [true.min(), true.max()]
        entries.append((axes.plot(ends, ends, "--", color=canvas.ink())[0], "fitted = true"))
        axes.set(xlabel=_axis(result, "True", name), ylabel=_axis(result, "Fitted", name))
    part = f", the first {len(true)} shown" * (len(true) < study.overall.count)
    size = text.amount(result, name, text.measured(bias.value, bias.error))
    heading = f"{_count(result)}{part}" + f"; bias {size}" * bool(true.size)
    return canvas.finish(axes, result, [heading], entries, own=ax is None)


@canvas.plot_of("toys")
def coverage(result: ToysResult, poi: str | None = None, *, ax: canvas.Panels = None) -> Figure:
    """Draw the mean width and the coverage of the intervals against the POI's true value.

    Parameters
    ----------
    poi
        Its name; by default the first.

    Raises
    ------
    InputError
        If the result is of another kind, or the toys did not fit this POI.

    Examples
    --------
    >>> result = zgollum.toys(model, 10, binned=True, processes=1, progress=False)
    >>> zgollum.plot.coverage(result).savefig("coverage.pdf")
    """
    name, study = _study(result, poi)
    if not study.poi:
        raise InputError(f"only a POI has intervals in a toy study, and {name} is not one")
    top, bottom = canvas.panels(ax, 0.55)
    entries = []
    for field, marker, suffix in (
        ("intervals", "o", ""),
        ("total_intervals", "s", ", with the finite simulation"),
    ):
        parts = [p for p in study.bins or [study.overall] if p.count and getattr(p, field)]
        x = np.array([part.truth for part in parts])
        across = np.abs(np.array([part.range for part in parts]).reshape(-1, 2).T - x)
        levels = list(zip(*(getattr(part, field) for part in parts), strict=True))
        for found, colour in zip(levels, canvas.colours(len(levels)), strict=True):
            style = {"color": colour, "marker": marker, "fillstyle": "none" if suffix else "full"}
            for panel, what in ((top, "width"), (bottom, "coverage")):
                y, error = np.array([list(dict(getattr(f, what)).values()) for f in found]).T
                drawn = canvas.dots(panel, x, y, xerr=across, yerr=error, **style)
            bottom.axhline(found[0].level, **{**canvas.GUIDE, "color": colour})
            entries.append((drawn, percent(found[0].level) + suffix))
    width = text.with_unit("Mean width", result.labels.of("parameters", name).unit)
    top.set(ylabel=text.drawn(width), ylim=(0, None))
    bottom.set(xlabel=_axis(result, "True", name), ylabel="Coverage")
    if study.overall.range[0] == study.overall.range[1]:
        bottom.set_xticks(study.overall.range[:1])
    return canvas.finish(top, result, [_count(result)], entries, own=ax is None)


def _axis(result: ToysResult, which: str, name: str) -> str:
    return text.axis(result, "parameters", name, which + " {}", 32)


def _study(result: ToysResult, parameter: str | None) -> tuple[str, ParameterStudy]:
    name = parameter or next(iter([*floating_pois(result), *result.parameters]), "")
    if name not in result.parameters:
        raise InputError(f"the toys did not fit {name!r}. {suggest(name, result.parameters)}")
    return name, result.parameters[name]


def _count(result: ToysResult) -> str:
    return f"{result.count} toys, {result.failed} failed"
