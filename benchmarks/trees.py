"""What a good binned analysis would do: tuned boosted trees, and the best bins of their score."""

import itertools
from dataclasses import dataclass

import numpy as np
import xgboost

FOLDS = 5
# Depths and least sizes of a leaf.
GRID = list(itertools.product((4, 6, 8), (5, 50)))
# Fewer effective background events in a bin, and the search would pick downward fluctuations.
LEAST_EVENTS = 10


@dataclass(frozen=True)
class Events:
    features: np.ndarray
    signal: np.ndarray
    weight: np.ndarray

    def take(self, which: np.ndarray) -> "Events":
        return Events(self.features[which], self.signal[which], self.weight[which])

    def matrix(self) -> xgboost.DMatrix:
        totals = np.bincount(self.signal, self.weight)
        balanced = self.weight / totals[self.signal.astype(int)] * len(self.weight) / 2
        return xgboost.DMatrix(self.features, self.signal, weight=balanced)


def boosted(events: Events, depth: int, leaf: int, rounds: int) -> xgboost.Booster:
    aside = np.arange(len(events.weight)) % 10 == 0
    settings = {"objective": "binary:logistic", "max_depth": depth, "min_child_weight": leaf}
    settings |= {"eta": 0.1, "subsample": 0.7, "colsample_bytree": 0.8, "max_bin": 128}
    found = xgboost.train(
        settings,
        events.take(~aside).matrix(),
        rounds,
        evals=[(events.take(aside).matrix(), "aside")],
        early_stopping_rounds=30,
        verbose_eval=False,
    )
    kept = found[: found.best_iteration + 1]
    kept.set_attr(loss=str(found.best_score))
    return kept


def sums(events: Events, score: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return for each bin the signal, the background, and the simulation's variance of both."""
    place, weight = np.searchsorted(edges, score), events.weight
    parts = (w * own for w in (weight, weight**2) for own in (events.signal, ~events.signal))
    return np.array([np.bincount(place, part, len(edges) + 1) for part in parts])


def best_edges(events: Events, score: np.ndarray) -> np.ndarray:
    """Return the edges that give the least error with the finite simulation, among 200."""
    fine = np.quantile(score[events.signal], np.linspace(0, 1, 202)[1:-1])
    below = np.c_[np.zeros(4), sums(events, score, fine).cumsum(axis=1)]
    best, start = np.zeros(below.shape[1]), np.zeros(below.shape[1], int)
    for end in range(1, len(best)):
        s, b, of_s, of_b = below[:, end, None] - below[:, :end] + 1e-300
        gain = np.where(b**2 > LEAST_EVENTS * of_b, s**2 / (s + b + of_s + of_b), -np.inf)
        start[end] = np.argmax(best[:end] + gain)
        best[end] = (best[:end] + gain)[start[end]]
    chosen = [start[-1]]
    while chosen[-1]:
        chosen.append(start[chosen[-1]])
    return fine[np.array(chosen[-2::-1], int) - 1] if len(chosen) > 1 else fine[:0]


def errors(events: Events, fresh: Events | None = None, rounds: int = 1500) -> tuple[float, float]:
    """Return the error on mu without and with the finite simulation, as Barlow-Beeston gives it.

    Each event is scored by trees that have not seen it. With `fresh` events, those fill the bins.
    """
    events = events.take(np.random.default_rng(0).permutation(len(events.weight)))
    fold = np.arange(len(events.weight)) * FOLDS // len(events.weight)
    tried = {option: boosted(events.take(fold != 0), *option, rounds) for option in GRID}
    option = min(tried, key=lambda option: float(tried[option].attr("loss")))
    others = (boosted(events.take(fold != k), *option, rounds) for k in range(1, FOLDS))
    trees = [tried[option], *others]
    score = np.concatenate(
        [own.inplace_predict(events.features[fold == k]) for k, own in enumerate(trees)]
    )
    edges = best_edges(events, score)
    s, b, of_s, of_b = sums(events, score, edges)
    if fresh:
        mean = np.mean([own.inplace_predict(fresh.features) for own in trees], axis=0)
        s, b, *_ = sums(fresh, mean, edges)
    return np.sum(s**2 / (s + b)) ** -0.5, np.sum(s**2 / (s + b + of_s + of_b)) ** -0.5
