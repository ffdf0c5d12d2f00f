"""Drawing toys of a likelihood and fitting them in batches, wherever those are worked on."""

import contextlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from zgollum._util.parallel import choose_workers
from zgollum._util.progress import progress_bar
from zgollum.errors import FitError, InputError
from zgollum.likelihood.sum import Likelihood, Sampler

_BATCH = 25

Outcomes = dict[int, list[float]]
"""What was measured on each toy that could be fitted, by its number."""


class Hypothesis(NamedTuple):
    """The parameters at which toys are drawn, and any values that each of them tests."""

    theta: np.ndarray
    tested: Sequence[float] = ()


@dataclass(eq=False)
class ToyTest(ABC):
    """What is done with each toy. It is sent to the workers."""

    outline: Likelihood
    seed: int

    @abstractmethod
    def generator(self, theta: np.ndarray, number: int) -> np.random.Generator:
        """Return the random numbers of one toy."""

    @abstractmethod
    def measure(self, toy: Likelihood, at: Hypothesis) -> list[float]:
        """Fit a toy, or raise a FitError."""

    def sampler(self, theta: np.ndarray) -> Sampler:
        return replace(self.outline, start=theta).sampler(theta)

    def run(self, batch: tuple[Hypothesis, range]) -> Outcomes:
        at, numbers = batch
        draw, found = self.sampler(at.theta), {}
        for number in numbers:
            rng = self.generator(at.theta, number)
            with contextlib.suppress(FitError):
                found[number] = self.measure(draw(rng, rng), at)
        return found


class Refitter:
    def __init__(
        self, likelihood: Likelihood, cluster: Any, processes: int | None, progress: bool
    ) -> None:
        if not all(term.portable for term in likelihood.terms):
            if cluster is not None or processes not in (None, 1):
                raise InputError(
                    "your own zfit loss cannot be sent to other processes; leave out cluster and "
                    "processes"
                )
            processes = 1
        self._workers, self._progress = choose_workers(cluster, processes), progress

    def run(
        self,
        test: ToyTest,
        hypotheses: Sequence[Hypothesis],
        toys: range,
        label: str = "Fitting toys",
    ) -> list[Outcomes]:
        """Return the toys with these numbers for each hypothesis, in their order."""
        spans = [toys[start : start + _BATCH] for start in range(0, len(toys), _BATCH)]
        batches = list(itertools.product(hypotheses, spans))
        found: list[Outcomes] = [{} for _ in hypotheses]
        total = len(toys) * len(hypotheses)
        with progress_bar(label, total, show=self._progress, unit="toy", delay=2) as bar:
            for position, rows in self._workers.as_completed(test.run, batches):
                hypothesis, span = divmod(position, len(spans))
                found[hypothesis] |= rows
                bar.update(len(spans[span]))
        return [dict(sorted(own.items())) for own in found]
