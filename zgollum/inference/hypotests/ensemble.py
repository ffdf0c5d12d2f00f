"""The test statistic on many toys, and what is read from its distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zgollum._util.counts import require_count
from zgollum.errors import FitError, FitWarning
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.inference.shared.question import Notes
from zgollum.inference.shared.refitting import batches, rows_of, workers_for
from zgollum.likelihood.sum import Likelihood

# Equal counts give the same q only to the precision of the fits, and must count as ties.
TIE = 1e-4
RESAMPLINGS = 100


Hypothesis = tuple[float, Sequence[float]]
"""The true value of the POI, and the values that each toy tests."""


@dataclass(frozen=True)
class Toys:
    """Each fitted toy's best POI, and its two-sided q: (tested values, toys)."""

    best: np.ndarray
    q: np.ndarray


@dataclass(frozen=True)
class _Batch:
    theta: np.ndarray
    tested: Sequence[float]
    numbers: range


@dataclass(frozen=True)
class _Worker:
    outline: Likelihood
    index: int
    seed: int

    def run(self, batch: _Batch) -> np.ndarray:
        """Return a row for each toy: its best POI and then its q, or NaN if a fit failed."""
        draw = replace(self.outline, start=batch.theta).sampler(batch.theta)
        truth = int((batch.theta[self.index] + 0.0).view(np.uint64))
        rows = np.full((len(batch.numbers), 1 + len(batch.tested)), np.nan)
        for row, number in zip(rows, batch.numbers, strict=True):
            rng = np.random.default_rng(
                np.random.SeedSequence(self.seed, spawn_key=(truth, number))
            )
            try:
                toy = Statistic(draw(rng, rng), self.index)
                row[1:] = toy.q(batch.tested)
            except FitError:
                continue
            row[0] = toy.best
        return rows


class Ensemble:
    """Toys at the data's conditional best fits. A seed, a truth and a number fix each one."""

    def __init__(
        self,
        statistic: Statistic,
        seed: int,
        *,
        cluster: Any = None,
        processes: int | None = None,
        progress: bool = False,
    ) -> None:
        require_count("seed", seed, 0)
        self._statistic, outline = statistic, statistic.problem.outline()
        self._worker = _Worker(outline, statistic.index, int(seed))
        self._options: dict[str, Any] = {
            "workers": workers_for(outline, cluster, processes),
            "progress": progress,
        }
        # By truth, so that a toy which is tested again at more values counts once.
        self._drawn: dict[float, set[int]] = {}
        self._failed: dict[float, set[int]] = {}

    @property
    def failed(self) -> int:
        return sum(map(len, self._failed.values()))

    def run(self, hypotheses: Sequence[Hypothesis], count: int, first: int = 0) -> list[Toys]:
        numbers = range(first, first + count)
        spans = batches(numbers)
        items = [
            _Batch(self._statistic.conditional(truth), list(tested), span)
            for truth, tested in hypotheses
            for span in spans
        ]
        total = count * len(hypotheses)
        done = rows_of(self._worker.run, items, "Fitting toys", total, **self._options)
        found = []
        for place, (truth, _) in enumerate(hypotheses):
            rows = np.concatenate(done[place * len(spans) : (place + 1) * len(spans)])
            failed = np.isnan(rows[:, 0])
            if failed.all():
                raise FitError(
                    f"every toy at {self._statistic.name} = {truth:g} failed to fit; "
                    "bound or fix weak parameters"
                )
            self._drawn.setdefault(truth, set()).update(numbers)
            self._failed.setdefault(truth, set()).update((first + np.flatnonzero(failed)).tolist())
            found.append(Toys(rows[~failed, 0], rows[~failed, 1:].T))
        return found

    def warn_of_failures(self, notes: Notes) -> None:
        if self.failed:
            notes.warn(
                FitWarning,
                f"{self.failed} of {sum(map(len, self._drawn.values()))} toys failed to fit and "
                "are left out, which can bias the result; bound or fix weak parameters",
            )


def tail(toys: np.ndarray, q: Any) -> Any:
    """Return the share of toys whose statistic is at least `q`."""
    return 1 - np.searchsorted(np.sort(toys), q - TIE, side="left") / len(toys)


def quantile(toys: np.ndarray, share: Any) -> Any:
    """Return the least of the toys' values that this share of them does not exceed."""
    rank = np.ceil(np.asarray(share) * len(toys) - 1e-9).astype(int)
    return np.sort(toys)[np.maximum(rank, 1) - 1]


def resampled(toys: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(toys, len(toys))
