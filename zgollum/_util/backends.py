"""Importing heavy libraries when they are first needed, without their start-up noise."""

import atexit
import functools
import gc
import importlib
import os
import sys
import threading
import warnings
from typing import Any

from zgollum._util.progress import announce

_lock = threading.Lock()
_QUIET = {"TF_CPP_MIN_LOG_LEVEL": "3", "ZFIT_DISABLE_TF_WARNINGS": "1"}


def import_for_good(name: str) -> None:
    """Import a module in a process of our own, and keep the garbage collector off all it makes.

    Its searches, during the import and at the exit, would take a fifth of a short command's time.
    """
    # Arrow's own allocator holds on to tens of megabytes that NumPy could have used.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    gc.disable()
    try:
        importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)


@functools.cache
def quiet_import(name: str) -> Any:
    """Import a module in silence, unless the user has set TensorFlow's log level."""
    with _lock, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Deprecations among zfit's own dependencies.
        if name in sys.modules or "TF_CPP_MIN_LOG_LEVEL" in os.environ:
            os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")
            return importlib.import_module(name)
        announce(f"loading {name}")
        for key, value in _QUIET.items():
            os.environ.setdefault(key, value)
        # TensorFlow's first messages bypass both its log level and sys.stderr.
        kept = os.dup(2)
        try:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), 2)
            importlib.import_module("tensorflow").constant(0)
            return importlib.import_module(name)
        finally:
            os.dup2(kept, 2)
            os.close(kept)
