"""The variance of the simulated events' weights at a point, event by event and in bins."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from zgollum.effects.terms import monomials
from zgollum.kernel.rows import Rows
from zgollum.likelihood.prediction import Prediction
from zgollum.surrogate.polynomial_events import PolynomialEvents


@dataclass(frozen=True)
class NoisyEvents:
    """Events of an unbinned region, each with its share of its process's variance."""

    rows: Rows
    process: np.ndarray
    variance: np.ndarray


def noisy_events(
    prediction: Prediction, region: str, variables: np.ndarray, among: slice = slice(None)
) -> list[NoisyEvents]:
    """Return the reference events, or those `among` them; and a polynomial's own in their place."""
    events, rows = prediction.surrogate.reference(region), prediction.reference(region)
    rows, process = rows.take(among) if among.step else rows, events.process[among]
    variance = rows.weight_factors(variables, process) ** 2 * events.variance[among]
    found = [NoisyEvents(rows, process, variance * (among.step or 1))]
    # The polynomial's variables are left out of the model's factor, since the weights have them.
    others = np.where(_is_coefficient(prediction), 0, variables)
    for p, own, weight, _ in _weights(prediction, region, variables):
        found[0].variance[process == p] = 0
        kept = own_rows(prediction, region, p, own)
        factor = kept.weight_factors(others, of := np.full(len(weight), p))
        found.append(NoisyEvents(kept, of, (factor * weight) ** 2 * own.multiplicity))
    return found


def noise_of_step(prediction: Prediction, region: str, start: np.ndarray, end: np.ndarray) -> float:
    """Return the variance that the spread of a polynomial's weights gives to a test of two points.

    Its unit is that in which the data's own variance is the test statistic.
    """
    others, total = np.where(_is_coefficient(prediction), 0, end), 0.0
    pairs = zip(*(_weights(prediction, region, at) for at in (start, end)), strict=True)
    for (p, own, before, _), (*_, after, _) in pairs:
        rows = own_rows(prediction, region, p, own)
        a, b = (np.abs(rows.ratio(at)) for at in (start, end))
        change = (after - before) * rows.weight_factors(others, np.full(len(after), p))
        total += (2 * (b - a) / (a + b + 1e-300) * change) ** 2 @ own.multiplicity
    return total


def inflation(
    prediction: Prediction,
    region: str,
    variables: np.ndarray,
    bins: Rows,
    place: Callable[[int, PolynomialEvents], np.ndarray],
) -> np.ndarray:
    """Return by what each variance exceeds that of events with their bin's mean factor.

    It is (processes, bins). `place` gives the bin of each event of a process.
    """
    count = len(prediction.analysis.processes)
    found = np.ones((count, len(bins)))
    for p, own, weight, nominal in _weights(prediction, region, variables):
        alone = np.where(_is_coefficient(prediction), variables, np.arange(len(variables)) < count)
        index, factors = place(p, own), bins.weight_factors(alone)[p]
        true, assumed = (
            np.bincount(index, w**2 * own.multiplicity, len(bins))
            for w in (weight, nominal * factors[index])
        )
        np.divide(true, assumed, out=found[p], where=(assumed > 1e-6 * true) & (true > 0))
    return found


def own_rows(prediction: Prediction, region: str, p: int, events: PolynomialEvents) -> Rows:
    return prediction.kept((NoisyEvents, region, p), partial(_rows, prediction, region, events))


def _rows(prediction: Prediction, region: str, events: PolynomialEvents) -> Rows:
    ratio, cells = prediction.surrogate.unbinned[region].ratio, prediction.cells(region)
    return Rows(
        prediction.layouts[region], ratio.outputs(events.features, events.fold, cells=cells)
    )


def _is_coefficient(prediction: Prediction) -> np.ndarray:
    analysis = prediction.analysis
    return np.r_[
        np.zeros(len(analysis.processes), bool), np.isin(analysis.variables, analysis.coefficients)
    ]


def _weights(
    prediction: Prediction, region: str, variables: np.ndarray
) -> list[tuple[int, PolynomialEvents, np.ndarray, np.ndarray]]:
    """Return each polynomial process and its events, with their weights here and nominally."""
    analysis, found = prediction.analysis, []
    point = tuple(zip(analysis.variables, variables[len(analysis.processes) :], strict=True))
    for process, own in prediction.surrogate.polynomial_events.get(region, {}).items():
        terms = analysis.polynomials[process].terms
        values = monomials(terms, [point])[0] * [
            len(t) == 1 or not prediction.surrogate.linear for t in terms
        ]
        weight = (np.r_[1, values].astype(np.float32) @ own.weights).astype(float)
        found.append((analysis.processes.index(process), own, weight, own.weights[0].astype(float)))
    return found
