"""Local processes, for work that holds the interpreter lock."""

import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from numbers import Integral
from typing import Any

from zgollum._util.parallel.base import R, T, Workers, call_installed, install, on_one_core, pack
from zgollum._util.parallel.cores import cores
from zgollum._util.thread_limit import VARIABLES
from zgollum.errors import InputError, ZgollumError

# With less work than this left, new processes would hardly be ready before it ends.
_START_SECONDS = 6.0
_QUEUED = 2
_ONE_THREAD = dict.fromkeys(("ZGOLLUM_THREADS", *VARIABLES), "1")


class Processes(Workers):
    """`count` processes, this one among them.

    The default is one a core, if the first items show that the job pays for starting them.
    """

    def __init__(self, count: int | None = None) -> None:
        if count is not None and not (isinstance(count, Integral) and count > 0):
            raise InputError(f"processes must be a positive whole number, not {count!r}")
        self._count = count

    def as_completed(
        self, function: Callable[[T], R], items: Sequence[T]
    ) -> Generator[tuple[int, R], None, None]:
        job, waiting = functools.partial(on_one_core, function), deque(enumerate(items))
        count, spent, done = self._count or cores(), 0.0, 0
        while waiting and (self._count is None or count == 1 or len(waiting) == 1):
            position, item = waiting.popleft()
            start = time.perf_counter()
            result = job(item)
            # The first call also sets up and compiles, so it says little about the others.
            spent += time.perf_counter() - start if done else 0.0
            yield position, result
            pays = spent * len(waiting) > _START_SECONDS * max(done, 1)
            if pays and count > 1 and len(waiting) > 1:
                break
            done += 1
        if waiting:
            yield from _with_helpers(job, waiting, min(count, len(waiting)) - 1)


def _with_helpers(
    job: Callable[[Any], Any], waiting: deque[tuple[int, Any]], helpers: int
) -> Iterator[tuple[int, Any]]:
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        helpers, initializer=_start_helper, initargs=(pack(job), os.getpid()), env=_ONE_THREAD
    )
    running: dict[Future[Any], int] = {}
    try:
        while waiting or running:
            # Near the end, no helper is given a queue while this process would stand idle.
            while len(waiting) > 1 and len(running) < max(
                helpers, min(_QUEUED * helpers, len(waiting) - 1)
            ):
                position, item = waiting.popleft()
                running[pool.submit(call_installed, "", item)] = position
            if waiting:
                position, item = waiting.popleft()
                yield position, job(item)
            for future in wait(running, 0 if waiting else None, "FIRST_COMPLETED").done:
                yield running.pop(future), future.result()
    except BrokenExecutor as error:
        raise ZgollumError(
            "a worker process died, most often for lack of memory; use fewer processes"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _start_helper(packed: bytes, parent: int) -> None:
    def watch() -> None:
        # An orphan is adopted by another process. No signal says so if the parent was killed.
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
    install("", packed)
