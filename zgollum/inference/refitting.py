"""Repeating the fit of a loss on toys, wherever those are worked on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from zgollum._util.parallel import choose_workers
from zgollum._util.progress import progress_bar
from zgollum.likelihood.dataset import Dataset
from zgollum.likelihood.drawing.from_model import Noise, Sampler
from zgollum.likelihood.minimising.problem import Problem
from zgollum.likelihood.nll import Likelihood

S = TypeVar("S")
T = TypeVar("T")

_BATCH = 25


class Refit:
    """The regions, constraints and bounds of a fit, without zfit and without its events."""

    def __init__(self, problem: Problem, likelihood: Likelihood) -> None:
        self.prediction, self.outline = likelihood.prediction, likelihood.dataset.outline()
        self._problem = replace(problem, function=None)  # type: ignore[arg-type]

    def sampler(self, theta: np.ndarray, noise: Noise) -> Sampler:
        return Sampler(self.prediction, theta, self.outline.significance, noise)

    def on(self, dataset: Dataset, start: np.ndarray) -> tuple[Problem, Likelihood]:
        likelihood = Likelihood(self.prediction, dataset.like(self.outline))
        return replace(self._problem, function=likelihood, start=start), likelihood


def batches(numbers: range) -> list[range]:
    return [numbers[start : start + _BATCH] for start in range(0, len(numbers), _BATCH)]


def rows_of(
    worker: S,
    run: Callable[[S, T], np.ndarray],
    items: Sequence[T],
    label: str,
    toys: int,
    *,
    progress: bool,
    **where: Any,
) -> list[np.ndarray]:
    """Return `run(worker, item)` for each item: an array with a row a toy."""
    done = {}
    with progress_bar(label, toys, show=progress, unit="toy", delay=2) as bar:
        for position, rows in choose_workers(**where).as_completed(partial(run, worker), items):
            done[position] = rows
            bar.update(len(rows))
    return [done[position] for position in range(len(items))]
