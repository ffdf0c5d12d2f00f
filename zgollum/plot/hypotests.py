"""Significances, Neyman intervals and upper limits."""

from collections.abc import Mapping
from numbers import Real

import hist
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtr

from zgollum._util.text import decimal_places, in_notation, to_places
from zgollum.errors import InputError
from zgollum.language.appearance import fault_of
from zgollum.plot import canvas, text
from zgollum.plot.profiles import Q_LABEL
from zgollum.results.base import percent
from zgollum.results.hypotests import LimitResult, NeymanResult, SignificanceResult, method_of


@canvas.plot_of("significance")
def significance(result: SignificanceResult, *, ax: Axes | None = None) -> Figure:
    """Draw the distributions of q0 under both hypotheses, with the data's value.

    They are those of the toys, or else the asymptotic ones.

    Examples
    --------
    >>> result = zgollum.significance(model.asimov(binned=True))
    >>> zgollum.plot.significance(result).savefig("significance.pdf")
    """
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


@canvas.plot_of("neyman")
def neyman(result: NeymanResult, *, ax: Axes | None = None) -> Figure:
    """Draw the data's test statistic, the toys' critical value, and the interval they give.

    Examples
    --------
    >>> loss = model.asimov(binned=True)
    >>> result = zgollum.neyman(loss, toys=40, points=3, simulation_uncertainty=False, processes=1)
    >>> zgollum.plot.neyman(result).savefig("neyman.pdf")
    """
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


@canvas.plot_of("limit", several=True)
def limit(
    result: LimitResult | Mapping[float, LimitResult],
    *,
    xlabel: str | None = None,
    ylabel: str | None = None,
    prediction: Mapping[float, float] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw CLs against the POI; or, of several models, the limit against their mass.

    Both have the bands that are expected without signal. A mass at which a limit was not found has
    a gap and a cross.

    Parameters
    ----------
    result
        From `zgollum.limit`, or a dict of such results by mass or any other number.
    xlabel, ylabel
        Labels in place of the usual ones, with LaTeX between $ signs.
    prediction
        By mass, the cross section that a POI of 1 stands for. The limits are multiplied by it, and
        it is drawn as a line.

    Raises
    ------
    InputError
        If the result is of another kind, or the limits differ in their confidence level or their
        kind of data, or a label cannot be drawn.

    Examples
    --------
    >>> result = zgollum.limit(model.asimov(binned=True))
    >>> zgollum.plot.limit(result).savefig("cls.pdf")
    >>> figure = zgollum.plot.limit({300: result, 500: result}, xlabel="$m_X$ [GeV]")
    """
    for label in (label for label in (xlabel, ylabel) if label is not None):
        if fault := fault_of(label):
            raise InputError(f"{label[:60]!r} cannot be shown: {fault}")
    if isinstance(result, Mapping):
        _require_alike(result, prediction)
        first, axes = next(iter(result.values())), canvas.single(ax)
        entries = _against_mass(axes, result, prediction)
        poi = text.axis(first, "parameters", first.poi, "Upper limit on {}", 32)
        axes.set(xlabel="Mass", ylabel="Upper limit on the cross section" if prediction else poi)
        methods = dict.fromkeys(
            method_of(own.model_copy(update={"failed_toys": 0})) for own in result.values()
        )
    else:
        canvas.require(result, "limit")
        if prediction is not None:
            raise InputError("a prediction goes with a dict of limits by mass")
        first, axes, methods = result, canvas.single(ax), {method_of(result): None}
        entries = _cls(axes, result)
    axes.set(**{k: text.drawn(v, 40) for k, v in (("xlabel", xlabel), ("ylabel", ylabel)) if v})
    heading = f"{percent(first.level)} CL upper limit ({'; '.join(methods)})"
    return canvas.finish(axes, first, [heading], entries, own=ax is None)


def _bands(ax: Axes, x: np.ndarray, expected: np.ndarray) -> list[canvas.Entry]:
    outer = ax.fill_between(x, expected[0], expected[4], color=canvas.OUTER, linewidth=0)
    inner = ax.fill_between(x, expected[1], expected[3], color=canvas.INNER, linewidth=0)
    (median,) = ax.plot(x, expected[2], "--", color="black")
    ax.margins(x=0)
    return [(median, "expected"), (inner, r"$\pm 1\sigma$"), (outer, r"$\pm 2\sigma$")]


def _cls(ax: Axes, result: LimitResult) -> list[canvas.Entry]:
    def written(value: float | None, error: float | None = None) -> str:
        if value is None:
            return text.amount(result, result.poi, f"beyond {result.searched_to:g}")
        # Without an error from toys, it gets the digits of one that is a tenth of it.
        number = (
            text.measured(value, error) if error else to_places(value, decimal_places(value / 10))
        )
        return text.amount(result, result.poi, number)

    order = np.argsort(result.values)
    x = np.array(result.values)[order]
    (median, _), *bands = _bands(ax, x, np.array(result.expected_cls)[:, order])
    (seen,) = ax.plot(x, np.array(result.cls)[order], ".-", color=canvas.ink())
    ax.axhline(1 - result.level, color="tab:red", linewidth=1)
    ax.set(xlabel=text.axis(result, "parameters", result.poi), ylabel=r"$\mathrm{CL_s}$")
    ax.set(ylim=(0, 1.02), yticks=np.linspace(0, 1, 6))
    entries: list[canvas.Entry] = [
        (seen, f"{text.data(result)}: {written(result.observed, result.observed_error)}"),
        (median, f"expected: {written(result.expected[2], result.expected_errors[2])}"),
    ]
    if result.injected is not None and result.inject is not None:
        (mark,) = ax.plot(result.injected, 1 - result.level, "D", color="tab:red")
        signal = text.setting(result, result.poi, result.inject)
        entries.append((mark, f"expected with {signal}: {written(result.injected)}"))
    return entries + bands


def _require_alike(
    results: Mapping[float, LimitResult], prediction: Mapping[float, float] | None
) -> None:
    if len(results) < 2 or not all(isinstance(k, Real) and np.isfinite(k) for k in results):
        raise InputError("give two limits or more by mass, as in {300: low, 500: high}")
    for own in results.values():
        canvas.require(own, "limit")
    for key, what in (("level", "confidence level"), ("origin", "kind of data")):
        if len(found := {getattr(own, key) for own in results.values()} - {None}) > 1:
            listed = " and ".join(sorted(map(str, found)))
            raise InputError(f"the limits must be of one {what}, not of {listed}")
    for mass in results if prediction is not None else ():
        if not isinstance(size := dict(prediction or {}).get(mass), Real) or not 0 < size < np.inf:
            raise InputError(f"prediction needs a positive cross section at {mass:g}")


def _against_mass(
    ax: Axes, results: Mapping[float, LimitResult], prediction: Mapping[float, float] | None
) -> list[canvas.Entry]:
    masses = sorted(results)
    x, limits = np.array(masses, float), [results[mass] for mass in masses]
    scale = np.array([prediction[mass] if prediction else 1 for mass in masses], float)
    # A limit of None becomes NaN, which leaves a gap.
    found = (
        scale * np.array([[own.observed, own.injected, *own.expected] for own in limits], float).T
    )
    (seen,) = ax.plot(x, found[0], "o-", color=canvas.ink(), markersize=4, zorder=3, clip_on=False)
    entries: list[canvas.Entry] = [(seen, text.data(limits[0])), *_bands(ax, x, found[2:])]
    if np.isfinite(found[1]).any():
        (line,) = ax.plot(x, found[1], ":", color="tab:purple")
        entries.append((line, "expected with a signal"))
    if prediction:
        entries.append((ax.plot(x, scale, color="tab:red")[0], "prediction"))
    if (lost := np.isnan(found[[0, 2, 3, 4, 5, 6]]).any(axis=0)).any():
        where = ax.get_xaxis_transform()
        ax.plot(x[lost], np.zeros(lost.sum()), "x", color="0.4", transform=where, clip_on=False)
        entries.append((Line2D([], [], color="0.4", marker="x", ls="none"), "a limit is missing"))
    low, high = ax.dataLim.intervaly
    ax.set(yscale="log") if 0 < 10 * low < high else ax.set_ylim(bottom=min(low, 0))
    return entries
