"""Which figures a result has."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from zgollum import plot
from zgollum.results.toys import floating_pois
from zgollum.results.validation import Curve, ValidationResult

Draw = Callable[..., Figure]
_MOST_CLOSURES, _MOST_RANKED = 12, 30


def figures_of(result: Any) -> Iterator[tuple[str, Draw]]:
    """Yield what a report shows of a result: descriptions, and the calls that draw them."""
    if result.kind == "fit":
        if result.converged and sum(not p.fixed for p in result.parameters.values()) > 1:
            yield "correlations", partial(plot.correlation, result)
    elif result.kind == "toys":
        for poi in floating_pois(result):
            yield f"fitted against true {poi}", partial(plot.recovery, result, poi)
            yield f"width and coverage of {poi}", partial(plot.coverage, result, poi)
    elif result.kind == "validation":
        for (kind, region, *nuisance), draw in validation_figures(result, _MOST_CLOSURES):
            yield f"{' of '.join([kind, *nuisance])} in {region}", draw
    elif result.kind == "distribution":
        when = "post-fit" if result.post_fit else "pre-fit"
        yield f"{result.label} in {result.region}, {when}", partial(plot.distribution, result)
    elif result.kind == "impacts":
        ranking = partial(plot.impacts, result, top=_MOST_RANKED)
        yield "impacts", ranking
        yield "the parts of the error", partial(ranking, grouped=True)
    elif result.kind == "variation":
        yield f"{result.parameter} in {result.region}", partial(plot.variation, result)
    elif result.kind == "differential":
        yield "the spectrum", partial(plot.differential, result)
        yield "the normalised spectrum", partial(plot.differential, result, normalised=True)
    elif (name := "compare" if result.kind == "comparison" else result.kind) in plot.__all__:
        yield result.kind, partial(getattr(plot, name), result)


def validation_figures(
    result: ValidationResult, most: int | None = None
) -> Iterator[tuple[tuple[str, ...], Draw]]:
    """Yield the calibrations, then at most `most` closures, the worst first.

    Each is named by its kind, its region and any nuisance. A closure is in its worst feature.
    """
    for region in dict.fromkeys(c.region for c in result.curves if c.kind == "calibration"):
        yield ("calibration", region), partial(plot.calibration, result, region)
    worst: dict[tuple[str, str | None], str] = {}
    for curve in sorted(result.curves, key=_deviation, reverse=True):
        if curve.kind != "calibration":
            worst.setdefault((curve.region, next(iter(curve.point), None)), curve.feature)
    for (region, nuisance), feature in list(worst.items())[:most]:
        names = ("closure", region, *([nuisance] if nuisance else []))
        yield names, partial(plot.closure, result, region, feature, nuisance=nuisance)


def _deviation(curve: Curve) -> float:
    # The simulation's error alone can be tiny, and would put first what no data could see.
    variance = np.square(curve.error) + np.abs(curve.total)
    squares = np.subtract(curve.simulated, curve.predicted)[variance > 0] ** 2
    return float(np.sum(squares / variance[variance > 0]) / max(len(squares), 1))
