"""Ranking the data among refitted toys.

The value of an unbinned likelihood says nothing about fit. So the data are compared with the
best fit in many histograms at once, and the worst of them is the test statistic.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import xlogy

from zgollum._util.counts import require_count
from zgollum._util.hashing import generator
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.shared import Question, minimised
from zgollum.inference.shared.refitting import Hypothesis, Refitter, ToyTest
from zgollum.likelihood.minimising.newton import descend
from zgollum.likelihood.sum import Likelihood, Sampler
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.losses import LossLike, of_models
from zgollum.results.validation import GoodnessResult, Part

_LEAST_SPREAD = 0.1
# Bins thin out towards the tails, where a missing process shows first.
_LEVELS = (0.002, 0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.998)
_PAIR_LEVELS, _MAX_PAIRED = (0.04, 0.2, 0.5, 0.8, 0.96), 4
_SUBSAMPLE = 20_000


def goodness(
    loss: LossLike,
    *,
    toys: int = 200,
    seed: int = 0,
    cluster: Any = None,
    processes: int | None = None,
    progress: bool = True,
) -> GoodnessResult:
    """Test whether the data look like the fitted model, in every feature, fraction and bin.

    The toys are drawn at the best fit, with the noise of the finite simulation, and refitted.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`.
    toys
        How many toys to fit; at least 19.
    seed
        The seed of the toys.
    cluster
        A Dask client, cluster or scheduler address for the toys.
    processes
        Without a cluster, how many local processes work. The default is one a core.
    progress
        Show a progress bar.

    Returns
    -------
    GoodnessResult
        The p-value, and how well each histogram fits.

    Raises
    ------
    InputError
        If the loss holds more than a model, or the toys are too few.
    FitError
        If the data, or over half of the toys, cannot be fitted.

    Examples
    --------
    >>> loss = model.loss(data, binned=True)
    >>> result = zgollum.goodness(loss, toys=19, processes=1, progress=False)
    >>> 0 < result.p_value <= 1
    True
    """
    question = Question(GoodnessResult, of_models(loss, "the goodness of fit"), simulation=False)
    likelihood = question.likelihood
    if len({term.label for term in likelihood.regions}) < len(likelihood.regions):
        raise InputError("the loss holds a region with several data sets; test each on its own")
    # With fewer, no p-value could be as low as 0.05.
    require_count("toys", toys, 19)
    require_count("seed", seed, 0)
    fitted, refitter = minimised(likelihood), Refitter(likelihood, cluster, processes, progress)
    question.about(fitted)
    theta = fitted.best.theta
    test = _Test(likelihood.outline(), seed, theta)
    observed = test.deviances(likelihood, theta)
    (rows,) = refitter.run(test, [Hypothesis(theta)], range(toys), "Goodness of fit")
    if len(rows) < toys / 2:
        raise FitError(f"only {len(rows)} of {toys} toys could be fitted")
    if failed := toys - len(rows):
        question.warn(FitWarning, f"{failed} of {toys} toys failed to fit, and are left out")
    # The root of a deviance is nearly Gaussian, so histograms of any size compare fairly.
    table = np.array([list(observed.values()), *rows.values()])
    table = np.sqrt(np.column_stack([table, table.sum(axis=1)]))
    excess = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), _LEAST_SPREAD)
    statistics, local = excess.max(axis=1), (excess >= excess[0]).mean(axis=0)
    shown = (table[0] - table[1:].mean(axis=0)) / np.maximum(table[1:].std(axis=0), _LEAST_SPREAD)
    return question.answer(
        p_value=(statistics >= statistics[0]).mean(),
        statistic=statistics[0],
        toy_statistics=statistics[1:].tolist(),
        failed_toys=failed,
        parts=tuple(
            Part(name=name, p_value=p, excess=z)
            for name, p, z in zip([*observed, "all together"], local, shown, strict=True)
        ),
    )


class _Test(ToyTest):
    """The deviances of each toy. All are drawn at `theta`."""

    def __init__(self, outline: Likelihood, seed: int, theta: np.ndarray) -> None:
        super().__init__(outline, seed)
        self._theta, self.deviances = theta, Deviances(outline, theta)
        # The histograms expect what the reference events give, whose noise a model's toy shares.
        shared = all(term.origin == "toy" for term in outline.regions)
        self._draw = outline.sampler(theta, None if shared else "reference")

    def __reduce__(self) -> tuple[Any, ...]:
        return _Test, (self.outline, self.seed, self._theta)

    def sampler(self, theta: np.ndarray) -> Sampler:
        return self._draw

    def generator(self, theta: np.ndarray, number: int) -> np.random.Generator:
        return generator("goodness", self.seed, number)

    def measure(self, toy: Likelihood, at: Hypothesis) -> list[float]:
        if not (found := descend(toy, at.theta)).converged:
            raise FitError("the toy's fit did not converge")
        return list(self.deviances(toy, found.theta).values())


class Deviances:
    """The histograms of the regions in `outline`, with bins that suit the fit at `theta`."""

    def __init__(self, outline: Likelihood, theta: np.ndarray) -> None:
        self._regions = {
            term.label: _Histograms(term, term.variables(theta[outline.places(term)]))
            for term in outline.every(UnbinnedTerm)
            if len(term.prediction.reference(term.region))
        }

    def __call__(self, likelihood: Likelihood, theta: np.ndarray) -> dict[str, float]:
        found: dict[str, float] = {}
        for events in likelihood.every(UnbinnedTerm):
            variables = events.variables(theta[likelihood.places(events)])
            if region := self._regions.get(events.label):
                found.update(region.deviances(events, variables))
        for term in likelihood.every(BinnedTerm):
            expected = term.prediction.bin_yields(term.bins, theta[likelihood.places(term)])
            found[term.label] = float(_deviance(term.counts, expected.sum(axis=0)))
        pulls = [(theta[i] - seen) ** 2 for i, seen in likelihood.observations.items()]
        return {**found, "the pulls": float(sum(pulls))}


class _Histograms:
    """The histograms of one unbinned region."""

    def __init__(self, term: UnbinnedTerm, variables: np.ndarray) -> None:
        prediction, name, features = term.prediction, term.region, term.feature_names
        self.reference, self.rows = prediction.surrogate.reference(name), prediction.reference(name)
        processes = prediction.analysis.processes
        axes = [*features, *(f"fraction of {process}" for process in processes)]
        self._processes = len(processes)
        self.ratio = self.rows.ratio(variables)
        some = slice(None, None, 1 + len(self.rows) // _SUBSAMPLE)
        values = np.concatenate([self.reference.features, self.rows.outputs[: len(processes)]])
        weight = np.abs(self.rows.measure * self.ratio)[some] + 1e-300
        pairs = (
            itertools.combinations(range(len(features)), 2) if len(features) <= _MAX_PAIRED else ()
        )

        def edges(axis: int, levels: tuple[float, ...]) -> tuple[int, np.ndarray]:
            found = np.quantile(values[axis, some], levels, weights=weight, method="inverted_cdf")
            return axis, np.unique(found)

        self._edges = {
            f"{axis} in {term.label}": [edges(i, _LEVELS)] for i, axis in enumerate(axes)
        }
        for i, j in pairs:
            both = [edges(i, _PAIR_LEVELS), edges(j, _PAIR_LEVELS)]
            self._edges[f"{axes[i]} and {axes[j]} in {term.label}"] = both
        self._cells = self._place(values)
        self._some, self._some_rows = some, self.rows.take(some)
        # Toys are drawn with weights that are never negative, so they have their own expectation.
        weights = {False: self.rows.measure, True: self.reference.draw_weight}
        self._expected = {drawn: _fill(self._cells, w * self.ratio) for drawn, w in weights.items()}

    def deviances(self, events: UnbinnedTerm, variables: np.ndarray) -> Iterator[tuple[str, float]]:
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
        change = self._some_rows.ratio(variables) - self.ratio[self._some]
        moved = _fill(
            self._cells[:, self._some], change * self._some_rows.measure * (self._some.step or 1)
        )
        expected = self._expected[isinstance(events.source, np.ndarray)] + moved
        yield from zip(self._edges, _deviance(_fill(cells, events.counts), expected), strict=True)

    def _place(self, values: np.ndarray) -> np.ndarray:
        cells = np.zeros((len(self._edges), values.shape[1]), np.uint8)
        for row, axes in zip(cells, self._edges.values(), strict=True):
            for i, edges in axes:
                # To the left, so that a sentinel, which is an edge, has a bin to itself.
                row[:] = row * (len(edges) + 1) + np.searchsorted(edges, values[i])
        return cells


def _fill(cells: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(row, weight, (len(_PAIR_LEVELS) + 1) ** 2) for row in cells])


def _deviance(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    observed, expected = np.maximum(observed, 0), np.maximum(expected, 1e-3)
    deviance = 2 * (xlogy(observed, observed / expected) - observed + expected).sum(axis=-1)
    # A bin that the fit saturates rounds to either side of zero.
    return np.maximum(deviance, 0)
