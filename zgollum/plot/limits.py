"""Upper limits: how one is found, and several against a mass."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zgollum._util.text import decimal_places, to_places
from zgollum.errors import InputError
from zgollum.language.appearance import fault_of
from zgollum.plot import canvas, text
from zgollum.plot.experiment import styled
from zgollum.results.base import percent
from zgollum.results.hypotests import LimitResult, method_of


@styled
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
    ax
        The axes to draw on. By default it makes a figure.

    Returns
    -------
    matplotlib.figure.Figure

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
