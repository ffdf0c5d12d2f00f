"""Data as the likelihood takes it: observed, expected or drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zgollum.errors import DataError
from zgollum.events.selection import Selected
from zgollum.likelihood.kernel.rows import Rows
from zgollum.likelihood.prediction import BinnedRegion, Prediction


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

    def outline(self) -> "Dataset":
        """Return it without its unbinned events: enough for `like`, and light to send."""
        events = {name: Events(own.rows.take(slice(0))) for name, own in self.events.items()}
        return replace(self, events=events)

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


def _bin(
    prediction: Prediction,
    region: str,
    bins: BinnedRegion,
    features: np.ndarray,
    fold: int | np.ndarray,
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
