"""How many cores there are, and keeping work on one where they are already shared out."""

import functools
import importlib
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from zgollum.errors import InputError

_local = threading.local()
_blas_lock = threading.Lock()
_blas_users: list[None] = []
_blas_limits: dict[Any, Any] = {}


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
def _blas(with_scipy: bool) -> Any:
    """Return the libraries that are loaded. SciPy brings one of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas(*, scipy: bool = False) -> Iterator[None]:
    """Stop BLAS from threading, so that it neither competes with our threads nor alters sums.

    With `scipy`, that holds for SciPy's too even if it is not loaded yet. numba uses that one.
    """
    if scipy:
        importlib.import_module("scipy.linalg")
    with _blas_lock:
        libraries = _blas(hasattr(sys.modules.get("scipy.linalg"), "solve"))
        _blas_users.append(None)
        if libraries not in _blas_limits:
            _blas_limits[libraries] = libraries.limit(limits=1)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.pop()
            while _blas_limits and not _blas_users:
                _blas_limits.popitem()[1].restore_original_limits()
