"""Independent tasks, run on threads or a cluster, and kept by a hash of their inputs."""

import contextlib
import ctypes
import itertools
import json
import operator
import platform
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from zgollum import __version__
from zgollum._util.files import PathLike, atomic_path
from zgollum._util.hashing import digest
from zgollum._util.parallel import THREADS, Cluster, Workers
from zgollum._util.progress import progress_bar
from zgollum._util.stored import Stored
from zgollum.events.readers.recent import RECENT
from zgollum.events.stream import EventStream

T = TypeVar("T", bound=Stored)
R = TypeVar("R")
CACHE_SUFFIX = ".task"


@dataclass(frozen=True)
class Task(Generic[T]):
    result: type[T]
    # All that the result depends on.
    inputs: object
    call: Callable[[], T]
    # Costly tasks start first, so that the workers end together.
    cost: float = 0.0
    # Tasks with the same value run one after the other on one worker, and share what they read.
    reads: object = None

    @property
    def key(self) -> str:
        return digest(__version__, self.result.__name__, self.inputs)


class Runner:
    def __init__(
        self, cache: PathLike | None = None, workers: Workers = THREADS, *, progress: bool
    ) -> None:
        self._cache = None if cache is None else Path(cache)
        self._workers, self.progress = workers, progress
        self.cluster = workers if isinstance(workers, Cluster) else None
        self.resumed = 0

    def call(self, function: Callable[..., R], *arguments: Any) -> R:
        """Return the result of a step that reads events but is not kept: from a cluster, if any."""
        call = partial(function, *arguments)
        return self.cluster.map(operator.call, [call])[0] if self.cluster else call()

    def first(self, function: Callable[..., Iterator[R]], *arguments: Any) -> list[R]:
        """Return the first item, if any, that such a step yields."""
        return self.call(lambda *own: [*itertools.islice(function(*own), 1)], *arguments)

    def run(self, label: str, tasks: Sequence[Task[Any]]) -> list[Any]:
        results = dict(self._ended(label, tasks))
        return [results[position] for position in range(len(tasks))]

    def by_process(
        self,
        label: str,
        stream: EventStream,
        result: type[T],
        function: Callable[..., T],
        wanted: object,
        key: object,
    ) -> dict[str, T]:
        """Add up `function(stream, process, wanted, part)` over the parts of each process."""
        parts = [(name, part) for name in stream.analysis.processes for part in stream.parts(name)]
        first = stream.sharing_files()
        tasks = [
            Task(
                result,
                [label, key, name, part, stream.chunk_size],
                partial(function, stream, name, wanted, part),
                part[1],
                (first[name], part),
            )
            for name, part in parts
        ]
        totals: dict[str, Any] = dict.fromkeys(stream.analysis.processes)
        waiting, added = {}, dict.fromkeys(totals, 0)
        for position, found in self._ended(label, tasks):
            name, (index, _) = parts[position]
            waiting[name, index] = found
            # In the order of the parts, so that rounding does not depend on which ended first.
            while (following := waiting.pop((name, added[name]), None)) is not None:
                totals[name] = _add(totals[name], following) if added[name] else following
                added[name] += 1
        return totals

    def _ended(self, label: str, tasks: Sequence[Task[Any]]) -> Iterator[tuple[int, Any]]:
        with progress_bar(label, len(tasks), show=self.progress) as bar:
            missing = []
            for position, task in enumerate(tasks):
                if (kept := self._kept(task)) is None:
                    missing.append(position)
                    continue
                self.resumed += 1
                bar.update()
                yield position, kept
            missing.sort(key=lambda position: -tasks[position].cost)
            together: dict[object, list[int]] = {}
            for position in missing:
                together.setdefault(tasks[position].reads or position, []).append(position)
            runs = list(together.values())
            calls = [[tasks[position].call for position in run] for run in runs]
            for number, results in self._workers.as_completed(_in_turn, calls):
                for position, result in zip(runs[number], results, strict=True):
                    self._keep(tasks[position], result)
                    bar.update()
                    yield position, result
                _return_freed_memory()

    def _keep(self, task: Task[Any], result: Stored) -> None:
        if self._cache is not None:
            arrays: dict[str, Any] = {}
            text = json.dumps(result.model_dump(mode="json", context=arrays))
            path = self._cache / f"{task.key}{CACHE_SUFFIX}"
            with atomic_path(path) as scratch, scratch.open("wb") as file:
                np.savez(file, json=np.frombuffer(text.encode(), np.uint8), **arrays)

    def _kept(self, task: Task[T]) -> T | None:
        if self._cache is None:
            return None
        try:
            with (self._cache / f"{task.key}{CACHE_SUFFIX}").open("rb") as file:
                arrays = dict(np.load(file, allow_pickle=False))
            return task.result.model_validate(json.loads(arrays["json"].tobytes()), context=arrays)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None  # Missing or damaged: it is computed again.


def _in_turn(calls: Sequence[Callable[[], R]]) -> list[R]:
    with RECENT.keeping():
        return [call() for call in calls]


def _add(first: Any, second: Any) -> Any:
    """Add two results field by field. Lists are joined."""
    if isinstance(first, Stored):
        return first.model_copy(update=_add(dict(first), dict(second)))
    if isinstance(first, dict):
        return {key: _add(value, second[key]) for key, value in first.items()}
    return tuple(map(_add, first, second)) if isinstance(first, tuple) else first + second


def _return_freed_memory() -> None:
    # glibc keeps what each thread has freed, so the peaks of all steps would add up.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def clear_cache(cache: PathLike) -> None:
    """Remove the tasks in a folder, and the folder if it holds nothing else."""
    for pattern in (f"*{CACHE_SUFFIX}", f".*{CACHE_SUFFIX}.*.part"):
        for path in Path(cache).glob(pattern):
            path.unlink()
    with contextlib.suppress(OSError):
        Path(cache).rmdir()
