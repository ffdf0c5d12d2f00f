"""A model's simulation in the forms that `simulation` judges. Each is made when first needed."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar

import numpy as np

from zgollum.likelihood.prediction import Prediction
from zgollum.simulation.cell_scale import CellScale
from zgollum.simulation.counts import SimulatedCounts, weights_nearby
from zgollum.simulation.merged_cells import MergedCells
from zgollum.simulation.weight_noise import OwnWeights, Sample

T = TypeVar("T")
# So many far points test whether one factor can scale all cells.
_TRIES = 8


def kept(make: Callable[..., T]) -> Callable[..., T]:
    """Keep what a function makes of a prediction, with that prediction."""

    @wraps(make)
    def once(prediction: Prediction, *key: Any) -> T:
        return prediction.kept((make.__name__, *key), lambda: make(prediction, *key))

    return once


@kept
def own_weights(prediction: Prediction, region: str) -> list[OwnWeights]:
    analysis, surrogate, found = prediction.analysis, prediction.surrogate, []
    for process, events in surrogate.term_weights.get(region, {}).items():
        group = analysis.summed_group(process)
        terms = [t for t in (group.terms if group else ()) if len(t) == 1 or not surrogate.linear]
        evaluate = partial(prediction.evaluate, region, events.features, [events.fold])
        position = analysis.processes.index(process)
        found.append(OwnWeights(position, events, terms, analysis.variables, evaluate))
    return found


@kept
def sample(prediction: Prediction, region: str) -> Sample:
    events, rows = prediction.surrogate.reference(region), prediction.reference(region)
    noise = prediction.noise(prediction.surrogate.unbinned[region])
    return Sample(events, rows, own_weights(prediction, region), noise)


@kept
def merged_cells(prediction: Prediction, region: str) -> MergedCells:
    fine, weights = prediction.surrogate.unbinned[region].cells, _mean_weights(prediction)
    assert fine is not None
    return MergedCells(sample(prediction, region), fine, weights, prediction.policy)


@kept
def cell_scale(prediction: Prediction, region: str, exact: bool) -> CellScale | None:
    """Return None without learned effects, where a cell's mean fractions are exact."""
    if not prediction.layouts[region].slots:
        return None
    cells, own = merged_cells(prediction, region), prediction.parameters
    scale, variables = CellScale(cells, prediction.reference(region)), prediction.variables[region]
    signs = np.random.default_rng(0).choice([-1, 1], (_TRIES, len(own.names)))
    steps = signs * np.isin(range(len(own.names)), variables.shapes) * prediction.units
    far = map(variables, own.clip(own.nominal + prediction.policy.scale_reach * steps))
    if not exact and region in prediction.splines and scale.second_order_serves(cells, far):
        nominal = prediction.surrogate.unbinned[region].nominal
        scale.use_csi(cells, prediction.splines[region].add, nominal)
    return scale


def noise_inside(prediction: Prediction, region: str, theta: np.ndarray) -> float:
    """Return the simulation's variance over the data's, for what the POIs learn inside cells."""
    declared = prediction.declared.values()
    variables, jacobian, *_ = prediction.variables[region].derivatives(theta)
    # Other regions may measure a free rate, so it has a loose constraint too.
    prior = np.array([1.0 if own.constrained else 0.1 for own in declared]) / prediction.units**2
    pois = [i for i, own in enumerate(declared) if own.kind == "poi"]
    # Where each set of data has its own noise, a part of the events must do.
    cells = merged_cells(prediction, region)
    return cells.noise(variables, jacobian, prior, pois, quickly=prediction.nonlinear)


@kept
def nominal_noise_inside(prediction: Prediction, region: str) -> float:
    return noise_inside(prediction, region, prediction.parameters.nominal)


@kept
def counts_of_bins(
    prediction: Prediction, region: str, significance: float | None
) -> SimulatedCounts:
    bins = prediction.bins(significance)[region]
    total, variance = bins.yields.nominal, bins.yields.variance
    assert variance is not None
    sums = total, variance
    nearby = weights_nearby(total, variance, _mean_weights(prediction), prediction.policy)
    # A bin with events goes by their own weights, as in the binned tools.
    least, noise = np.where(variance > 0, 0, nearby), prediction.noise(bins.yields)
    return SimulatedCounts.of(noise, bins.rows.layout, sums, bins.yields.coefficients, least)


def _mean_weights(prediction: Prediction) -> np.ndarray:
    known = prediction.surrogate.mean_weights
    return np.array([known.get(process, 0.0) for process in prediction.analysis.processes])
