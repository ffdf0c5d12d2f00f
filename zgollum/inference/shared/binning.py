"""Bins in which to show a feature."""

from collections.abc import Sequence

import numpy as np

from zgollum.errors import InputError
from zgollum.kernel.rows import Rows
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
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
