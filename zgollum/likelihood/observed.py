"""Selected events as the terms of their regions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from zgollum.events.selection import Selected
from zgollum.kernel.rows import Rows
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm


def observe(
    prediction: Prediction,
    selected: Mapping[str, Selected],
    significance: float | None = None,
    own_folds: Mapping[str, np.ndarray] | None = None,
    known: Mapping[str, Rows] | None = None,
) -> list[RegionTerm]:
    """Evaluate selected events. Simulation that training used must name its `own_folds`.

    `known` has the rows of regions whose events have been evaluated before.
    """
    own_folds, known = own_folds or {}, known or {}
    return [
        _term(prediction, name, events, significance, own_folds.get(name), known.get(name))
        for name, events in selected.items()
    ]


def describe_events(
    prediction: Prediction, region: str, events: Selected, theta: np.ndarray
) -> dict[str, Any]:
    """Return the columns of `Model.evaluate`."""
    term = _term(prediction, region, events, None, None)
    if isinstance(term, UnbinnedTerm):
        rows, shape = term.rows, (term.copies, len(events))
    else:
        rows, shape = prediction.bins()[region].rows.take(events.bin), (1, len(events))
    ratio, nominal = (
        rows.ratio(term.variables(at)) for at in (theta, prediction.parameters.nominal)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (ratio / nominal).reshape(shape)
    # The likelihood averages the folds' logarithms, which a negative ratio does not have.
    ratio = np.where(
        (ratio >= 0).all(axis=0), np.abs(ratio).prod(axis=0) ** (1 / shape[0]), ratio.min(axis=0)
    )
    columns = {"region": term.label, "ratio": ratio}
    for process, share in zip(prediction.analysis.processes, rows.outputs, strict=False):
        columns[f"fraction_{process}"] = share.reshape(shape).mean(axis=0, dtype=float)
    return columns


def _term(
    prediction: Prediction,
    name: str,
    events: Selected,
    significance: float | None,
    own_fold: np.ndarray | None,
    rows: Rows | None = None,
) -> RegionTerm:
    place, weight, bins = events.bin, events.weight, prediction.bins(significance).get(name)
    if region := prediction.surrogate.unbinned.get(name):
        ratio, features = region.ratio, events.features
        folds: list[Any] = list(range(ratio.folds))
        folds = folds if own_fold is None or ratio.folds == 1 else [own_fold]
        weight = np.tile(weight / len(folds), len(folds))
        if bins is None or bins.edges is None:
            rows = (prediction.evaluate(name, features, folds) if rows is None else rows).counting(
                weight
            )
            return UnbinnedTerm(
                prediction, name, "observed", significance, rows, len(folds), features
            )
        templates, signals = prediction.surrogate.templates(name), prediction.analysis.signals
        values = [templates.observable(ratio, features, k, signals) for k in folds]
        place = np.searchsorted(bins.edges, np.concatenate(values), side="right")
    assert bins is not None
    counts = np.bincount(place, weight, len(bins.rows)).astype(float)
    return BinnedTerm(prediction, name, "observed", significance, counts)
