"""What the benchmarks share."""

import json
import os
import resource
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

# The file in which run.py collects the figures of a benchmark.
FIGURES = "ZGOLLUM_BENCHMARK_FIGURES"


def record(name: str, value: float) -> None:
    """Hand a figure to run.py, if that started this benchmark."""
    if path := os.environ.get(FIGURES):
        with open(path, "a") as file:
            print(json.dumps({name: float(value)}), file=file)


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


@contextmanager
def timed(label: str) -> Iterator[None]:
    """Print and record the seconds that a block takes, and the peak memory so far."""
    # Processor time tells a slow program from a machine that others are using too.
    start, busy = time.perf_counter(), time.process_time()
    yield
    seconds, busy = time.perf_counter() - start, time.process_time() - busy
    record(label, seconds)
    record(f"{label}, GB", peak := peak_gigabytes())
    print(f"{label}: {seconds:.2f} s ({busy:.2f} s of processor), peak {peak:.2f} GB", flush=True)


def mean(values: Sequence[float] | np.ndarray, digits: int = 3) -> str:
    """Return a mean with its standard error."""
    error = np.std(values, ddof=1) / len(values) ** 0.5
    return f"{np.mean(values):.{digits}f} +- {error:.{digits}f}"
