"""The test statistic on many toys, and what is read from its distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zgollum._util.counts import require_count
from zgollum.errors import FitError, FitWarning
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.inference.shared import Notes
from zgollum.inference.shared.refitting import Hypothesis, Refitter, ToyTest
from zgollum.likelihood.sum import Likelihood

# Equal counts give the same q only to the precision of the fits, and must count as ties.
TIE = 1e-4
RESAMPLINGS = 100


@dataclass(frozen=True)
class Toys:
    """Each fitted toy's best POI, and its two-sided q: (tested values, toys)."""

    best: np.ndarray
    q: np.ndarray


@dataclass(eq=False)
class _Test(ToyTest):
    """Each toy's best POI, and then its q at the tested values."""

    index: int

    def generator(self, theta: np.ndarray, number: int) -> np.random.Generator:
        truth = int((theta[self.index] + 0.0).view(np.uint64))
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(truth, number)))

    def measure(self, toy: Likelihood, at: Hypothesis) -> list[float]:
        statistic = Statistic(toy, self.index)
        q = statistic.q(at.tested)  # This may find a better fit.
        return [statistic.best, *q]


class Ensemble:
    """Toys at the data's conditional best fits. A seed, a truth and a number fix each one."""

    def __init__(
        self, data: Statistic, seed: int, cluster: Any, processes: int | None, progress: bool
    ) -> None:
        require_count("seed", seed, 0)
        self._data, self._test = data, _Test(data.problem.outline(), int(seed), data.index)
        self._refitter = Refitter(data.problem, cluster, processes, progress)
        # By truth, so that a toy which is tested again at more values counts once.
        self._drawn: dict[float, set[int]] = {}
        self._failed: dict[float, set[int]] = {}

    @property
    def failed(self) -> int:
        return sum(map(len, self._failed.values()))

    def run(
        self, tests: Sequence[tuple[float, Sequence[float]]], count: int, first: int = 0
    ) -> list[Toys]:
        """Return toys for each pair of a true value of the POI and the values to test."""
        numbers, found = range(first, first + count), []
        at = [Hypothesis(self._data.conditional(truth), list(tested)) for truth, tested in tests]
        for (truth, _), own in zip(tests, self._refitter.run(self._test, at, numbers), strict=True):
            if not own:
                raise FitError(
                    f"every toy at {self._data.name} = {truth:g} failed to fit; "
                    "bound or fix weak parameters"
                )
            self._drawn.setdefault(truth, set()).update(numbers)
            self._failed.setdefault(truth, set()).update(numbers - own.keys())
            rows = np.array(list(own.values()))
            found.append(Toys(rows[:, 0], rows[:, 1:].T))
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
