"""Bins in which to show a region: of a feature, of log(S/B), or its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zgollum._util.names import suggest
from zgollum.errors import InputError
from zgollum.kernel.rows import Rows
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.training.features import find_sentinel


def feature_edges(
    values: np.ndarray, weight: np.ndarray, bins: int | Sequence[float]
) -> np.ndarray:
    """Return the given edges, or equal bins over the bulk of the weight.

    A whole-numbered feature gets a bin for each number. A sentinel such as -999 does not
    stretch the range, and falls below the first edge.
    """
    if not isinstance(bins, int | np.integer):
        if isinstance(bins, tuple) and len(bins) == 3 and isinstance(bins[0], int):
            raise InputError(
                f"bins={bins} may be a count and a range, or three edges; give the edges as a "
                "list, or as numpy.linspace(low, high, count + 1)"
            )
        edges = np.array(bins, dtype=float)
        if edges.ndim != 1 or len(edges) < 2 or not np.all(np.diff(edges) > 0):
            raise InputError("bins must be a number of bins, or at least two rising edges")
        return edges
    if bins < 1:
        raise InputError(f"bins must be at least 1, not {bins}")
    keep = (weight > 0) & (values != find_sentinel(values))
    if not keep.any():
        return np.linspace(0, 1, bins + 1)
    values, weight = values[keep].astype(float), weight[keep]
    low, high = np.quantile(values, [0.002, 0.99], weights=weight, method="inverted_cdf")
    if high - low < 2 * bins and np.all(values == np.round(values)):
        if np.ptp(values) < bins:
            low, high = values.min(), values.max()
        return np.arange(low - 0.5, high + 1)
    # A feature that ends within a bin of the bulk, as at a cut, is shown whole.
    width = (high - low) / bins
    low = values.min() if low - values.min() < width else low
    high = values.max() if values.max() - high < width else high
    return np.linspace(low, high if high > low else low + 1, bins + 1)


def round_edges(values: np.ndarray, weight: np.ndarray, bins: int | Sequence[float]) -> np.ndarray:
    """Return the given edges, or equal bins whose width has two digits, as an axis shows it."""
    edges = feature_edges(values, weight, bins)
    if not np.isfinite(edges).all():
        raise InputError("the edges must be finite; events beyond them are still counted")
    if not isinstance(bins, int | np.integer) or edges[1] - edges[0] == 1:
        return edges
    places = 1 - int(np.floor(np.log10(edges[1] - edges[0])))
    low, high = edges[[0, -1]] * 10.0**places
    width = np.ceil((high - np.floor(low)) / (len(edges) - 1))
    return ((np.floor(low) + width * np.arange(len(edges))) / 10.0**places).round(places)


def simulated_rows(term: RegionTerm) -> Rows:
    """Return a region's bins, or else its reference events."""
    if isinstance(term, BinnedTerm):
        return term.bins.rows
    return term.prediction.reference(term.region)


class Axis(NamedTuple):
    """These fields of the result."""

    axis: str
    label: str
    edges: Sequence[float]
    overflow: bool = False


@dataclass(frozen=True)
class Binned:
    """A region in bins. Its arrays have one more bin at each end, for what lies beyond."""

    axis: Axis
    # From a parameter point to (processes, bins).
    expected: Callable[[np.ndarray], np.ndarray]
    variance: Callable[[np.ndarray], np.ndarray] | None
    data: np.ndarray | None


def in_feature(events: UnbinnedTerm, feature: str | None, bins: int | Sequence[float]) -> Binned:
    prediction, region, names = events.prediction, events.region, events.feature_names
    if feature is None or feature not in names:
        cause = "needs a feature to show" if feature is None else f"has no feature {feature!r}"
        raise InputError(
            f"the unbinned region {events.label} {cause}. {suggest(feature or '', names)}"
        )
    reference, rows = prediction.surrogate.reference(region), prediction.reference(region)
    values = reference.features[names.index(feature)]
    edges = round_edges(values, np.abs(reference.weight), bins)

    def place(x: np.ndarray) -> np.ndarray:
        return np.searchsorted(edges, x, side="right") - (x == edges[-1])

    index, size = place(values), len(edges) + 1

    def expected(theta: np.ndarray) -> np.ndarray:
        parts = rows.parts(events.variables(theta))
        return np.array([np.bincount(index, part * rows.measure, size) for part in parts], float)

    def variance(theta: np.ndarray) -> np.ndarray:
        ratio = rows.ratio(events.variables(theta))
        return np.bincount(index, (reference.weight * ratio) ** 2, size)

    data = None
    if events.features is not None:
        data = np.bincount(place(events.features[names.index(feature)]), events.counts, size)
    elif events.source is not None:
        data = np.bincount(index[events.source], events.counts, size)
    return Binned(Axis("feature", feature, edges.tolist()), expected, variance, data)


def in_purity(term: RegionTerm, edges: np.ndarray) -> Binned:
    """Sort a region's events, or its bins, by log10(S/B). The outer bins hold all beyond them."""
    rows, size = simulated_rows(term), len(edges) + 1

    def place(own: Rows) -> np.ndarray:
        return np.searchsorted(edges[1:-1], _log_purity(term, own), side="right") + 1

    index, counts = place(rows), term.counts

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(index, values, size)

    def expected(theta: np.ndarray) -> np.ndarray:
        return np.array(
            [summed(p * rows.measure) for p in rows.parts(term.variables(theta))], float
        )

    def variance(theta: np.ndarray) -> np.ndarray:
        if isinstance(term, BinnedTerm):
            return summed(term.prediction.bin_variances(term.bins, theta).sum(axis=0))
        weight = term.prediction.surrogate.reference(term.region).weight
        return summed((weight * rows.ratio(term.variables(theta))) ** 2)

    seen = index
    if isinstance(term, UnbinnedTerm):
        # A reference event is judged by one fold's networks, and so is each of these, in turn.
        event = np.arange(len(counts))
        seen = place(term.rows.take(event % term.copies * len(counts) + event))
    axis = Axis("log_s_over_b", "log10(S/B)", edges.tolist(), overflow=True)
    known = not isinstance(term, BinnedTerm) or term.bins.yields.variance is not None
    data = np.bincount(seen, counts, size)
    return Binned(axis, expected, variance if known else None, data)


def purity_edges(terms: Sequence[RegionTerm], bins: int | Sequence[float]) -> np.ndarray:
    """Return the given edges, or equal bins over the bulk of the signal."""
    values, signal = [], []
    for term in terms:
        rows = simulated_rows(term)
        values.append(_log_purity(term, rows))
        signal.append(_signal_and_background(term, rows)[0] * rows.measure)
    x, weight = np.concatenate(values), np.concatenate(signal)
    if not (known := np.isfinite(x) & (weight > 0)).any():
        raise InputError(
            "log(S/B) needs a process that depends on a POI, and in its region one that does not"
        )
    if not isinstance(bins, int | np.integer) or bins < 1:
        return round_edges(x, weight, bins)
    ends = np.quantile(x[known], [0.01, 0.99], weights=weight[known], method="inverted_cdf")
    return np.linspace(np.floor(4 * ends[0]) / 4, np.floor(4 * ends[1] + 1) / 4, bins + 1)


def _signal_and_background(term: RegionTerm, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return them at the nominal point, so that no fit moves an event to another bin."""
    analysis, theta = term.prediction.analysis, term.prediction.parameters.nominal
    strengths = [n in analysis.pois and n not in analysis.shapes for n in analysis.spec.parameters]
    parts = rows.parts(term.variables(np.where(np.logical_and(strengths, theta == 0), 1, theta)))
    signal = np.isin(analysis.processes, analysis.signals)
    return parts[signal].sum(axis=0), parts[~signal].sum(axis=0)


def _log_purity(term: RegionTerm, rows: Rows) -> np.ndarray:
    signal, background = _signal_and_background(term, rows)
    with np.errstate(all="ignore"):
        return np.where(signal > 0, np.log10(signal / np.maximum(background, 0)), -np.inf)


def in_own_bins(term: BinnedTerm) -> Binned:
    prediction, own = term.prediction, term.bins
    declared = prediction.analysis.spec.regions[term.region]
    axis = Axis("count", "bin", (0, 1))
    if own.edges is not None:
        edges, label = own.axis
        axis = Axis("classifier", label or "classifier output", edges)
    elif declared.kind == "binned":
        axis = Axis(
            "observable", declared.observable or term.label, declared.edges, declared.overflow
        )

    def expected(theta: np.ndarray) -> np.ndarray:
        return np.pad(prediction.bin_yields(own, theta), ((0, 0), (1, 1)))

    def variance(theta: np.ndarray) -> np.ndarray:
        return np.pad(prediction.bin_variances(own, theta).sum(axis=0), 1)

    known = own.yields.variance is not None
    data = np.pad(term.counts, 1)
    return Binned(axis, expected, variance if known else None, data)
