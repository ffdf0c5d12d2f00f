"""Random numbers in single precision, and the two tools of importance sampling."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray  # float32, or complex64 for a transverse vector px + i py
Columns = dict[str, Array]


def uniform(rng: Generator, shape: int | tuple[int, int]) -> Array:
    """Draw from the open interval (0, 1), so that logarithms stay finite."""
    return np.maximum(rng.random(shape, dtype=np.float32), np.float32(2**-25))


def azimuth(rng: Generator, shape: int | tuple[int, int]) -> Array:
    """Draw angles between -pi and pi."""
    return (2 * rng.random(shape, dtype=np.float32) - 1) * np.pi


def polar(length: Array, phi: Array) -> Array:
    """Return transverse vectors; far faster than a complex exponential."""
    vector = np.empty(phi.shape, np.complex64)
    vector.real, vector.imag = length * np.cos(phi), length * np.sin(phi)
    return vector


def normal_vector(rng: Generator, size: int) -> Array:
    """Draw transverse vectors with standard normal components."""
    return polar(np.sqrt(-2 * np.log(uniform(rng, size))), azimuth(rng, size))


def normal(rng: Generator, size: int) -> Array:
    """Draw standard normal numbers; Box-Muller vectorises, and so beats NumPy's ziggurat."""
    return normal_vector(rng, (size + 1) // 2).view(np.float32)[:size]


def ramp(value: Array, start: float, end: float) -> Array:
    """Go smoothly from 0 at `start` to 1 at `end`."""
    t = np.clip((value - start) / (end - start), 0, 1)
    return t * t * (3 - 2 * t)


def oversampled_uniform(
    rng: Generator, size: int, edges: Sequence[float], rates: Sequence[float]
) -> tuple[Array, Array]:
    """Draw from (0, 1), at a relative rate in each of the intervals that `edges` cut it into.

    Returns
    -------
    The numbers, and the weights 1 / rate that make them uniform again.
    """
    bounds = np.array([0, *edges, 1])
    drawn = np.append(0, np.cumsum(np.diff(bounds) * rates))
    position = rng.random(size) * drawn[-1]
    interval = np.zeros(size, np.intp)
    for edge in drawn[1:-1]:
        interval += position >= edge
    weight = (1 / np.asarray(rates))[interval]
    value = bounds[interval] + (position - drawn[interval]) * weight
    return np.clip(value, 1e-12, 1 - 1e-12), weight.astype(np.float32)


def roulette(rng: Generator, weight: Array, target: Array) -> tuple[Array, Array]:
    """Thin out the events lighter than `target` and raise the survivors to it.

    Every event's expected weight is unchanged, whatever the target.

    Returns
    -------
    The survivors' positions and weights.
    """
    kept = np.flatnonzero(uniform(rng, len(weight)) * target < weight)
    return kept, np.maximum(weight, target)[kept]


def take(columns: Columns, rows: Array) -> Columns:
    """Return the rows at the given positions."""
    return {name: values.take(rows) for name, values in columns.items()}


def concatenate(parts: Sequence[Columns]) -> Columns:
    """Join tables that have the same columns."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
