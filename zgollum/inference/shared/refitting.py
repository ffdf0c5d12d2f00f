"""Fitting toys in batches, wherever those are worked on."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from zgollum._util.parallel import Workers, choose_workers
from zgollum._util.progress import progress_bar
from zgollum.errors import InputError
from zgollum.likelihood.sum import Likelihood

T = TypeVar("T")

_BATCH = 25


def workers_for(likelihood: Likelihood, cluster: Any, processes: int | None) -> Workers:
    if all(term.portable for term in likelihood.terms):
        return choose_workers(cluster, processes)
    if cluster is not None or processes not in (None, 1):
        raise InputError(
            "your own zfit loss cannot be sent to other processes; leave out cluster and processes"
        )
    return choose_workers(processes=1)


def batches(numbers: range) -> list[range]:
    return [numbers[start : start + _BATCH] for start in range(0, len(numbers), _BATCH)]


def rows_of(
    run: Callable[[T], np.ndarray],
    items: Sequence[T],
    label: str,
    toys: int,
    *,
    progress: bool,
    workers: Workers,
) -> list[np.ndarray]:
    """Return `run(item)` for each item: an array with a row a toy."""
    done = {}
    with progress_bar(label, toys, show=progress, unit="toy", delay=2) as bar:
        for position, rows in workers.as_completed(run, items):
            done[position] = rows
            bar.update(len(rows))
    return [done[position] for position in range(len(items))]
