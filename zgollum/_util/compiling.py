"""Compiling loops with numba, once for each installation."""

# ruff: noqa: SLF001

import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function when it is first called, and keep the machine code for later runs.

    Its sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
    """
    return _compile(function, {"reassoc", "contract", "arcp", "nsz"})


def per_event(function: Callable[..., Any]) -> Any:
    """Compile a function whose result for an event must not depend on the events beside it.

    Nothing is reordered, since a loop's vector part and its remainder would get different orders.
    """
    return _compile(function, {"contract"})


def _compile(function: Callable[..., Any], fastmath: set[str]) -> Any:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    # numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache, and then raises.
    with suppress(RuntimeError):
        return _cached(function, options)
    with suppress(RuntimeError, OSError):
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _private_folder()
        try:
            return _cached(function, options)
        finally:
            numba.config.CACHE_DIR = before
    _NOTICE.kept = False
    return numba.njit(function, **options)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Load kept code without setting up the compiler, which takes longer than most fits.

    numba has no option for that. Where these private parts differ, it loads in its own way.
    """
    dispatcher = numba.njit(function, cache=True, **options)
    with suppress(AttributeError, ImportError):
        from numba.core.runtime import rtsys

        cache = dispatcher._cache
        quickly, fully = cache._load_overload, cache.load_overload

        def load(*args: Any, **kwargs: Any) -> Any:
            # Whatever a later numba changes here, its own way still works, or reports the fault.
            with suppress(Exception):
                rtsys.initialize(args[1])
                if (found := quickly(*args, **kwargs)) is not None:
                    return found
            return fully(*args, **kwargs)

        cache.load_overload = load
        # The hook loads other packages' extensions, which compiling does for itself.
        dispatcher._compilation_chain_init_hook = lambda *args, **kwargs: None
    return dispatcher


def _private_folder() -> str:
    """Return a temporary folder that no other user can write to, since its content is run."""
    user = os.getuid() if os.name == "posix" else 0
    folder = Path(tempfile.gettempdir(), f"zgollum-compiled-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    state = folder.lstat()
    shared = os.name == "posix" and (state.st_uid != user or state.st_mode & 0o077)
    if shared or not stat.S_ISDIR(state.st_mode):
        raise PermissionError(folder)
    return str(folder)


class _Notice(event.Listener):
    """Says why the first run is slow. numba does not call it for code that it has kept."""

    given, kept = False, True

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith("zgollum.")
        if ours and not self.given and sys.stderr:
            self.given = True
            later = "later runs reuse the result"
            later = later if self.kept else "set NUMBA_CACHE_DIR to a writable folder to keep it"
            print(
                f"zgollum: numba is compiling, which takes some seconds; {later}", file=sys.stderr
            )

    def on_end(self, compiling: Any) -> None:
        pass


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)
