"""Data that the model makes: expected, or drawn at random."""

import numpy as np

from zgollum.errors import InputError
from zgollum.likelihood.dataset import Dataset, Events
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.rows import Rows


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


def possible(region: str, expected: np.ndarray) -> np.ndarray:
    if expected.size and not expected.min() >= -1e-12:
        raise InputError(f"at these parameter values the prediction in {region} is negative")
    return np.maximum(expected, 0)
