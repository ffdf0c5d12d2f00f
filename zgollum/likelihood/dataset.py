"""Data as the likelihood takes it: observed, expected or drawn."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from zgollum.errors import DataError, DataWarning, InputError
from zgollum.events.selection import Selected
from zgollum.likelihood.prediction import Bins, Prediction
from zgollum.likelihood.rows import Rows

# A feature looks wrong if this share of events lies this many ranges outside the simulated
# range, or if its mean magnitude differs by this factor.
_FAR_SHARE, _FAR_RANGES, _FAR_FACTOR = 0.01, 1.0, 20.0


@dataclass(frozen=True)
class Events:
    """The events of an unbinned region.

    An observed event has a row for each fold, which share its weight: the log-likelihood is
    the mean over the folds' networks, each of which is calibrated on its own.
    """

    rows: Rows
    copies: int = 1
    features: np.ndarray | None = None
    # Which reference events these are, if they are.
    source: np.ndarray | slice | None = None

    @property
    def weight(self) -> np.ndarray:
        return self.rows.count[: len(self.rows) // self.copies] * self.copies


@dataclass(frozen=True)
class Dataset:
    events: Mapping[str, Events]
    counts: Mapping[str, np.ndarray]
    # The observation of each constrained parameter's auxiliary measurement; NaN for none.
    auxiliary: np.ndarray
    # Set where the unbinned regions are in bins.
    significance: float | None = None
    # Set for a toy from the model, which shares the noise of the model's simulation.
    from_model: bool = False

    def like(self, other: "Dataset") -> "Dataset":
        """Return it with only the regions and auxiliary measurements that `other` has."""
        return Dataset(
            {name: self.events[name] for name in other.events},
            {name: self.counts[name] for name in other.counts},
            np.where(np.isnan(other.auxiliary), np.nan, self.auxiliary),
            self.significance,
            self.from_model,
        )

    def refuse_unexpected(self, prediction: Prediction) -> None:
        """Refuse events where none can be, which would make every likelihood zero."""
        for name, events in self.events.items():
            nominal = prediction.surrogate.unbinned[name].nominal.sum()
            _refuse_unexpected(name, np.abs(events.weight).sum(keepdims=True), nominal)
        for name, count in self.counts.items():
            _refuse_unexpected(name, count, prediction.bins(self.significance)[name].rows.measure)


def observe(
    prediction: Prediction,
    selected: Mapping[str, Selected],
    significance: float | None = None,
    own_folds: Mapping[str, np.ndarray] | None = None,
) -> Dataset:
    """Evaluate selected events. Simulation that training used must name its `own_folds`."""
    surrogate, bins = prediction.surrogate, prediction.bins(significance)
    events, counts = {}, {}
    for name, found in selected.items():
        region = surrogate.unbinned.get(name)
        if region is None:
            counts[name] = np.bincount(found.bin, found.weight, len(bins[name].rows)).astype(float)
            continue
        ratio = region.ratio
        folds: list[Any] = (
            [own_folds[name]] if own_folds and ratio.folds > 1 else list(range(ratio.folds))
        )
        weight = np.tile(found.weight / len(folds), len(folds))
        if significance is None:
            outputs = np.empty((len(ratio.processes) + len(ratio.slots), len(weight)), np.float32)
            for fold, own in zip(folds, np.split(outputs, len(folds), axis=1), strict=True):
                ratio.outputs(found.features, fold, own)
            rows = Rows(prediction.layouts[name], outputs, weight)
            events[name] = Events(rows, len(folds), found.features)
        else:
            place = [_bin(prediction, name, bins[name], found.features, fold) for fold in folds]
            counts[name] = np.bincount(np.concatenate(place), weight, len(bins[name].rows)) * 1.0
    return Dataset(events, counts, np.zeros(len(prediction.parameters.constrained)), significance)


def asimov(prediction: Prediction, theta: np.ndarray, significance: float | None = None) -> Dataset:
    """Return the expected data at a point, from the learned ratio."""
    bins, variables = prediction.bins(significance), prediction.variables(theta)
    counts = {n: possible(n, prediction.bin_yields(b, theta).sum(axis=0)) for n, b in bins.items()}
    events = {}
    for name in prediction.layouts if significance is None else ():
        rows = prediction.reference(name)
        count = rows.measure * possible(name, rows.parts(variables).sum(axis=0))
        events[name] = Events(Rows(rows.layout, rows.outputs, count), source=slice(None))
    return Dataset(events, counts, theta[prediction.parameters.constrained], significance)


def draw(
    prediction: Prediction,
    theta: np.ndarray,
    rng: np.random.Generator,
    significance: float | None = None,
    *,
    redraw_auxiliary: bool = True,
) -> Dataset:
    """Return a pseudo-experiment. Auxiliary measurements that are not redrawn stay at zero."""
    counts = {
        n: draw_counts(prediction, n, theta, rng, significance)
        for n in prediction.bins(significance)
    }
    events = {}
    for name in prediction.layouts if significance is None else ():
        index = draw_events(prediction, name, theta, rng)
        events[name] = drawn_events(prediction.reference(name), index)
    truth = theta[prediction.parameters.constrained]
    auxiliary = rng.normal(truth) if redraw_auxiliary else np.zeros(len(truth))
    return Dataset(events, counts, auxiliary, significance, from_model=True)


def drawn_events(reference: Rows, index: np.ndarray) -> Events:
    """Return reference events as data; one that was drawn twice counts twice."""
    source, count = np.unique(index, return_counts=True)
    outputs = np.take(reference.outputs, source, axis=1)
    return Events(Rows(reference.layout, outputs, count.astype(float)), source=source)


def draw_counts(
    prediction: Prediction,
    region: str,
    theta: np.ndarray,
    rng: np.random.Generator,
    significance: float | None = None,
) -> np.ndarray:
    expected = prediction.bin_yields(prediction.bins(significance)[region], theta).sum(axis=0)
    return rng.poisson(possible(region, expected)).astype(float)


def draw_events(
    prediction: Prediction,
    region: str,
    theta: np.ndarray,
    rng: np.random.Generator,
    count: int | None = None,
) -> np.ndarray:
    """Return the sorted indices of reference events, drawn with weights w R."""
    ratio = prediction.reference(region).parts(prediction.variables(theta)).sum(axis=0)
    expected = prediction.surrogate.reference(region).draw_weight * possible(region, ratio)
    return draw_indices(np.cumsum(expected), rng, count)


def draw_indices(
    cumulative: np.ndarray, rng: np.random.Generator, count: int | None = None, scale: float = 1.0
) -> np.ndarray:
    """Draw sorted indices by their weights: `count` of them, or a Poisson number."""
    total = cumulative[-1] if len(cumulative) else 0.0
    places = rng.random(rng.poisson(total * scale) if count is None else count)
    places.sort()
    return np.searchsorted(cumulative, places * total, side="right")


def warn_of_unlike_features(prediction: Prediction, selected: Mapping[str, Selected]) -> None:
    """Warn of features on another scale than the simulation's, as with MeV for GeV."""
    unlike: dict[str, str] = {}
    for name, region in prediction.surrogate.unbinned.items():
        features = selected[name].features
        if region.feature_ranges is None or not features.size:
            continue
        low, high, size = region.feature_ranges
        some = features[:, :: max(features.shape[1] // 2000, 1)]
        margin = _FAR_RANGES * (high - low)
        far = ((some < (low - margin)[:, None]) | (some > (high + margin)[:, None])).mean(axis=1)
        small = (np.abs(some).mean(axis=1) * _FAR_FACTOR < size) & (some.shape[1] >= 50)
        small &= some.any(axis=1) & (some != np.round(some)).any(axis=1)
        for i, feature in enumerate(prediction.analysis.regions[name].features):
            if far[i] > _FAR_SHARE or small[i]:
                unlike.setdefault(
                    feature,
                    f"{feature} spans {some[i].min():.4g} to {some[i].max():.4g} in region "
                    f"{name}, against {low[i]:.4g} to {high[i]:.4g} in training",
                )
    if unlike:
        message = "the data lie far outside the training range; check their units: "
        warnings.warn(message + "; ".join(unlike.values()), DataWarning, stacklevel=4)


def _bin(
    prediction: Prediction, region: str, bins: Bins, features: np.ndarray, fold: int | np.ndarray
) -> np.ndarray:
    assert bins.edges is not None
    ratio = prediction.surrogate.unbinned[region].ratio
    signal = ratio.signal_fraction(features, fold, prediction.analysis.signals)
    return np.searchsorted(bins.edges, signal, side="right")


def _refuse_unexpected(region: str, observed: np.ndarray, expected: np.ndarray) -> None:
    for faulty, cause in (
        ((observed != 0) & (expected <= 0), "the simulation predicts none"),
        (observed < 0, "a count cannot be negative"),
    ):
        if faulty.any():
            first = int(faulty.argmax())
            where = f"bin {first} of region {region}" if len(observed) > 1 else f"region {region}"
            raise DataError(
                f"{where} holds {observed[first]:g} observed event(s), but {cause}; "
                "merge bins, tighten the selection, or add the missing process"
            )


def possible(region: str, expected: np.ndarray) -> np.ndarray:
    if expected.size and not expected.min() >= -1e-12:
        raise InputError(f"at these parameter values the prediction in {region} is negative")
    return np.maximum(expected, 0)
