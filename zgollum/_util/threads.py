"""One pool of threads for work that releases the interpreter lock."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from zgollum.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_local = threading.local()
_blas_lock = threading.Lock()
_blas_users: list[Any] = []


def cores() -> int:
    """Return ZGOLLUM_THREADS, or else the number of cores that this process may use."""
    setting = os.environ.get("ZGOLLUM_THREADS")
    if not setting:
        return _available()
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"ZGOLLUM_THREADS must be a positive whole number, not {setting!r}")
    return int(setting)


@functools.cache
def _available() -> int:
    from loky import cpu_count  # It knows the limits of containers and batch slots.

    return int(cpu_count())


@functools.cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since threads do not survive a fork.
    return ThreadPoolExecutor(size, thread_name_prefix="zgollum")


@contextmanager
def serial() -> Iterator[None]:
    """Keep `thread_map` on the calling thread, where the cores are already shared out."""
    before = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = before


def thread_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Return `[function(item) for item in items]`, computed on all cores."""
    threads = 1 if getattr(_local, "serial", False) else cores()
    if threads == 1 or len(items) < 2:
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


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (so that its own BLAS is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Stop BLAS from threading, so that it neither competes with our threads nor alters sums."""
    with _blas_lock:
        _blas_users.append(_blas_users[0] if _blas_users else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()
