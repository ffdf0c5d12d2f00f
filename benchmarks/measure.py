"""What the benchmarks share."""

import resource
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


@contextmanager
def timed(label: str) -> Iterator[None]:
    # Processor time tells a slow program from a machine that others are using too.
    start, busy = time.perf_counter(), time.process_time()
    yield
    times = f"{time.perf_counter() - start:.2f} s ({time.process_time() - busy:.2f} s of processor)"
    print(f"{label}: {times}, peak {peak_gigabytes():.2f} GB", flush=True)


def mean(values: Sequence[float] | np.ndarray, digits: int = 3) -> str:
    """Return a mean with its standard error."""
    error = np.std(values, ddof=1) / len(values) ** 0.5
    return f"{np.mean(values):.{digits}f} +- {error:.{digits}f}"
