"""How many cores there are, and keeping work on one where they are already shared out."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from zgollum.errors import InputError

_local = threading.local()
_blas_lock = threading.Lock()
_blas_users: list[Any] = []


def cores() -> int:
    """Return ZGOLLUM_THREADS, or else the number of cores that this process may use."""
    if getattr(_local, "serial", False):
        return 1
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


@contextmanager
def serial() -> Iterator[None]:
    """Leave the calling thread one core, so that it spreads no work of its own."""
    before = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = before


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
