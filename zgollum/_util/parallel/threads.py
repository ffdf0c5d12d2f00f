"""Threads, for work that releases the interpreter lock."""

import functools
import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from zgollum._util.parallel.base import R, T, Workers, on_one_core
from zgollum._util.parallel.cores import cores, serial


class Threads(Workers):
    def as_completed(
        self, function: Callable[[T], R], items: Sequence[T]
    ) -> Generator[tuple[int, R], None, None]:
        pool = ThreadPoolExecutor(cores())
        try:
            running = {pool.submit(on_one_core, function, x): i for i, x in enumerate(items)}
            for future in as_completed(running):
                yield running.pop(future), future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """A fit maps thousands of times, so the threads stay, and the caller works beside them."""
        if len(items) < 2 or (threads := cores()) == 1:
            return [function(item) for item in items]
        results: list[Any] = [None] * len(items)
        queue = iter(range(len(items)))

        def work() -> None:
            with serial():
                for position in queue:
                    results[position] = function(items[position])

        pool = _pool(threads - 1, os.getpid())
        helpers = [pool.submit(work) for _ in range(min(threads, len(items)) - 1)]
        try:
            work()
        finally:
            list(queue)  # After an error or an interrupt, leave the helpers nothing to start.
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return results

    def drain(self, function: Callable[[T], R], items: Iterator[T]) -> list[R]:
        """Map over items that are costly to make or to keep: each thread holds one at a time."""
        lock, numbered, results, stopped = threading.Lock(), enumerate(items), {}, threading.Event()

        def work(_: int) -> None:
            try:
                while not stopped.is_set():
                    with lock:
                        taken = next(numbered, None)
                    if taken is None:
                        break
                    results[taken[0]] = function(taken[1])
            finally:
                stopped.set()

        self.map(work, range(cores()))
        return [results[position] for position in range(len(results))]


@functools.cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since threads do not survive a fork.
    return ThreadPoolExecutor(size, thread_name_prefix="zgollum")


THREADS = Threads()
