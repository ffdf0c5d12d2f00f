"""A region's expected and observed events in bins of a feature, or in its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zgollum._util.names import suggest
from zgollum.errors import InputError
from zgollum.inference.binning import feature_edges
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm


@dataclass(frozen=True)
class Binned:
    """A region in bins. Its arrays have one more bin at each end, for what lies beyond."""

    description: dict[str, Any]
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
    edges = feature_edges(values, np.abs(reference.weight), bins)
    if not np.isfinite(edges).all():
        raise InputError("the edges must be finite; events beyond them are counted apart")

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
    description = {"axis": "feature", "label": feature, "edges": edges.tolist()}
    return Binned(description, expected, variance, data)


def in_own_bins(term: BinnedTerm) -> Binned:
    prediction, own = term.prediction, term.bins
    declared = prediction.analysis.spec.regions[term.region]
    description: dict[str, Any] = {"axis": "count", "label": "bin", "edges": (0, 1)}
    if own.edges is not None:
        edges, label = own.axis
        description = {"axis": "classifier", "label": label or "classifier output", "edges": edges}
    elif declared.kind == "binned":
        label = declared.observable or term.label
        description = {"axis": "observable", "label": label, "edges": declared.edges}
        description["overflow"] = declared.overflow

    def expected(theta: np.ndarray) -> np.ndarray:
        return np.pad(prediction.bin_yields(own, theta), ((0, 0), (1, 1)))

    def variance(theta: np.ndarray) -> np.ndarray:
        return np.pad(prediction.bin_variances(own, theta).sum(axis=0), 1)

    known = own.yields.variance is not None
    data = np.pad(term.counts, 1)
    return Binned(description, expected, variance if known else None, data)
