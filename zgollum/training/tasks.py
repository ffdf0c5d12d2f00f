"""Independent tasks, run on threads or a cluster, and kept by a hash of their inputs."""

import contextlib
import ctypes
import json
import platform
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from zgollum import __version__
from zgollum._util.cluster import run_on_cluster
from zgollum._util.files import PathLike, atomic_path
from zgollum._util.hashing import digest
from zgollum._util.progress import progress_bar
from zgollum._util.threads import cores, serial, single_threaded_blas
from zgollum.events.stream import EventStream
from zgollum.surrogate.stored import Stored

T = TypeVar("T", bound=Stored)
CACHE_SUFFIX = ".task"


@dataclass(frozen=True)
class Task(Generic[T]):
    result: type[T]
    # All that the result depends on.
    inputs: object
    call: Callable[[], T]
    # Costly tasks start first, so that the workers end together.
    cost: float = 0.0

    @property
    def key(self) -> str:
        return digest(__version__, self.result.__name__, self.inputs)


class Runner:
    def __init__(self, cache: PathLike | None, client: Any, *, progress: bool) -> None:
        self._cache = None if cache is None else Path(cache)
        self._client, self._progress = client, progress
        self.resumed = 0

    def run(self, label: str, tasks: Sequence[Task[Any]]) -> list[Any]:
        results = [self._kept(task) for task in tasks]
        missing = [i for i, result in enumerate(results) if result is None]
        missing.sort(key=lambda i: -tasks[i].cost)
        self.resumed += len(tasks) - len(missing)
        calls = [partial(_alone, tasks[i].call) for i in missing]
        with progress_bar(label, len(tasks), show=self._progress) as bar:
            bar.update(len(tasks) - len(missing))
            ended = run_on_cluster(self._client, calls) if self._client else _on_threads(calls, bar)
            for position, result in ended:
                results[missing[position]] = result
                self._keep(tasks[missing[position]], result)
                bar.update()
                _return_freed_memory()
        return results

    def by_part(
        self,
        label: str,
        stream: EventStream,
        result: type[Stored],
        function: Callable[..., Any],
        wanted: object,
        key: object,
    ) -> dict[str, list[Any]]:
        """Run `function(stream, process, wanted, part)` on every part of every process."""
        parts = [(name, part) for name in stream.analysis.processes for part in stream.parts(name)]
        tasks = [
            Task(
                result,
                [label, key, name, part, stream.chunk_size],
                partial(function, stream, name, wanted, part),
                part[1],
            )
            for name, part in parts
        ]
        results: dict[str, list[Any]] = {}
        for (name, _), found in zip(parts, self.run(label, tasks), strict=True):
            results.setdefault(name, []).append(found)
        return results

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


def _alone(call: Callable[[], T]) -> T:
    with serial(), single_threaded_blas():
        return call()


def _return_freed_memory() -> None:
    # glibc keeps what each thread has freed, so the peaks of all steps would add up.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def _on_threads(calls: Sequence[Callable[[], T]], bar: Any) -> Iterator[tuple[int, T]]:
    pool = ThreadPoolExecutor(cores())
    try:
        running = {pool.submit(call): position for position, call in enumerate(calls)}
        while running:
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
            bar.update(0)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def clear_cache(cache: PathLike) -> None:
    """Remove the tasks in a folder, and the folder if it holds nothing else."""
    for pattern in (f"*{CACHE_SUFFIX}", f".*{CACHE_SUFFIX}.*.part"):
        for path in Path(cache).glob(pattern):
            path.unlink()
    with contextlib.suppress(OSError):
        Path(cache).rmdir()
