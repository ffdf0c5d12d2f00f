"""A region's data as zfit holds it. The observables are the surrogate's outputs."""

from typing import Any

import numpy as np
import zfit

from zgollum.errors import DataError
from zgollum.fitting.zfit_internals import make_data
from zgollum.likelihood.dataset import Events
from zgollum.likelihood.kernel.rows import Layout, Rows


class CountedData(zfit.Data):
    """Data whose weights count repeated events.

    zfit corrects the errors of data that say they have weights. Counts need no correction,
    so these say that they have none, while every loss still finds them in `weights`.
    """

    @property
    def has_weights(self) -> bool:
        return False

    @property
    def samplesize(self) -> Any:
        return zfit.z.numpy.sum(self.weights)


class EventSampler(zfit.data.SamplerData):
    """A sampler that counts its samples; zfit's hash has 12 bits, and so repeats."""

    _generation = 0

    def update_data(self, *args: Any, **kwargs: Any) -> None:
        super().update_data(*args, **kwargs)
        self._generation += 1


def side_by_side(outputs: np.ndarray, copies: int, folds: int) -> np.ndarray:
    """Return (events, folds * outputs). An event that only one fold judges repeats its row."""
    return np.concatenate(np.split(outputs, copies, axis=1) * (folds // copies)).T.astype(float)


def to_zfit(events: Events, space: Any, name: str) -> Any:
    outputs, weight = events.rows.outputs, events.weight
    values = side_by_side(outputs, events.copies, space.n_obs // len(outputs))
    if np.allclose(weight, 1, rtol=0, atol=1e-14):
        return make_data(zfit.Data, space, values, None, name)
    return make_data(CountedData, space, values, weight, name)


def from_zfit(data: Any, layout: Layout, space: Any) -> Events:
    if tuple(data.obs) != tuple(space.obs):
        raise DataError(f"the data {data.name!r} do not have their region's observables")
    values, height = np.asarray(data.value()), len(layout.starts) - 1 + len(layout.slots)
    folds = np.split(values, space.n_obs // height, axis=1)
    if all(np.array_equal(fold, folds[0]) for fold in folds[1:]):
        folds = folds[:1]
    weight = np.ones(len(values)) if data.weights is None else np.asarray(data.weights)
    outputs = np.ascontiguousarray(np.concatenate(folds).T)
    return Events(Rows(layout, outputs, np.tile(weight / len(folds), len(folds))), len(folds))
