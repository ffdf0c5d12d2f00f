"""Bins in a quick classifier of signal against background, for an analysis without networks."""

import numpy as np
from threadpoolctl import threadpool_limits

from zgollum._util.hashing import uniform
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.events.selection import Selected

# Events of a process that are kept, and of a class that the trees learn from.
_KEPT, _TRAINED = 200_000, 20_000
_LEVELS = (0.02, 0.1, 0.3, 0.5, 0.75)


class KeptEvents:
    """A random subsample of each process in one region, whose size stays bounded."""

    def __init__(self, analysis: Analysis, region: ResolvedRegion) -> None:
        self._analysis, self._region = analysis, region
        self._parts: dict[str, list[Selected]] = {name: [] for name in analysis.processes}
        self._share = dict.fromkeys(analysis.processes, 1.0)

    def add(self, process: str, events: Selected) -> None:
        parts = self._parts[process]
        parts.append(events.take(uniform(events.ids, "check") < self._share[process]))
        while sum(map(len, parts)) > _KEPT:
            self._share[process] /= 2
            parts[:] = [own.take(uniform(own.ids, "check") < self._share[process]) for own in parts]

    def binned(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the sums of weights and the variances, (processes, bins), with the purest last."""
        from sklearn.ensemble import HistGradientBoostingClassifier

        parts = [Selected.join(own, self._region) for own in self._parts.values()]
        events = Selected.join(parts, self._region)
        process = np.repeat(range(len(parts)), list(map(len, parts)))
        share = np.array(list(self._share.values()))[process]
        signal = np.isin(self._analysis.processes, self._analysis.signals)[process]
        size = np.abs(events.weight) / share
        half = uniform(events.ids, "half") < 0.5
        score = np.zeros(len(events))
        for judged in (half, ~half):
            classes = [
                np.flatnonzero(~judged & (signal == own) & (size > 0)) for own in (False, True)
            ]
            classes = [own[:: 1 + len(own) // _TRAINED] for own in classes]
            if min(map(len, classes)) < 10:
                return None
            rows = np.concatenate(classes)
            weight = np.concatenate([size[own] / size[own].sum() for own in classes]) * len(rows)
            trees = HistGradientBoostingClassifier(
                max_iter=40, max_depth=4, learning_rate=0.2, early_stopping=False, random_state=0
            )
            # OpenMP's threads spin while they wait, which is ten times slower on a busy machine.
            with threadpool_limits(1, user_api="openmp"):
                trees.fit(events.features.T[rows], signal[rows], weight)
                score[judged] = trees.decision_function(events.features.T[judged])
        edges = np.quantile(score[signal], _LEVELS, weights=size[signal], method="inverted_cdf")
        sums = np.zeros((2, len(parts), len(edges) + 1))
        for total, values in zip(sums, (events.weight, events.variance), strict=True):
            np.add.at(total, (process, np.searchsorted(edges, score, side="right")), values / share)
        return sums[0], sums[1]
