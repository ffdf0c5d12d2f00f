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
    start = time.perf_counter()
    yield
    print(
        f"{label}: {time.perf_counter() - start:.2f} s, peak {peak_gigabytes():.2f} GB", flush=True
    )


def mean(values: Sequence[float] | np.ndarray, digits: int = 3) -> str:
    """Return a mean with its standard error."""
    error = np.std(values, ddof=1) / len(values) ** 0.5
    return f"{np.mean(values):.{digits}f} +- {error:.{digits}f}"
