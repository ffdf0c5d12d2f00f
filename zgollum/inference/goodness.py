"""The goodness of fit of the unbinned model, calibrated with toys.

The value of an unbinned likelihood says nothing about fit. So the data are compared with the
best fit in many histograms at once, and the worst of them is ranked among refitted toys.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy.special import xlogy

from zgollum._util.counts import require_count
from zgollum._util.hashing import generator
from zgollum._util.progress import progress_bar
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.result import Number, Numbers, Record, Result, Table
from zgollum.inference.session import Notes, minimised, own_likelihood
from zgollum.likelihood.dataset import Dataset, Events
from zgollum.likelihood.drawing import draw_indices, drawn_events
from zgollum.likelihood.newton import descend
from zgollum.likelihood.nll import Likelihood
from zgollum.likelihood.prediction import Prediction

# Bins thin out towards the tails, where a missing process shows first.
_LEVELS = (0.002, 0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.998)
_PAIR_LEVELS, _MAX_PAIRED = (0.04, 0.2, 0.5, 0.8, 0.96), 4
_LEAST_SPREAD = 0.1
_SUBSAMPLE, _SHOWN = 20_000, 8


class Part(Record):
    """One histogram: its own p-value, and its deviance in standard deviations of the toys'."""

    name: str
    p_value: Number
    excess: Number


class GoodnessResult(Result):
    """The result of `goodness`. `p_value` allows for having looked at all `parts`."""

    kind: Literal["goodness"] = "goodness"
    p_value: Number
    statistic: Number
    toy_statistics: Numbers
    failed_toys: int
    parts: tuple[Part, ...]

    def _tables(self) -> list[Table]:
        least = self.statistic > max(self.toy_statistics)
        p_value = f"p {'<=' if least else '='} {self.p_value:.3g}"
        title = f"Goodness of fit: {p_value}, from {len(self.toy_statistics)} toys"
        rows = [(p.name, p.excess, p.p_value) for p in sorted(self.parts, key=lambda p: -p.excess)]
        return [Table(title, ("worst histograms", "excess", "local p"), rows[:_SHOWN])]


def goodness(loss: Any, *, toys: int = 200, seed: int = 0, progress: bool = True) -> GoodnessResult:
    """Test whether the data look like the fitted model, in every feature, fraction and bin.

    The toys are drawn at the best fit, with the noise of the finite simulation, and refitted.
    """
    likelihood, notes = own_likelihood(loss, "the goodness of fit"), Notes()
    # With fewer, no p-value could be as low as 0.05.
    require_count("toys", toys, 19)
    require_count("seed", seed, 0)
    fitted = minimised(loss)
    fitted.require_converged()
    notes.extrapolations(fitted)
    test, rows = _Test(likelihood, fitted.best.theta), []
    observed = test.deviances(likelihood.dataset, fitted.best.theta)
    for number in progress_bar(
        "Goodness of fit", toys, show=progress, unit="toy", over=range(toys), delay=2
    ):
        dataset = test.draw(generator("goodness", seed, number))
        problem = replace(fitted.problem, function=Likelihood(likelihood.prediction, dataset))
        if (found := descend(problem, fitted.best.theta)).converged:
            rows.append(list(test.deviances(dataset, found.theta).values()))
    if len(rows) < toys / 2:
        raise FitError(f"only {len(rows)} of {toys} toys could be fitted")
    if len(rows) < toys:
        notes.warn(FitWarning, f"{toys - len(rows)} of {toys} toys failed to fit, and are left out")
    # The root of a deviance is nearly Gaussian, so histograms of any size compare fairly.
    table = np.array([list(observed.values()), *rows])
    table = np.sqrt(np.column_stack([table, table.sum(axis=1)]))
    excess = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), _LEAST_SPREAD)
    statistics, local = excess.max(axis=1), (excess >= excess[0]).mean(axis=0)
    shown = (table[0] - table[1:].mean(axis=0)) / np.maximum(table[1:].std(axis=0), _LEAST_SPREAD)
    return GoodnessResult(
        p_value=(statistics >= statistics[0]).mean(),
        statistic=statistics[0],
        toy_statistics=statistics[1:].tolist(),
        failed_toys=toys - len(rows),
        parts=tuple(
            Part(name=name, p_value=p, excess=z)
            for name, p, z in zip([*observed, "all together"], local, shown, strict=True)
        ),
        warnings=notes.given,
    )


class _Histograms:
    """The histograms of one unbinned region."""

    def __init__(self, prediction: Prediction, name: str, variables: np.ndarray) -> None:
        self.reference, self.rows = prediction.surrogate.reference(name), prediction.reference(name)
        features, processes = (
            prediction.analysis.regions[name].features,
            prediction.analysis.processes,
        )
        self._processes, axes = (
            len(processes),
            [*features, *(f"fraction of {p}" for p in processes)],
        )
        self.ratio = self.rows.parts(variables).sum(axis=0)
        some = slice(None, None, 1 + len(self.rows) // _SUBSAMPLE)
        values = np.concatenate([self.reference.features, self.rows.outputs[: len(processes)]])
        weight = np.abs(self.rows.measure * self.ratio)[some] + 1e-300
        pairs = (
            itertools.combinations(range(len(features)), 2) if len(features) <= _MAX_PAIRED else ()
        )
        self._edges = {
            f"{' and '.join(axes[i] for i in own)} in {name}": [
                (
                    i,
                    np.unique(
                        np.quantile(values[i, some], levels, weights=weight, method="inverted_cdf")
                    ),
                )
                for i in own
            ]
            for own, levels in [
                *(((i,), _LEVELS) for i in range(len(axes))),
                *((p, _PAIR_LEVELS) for p in pairs),
            ]
        }
        self._cells = self._place(values)
        self._some, self._some_rows = some, self.rows.take(some)
        # Toys are drawn with weights that are never negative, so they have their own expectation.
        weights = {False: self.rows.measure, True: self.reference.draw_weight}
        self._expected = {drawn: _fill(self._cells, w * self.ratio) for drawn, w in weights.items()}

    def deviances(self, events: Events, variables: np.ndarray) -> Iterator[tuple[str, float]]:
        if events.source is not None:
            cells = self._cells[:, events.source]
        elif events.features is None:
            raise InputError("the goodness of fit needs observed events, from model.loss")
        else:
            # Each event takes one fold's fractions, as a reference event does.
            place = np.arange(events.features.shape[1])
            fractions = events.rows.outputs[
                : self._processes, place + place % events.copies * len(place)
            ]
            cells = self._place(np.concatenate([events.features, fractions]))
        # A toy's fit is near the data's, so a few events tell how the expectation changes.
        change = self._some_rows.parts(variables).sum(axis=0) - self.ratio[self._some]
        moved = _fill(
            self._cells[:, self._some], change * self._some_rows.measure * (self._some.step or 1)
        )
        expected = self._expected[isinstance(events.source, np.ndarray)] + moved
        yield from zip(self._edges, _deviance(_fill(cells, events.weight), expected), strict=True)

    def _place(self, values: np.ndarray) -> np.ndarray:
        cells = np.zeros((len(self._edges), values.shape[1]), np.uint8)
        for row, axes in zip(cells, self._edges.values(), strict=True):
            for i, edges in axes:
                # To the left, so that a sentinel, which is an edge, has a bin to itself.
                row[:] = row * (len(edges) + 1) + np.searchsorted(edges, values[i])
        return cells


class _Test:
    def __init__(self, likelihood: Likelihood, theta: np.ndarray) -> None:
        self._prediction, self._data, self._theta = likelihood.prediction, likelihood.dataset, theta
        prediction, variables = self._prediction, self._prediction.variables(theta)
        self._bins = {
            name: prediction.bins(self._data.significance)[name] for name in self._data.counts
        }
        self._regions = {
            name: _Histograms(prediction, name, variables)
            for name in self._data.events
            if len(prediction.reference(name))
        }
        self._noisy = not self._data.from_model

    def deviances(self, dataset: Dataset, theta: np.ndarray) -> dict[str, float]:
        variables = self._prediction.variables(theta)
        found: dict[str, float] = {}
        for name, region in self._regions.items():
            found.update(region.deviances(dataset.events[name], variables))
        for name, bins in self._bins.items():
            expected = self._prediction.bin_yields(bins, theta).sum(axis=0)
            found[name] = float(_deviance(dataset.counts[name], expected))
        pulls = theta[self._prediction.parameters.constrained] - dataset.auxiliary
        return {**found, "the pulls": float(np.nansum(pulls**2))}

    def draw(self, rng: np.random.Generator) -> Dataset:
        prediction, theta = self._prediction, self._theta
        events, counts = dict(self._data.events), {}
        for name, region in self._regions.items():
            weight = region.reference.draw_weight
            noise = (region.rows.measure @ region.rows.measure) / (weight @ weight) * self._noisy
            expected = weight * region.ratio * _fluctuation(rng, noise, len(weight))
            events[name] = drawn_events(region.rows, draw_indices(np.cumsum(expected), rng))
        for name, bins in self._bins.items():
            expected, variance = prediction.bin_yields(bins, theta), bins.yields.variance
            nominal, total = bins.yields.nominal, np.maximum(expected.sum(axis=0), 0)
            factors = np.divide(expected, nominal, out=np.ones_like(nominal), where=nominal != 0)
            spread = 0 if variance is None else (variance * factors**2).sum(axis=0) * self._noisy
            noise = spread / np.maximum(total, 1e-100) ** 2
            counts[name] = rng.poisson(total * _fluctuation(rng, noise, len(total))) * 1.0
        auxiliary = rng.normal(theta[prediction.parameters.constrained])
        return Dataset(events, counts, auxiliary, self._data.significance).like(self._data)


def _fluctuation(rng: np.random.Generator, variance: Any, size: int) -> np.ndarray | float:
    """Return positive factors with a mean of one and this variance."""
    if not np.any(variance):
        return 1.0
    variance = np.maximum(variance, 1e-12)
    return rng.gamma(1 / variance, variance, size)


def _fill(cells: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(row, weight, (len(_PAIR_LEVELS) + 1) ** 2) for row in cells])


def _deviance(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    observed, expected = np.maximum(observed, 0), np.maximum(expected, 1e-3)
    deviance = 2 * (xlogy(observed, observed / expected) - observed + expected).sum(axis=-1)
    # A bin that the fit saturates rounds to either side of zero.
    return np.maximum(deviance, 0)
