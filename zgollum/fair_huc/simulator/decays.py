"""Two-body decays, and the visible part of a tau's decay."""

import numpy as np
from numpy.random import Generator

from zgollum.fair_huc.simulator.sampling import Array, azimuth, uniform

# Four-vectors are arrays of four rows: E, px, py, pz.


def four_vector(transverse: Array, rapidity: Array, mass: Array) -> Array:
    """Return the four-vectors with this transverse momentum, rapidity and mass."""
    px, py = transverse.real, transverse.imag
    transverse_mass = np.sqrt(mass * mass + px * px + py * py)
    return np.stack(
        [transverse_mass * np.cosh(rapidity), px, py, transverse_mass * np.sinh(rapidity)]
    )


def transverse(vector: Array) -> Array:
    """Return px + i py."""
    result = np.empty(vector.shape[1], np.complex64)
    result.real, result.imag = vector[1], vector[2]
    return result


def pt_eta(vector: Array) -> tuple[Array, Array]:
    """Return the transverse momentum and the pseudorapidity."""
    pt = np.sqrt(vector[1] ** 2 + vector[2] ** 2) + 1e-6
    return pt, np.arcsinh(vector[3] / pt)


def decay(
    rng: Generator,
    parent: Array,
    mass: Array | float,
    masses: tuple[float, float] = (0.0, 0.0),
    cosine: Array | None = None,
) -> tuple[Array, Array]:
    """Split each parent in two; isotropically, unless the cosine to the beam is given."""
    size = parent.shape[1]
    if cosine is None:
        cosine = 2 * uniform(rng, size) - 1
    energy = (mass * mass + masses[0] ** 2 - masses[1] ** 2) / (2 * mass)
    momentum = np.maximum(energy * energy - masses[0] ** 2, 0).astype(np.float32) ** 0.5
    across, phi = momentum * np.sqrt(1 - cosine * cosine), azimuth(rng, size)
    first = np.empty_like(parent)
    first[1], first[2], first[3] = across * np.cos(phi), across * np.sin(phi), momentum * cosine
    first[0] = (parent[0] * energy + (parent[1:] * first[1:]).sum(axis=0)) / mass
    first[1:] += parent[1:] * ((energy + first[0]) / (parent[0] + mass))
    return first, parent - first


# Taus are so light that their decay products keep their direction, and share their momentum.


def _leptonic_cdf(x: Array) -> Array:
    # Michel spectrum of an unpolarised tau, boosted: density (5 - 9 x^2 + 4 x^3) / 3.
    return x * (5 - x * x * (3 - x)) / 3


_KNOTS = 1024
_GRID = np.linspace(1, 0, 20_001)
# The fraction is nearly linear in the square root of the probability above it.
_LEPTONIC = np.interp(
    np.arange(_KNOTS + 2) / _KNOTS, np.sqrt(np.abs(1 - _leptonic_cdf(_GRID))), _GRID
).astype(np.float32)


def leptonic_fraction(rng: Generator, least: Array) -> Array:
    """Draw the electron's or muon's share of a tau's momentum, given that it exceeds `least`."""
    above = np.abs(1 - _leptonic_cdf(least)) * uniform(rng, len(least))
    position = np.sqrt(above) * _KNOTS
    knot = np.floor(position)
    index = knot.astype(np.intp)
    low = _LEPTONIC.take(index)
    return low + (position - knot) * (_LEPTONIC.take(index + 1) - low)


def hadronic_fraction(rng: Generator, least: Array, hardness: float) -> Array:
    """Draw the hadrons' share x above `least`, with a density of x ** (hardness - 1).

    One pion has a flat spectrum; heavier mesons leave less to the neutrino.
    """
    below = least**hardness
    return (below + (1 - below) * uniform(rng, len(least))) ** (1 / hardness)
