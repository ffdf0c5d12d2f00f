"""The hadronic recoil: a scalar pT sum, split into emissions, of which the hard ones are jets."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from zgollum.fair_huc.simulator.detector import JET_PT
from zgollum.fair_huc.simulator.sampling import (
    Array,
    Columns,
    azimuth,
    normal,
    normal_vector,
    oversampled_uniform,
    polar,
    uniform,
)

EMISSIONS = 7
_DIFFUSE = 0.94  # recoil that is in no emission, over the square root of the scalar sum

# Where the scalar sum is oversampled, it is in these steps (GeV). Signal regions begin at about 80.
_STEPS = (55.0, 65.0, 75.0)


@dataclass(frozen=True)
class Radiation:
    """Tuned shape of the recoil."""

    median: float  # of the scalar sum, in GeV
    width: float  # of its logarithm
    skew: float  # above 0 lengthens the high tail, below 0 shortens it
    sharing: float  # the larger, the more evenly the emissions share the sum
    sharing_slope: float = 0.0  # its power of the sum
    eta_width: float = 1.7  # of a 50 GeV jet
    balance: float = 0.0  # how strongly the second jet turns towards the first


def scalar_sum(
    rng: Generator, size: int, shape: Radiation, oversampling: float = 1.0
) -> tuple[Array, Array]:
    """Draw the scalar pT sum and its weight, with hard events `oversampling` times as often."""
    # The logarithm is a sinh-arcsinh transform of a normal number, which has a closed inverse.
    scaled = np.log(np.array(_STEPS) / shape.median) / shape.width
    edges = ndtr(np.sinh(np.arcsinh(scaled + np.sinh(shape.skew)) - shape.skew))
    rates = [oversampling**power for power in (0, 0.3, 0.6, 1)]
    quantile, weight = oversampled_uniform(rng, size, list(edges), rates)
    z = ndtri(quantile).astype(np.float32)
    skewed = np.sinh(np.arcsinh(z) + shape.skew) - float(np.sinh(shape.skew))
    total = shape.median * np.exp(shape.width * skewed)
    # The beams' energy ends the spectrum.
    return total / np.sqrt(1 + (total / 3000) ** 2), weight


def split(rng: Generator, total: Array, shape: Radiation) -> Array:
    """Share each scalar sum among the emissions, one row of the result for each."""
    power = (total / 100) ** -shape.sharing_slope / shape.sharing
    shares = np.exp(np.log(-np.log(uniform(rng, (EMISSIONS, len(total))))) * np.minimum(power, 4))
    return shares * (total / (shares.sum(axis=0) + 1e-30))


def count_jets(pt: Array) -> Columns:
    """Return the number and the scalar sum of the emissions that are jets."""
    hard = pt > JET_PT
    return {"n_jets": hard.sum(axis=0, dtype=np.float32), "all_pt": (pt * hard).sum(axis=0)}


def hardest_first(pt: Array) -> None:
    """Move the two hardest emissions to the first two rows, in place."""
    for rank in (0, 1):
        for other in range(rank + 1, len(pt)):
            pt[rank], pt[other] = np.maximum(pt[rank], pt[other]), np.minimum(pt[rank], pt[other])


def recoil(rng: Generator, pt: Array, shape: Radiation) -> Columns:
    """Give the emissions azimuths, and sum them.

    Returns
    -------
    The two hardest, the jet count and sum, `recoil` (minus the vector sum of all emissions) and
    `soft` (the part of it that is in no jet).
    """
    hardest_first(pt)
    phi = azimuth(rng, pt.shape)
    turned = phi[0] + phi[1] + shape.balance * np.sin(phi[1])
    phi[1] = turned - 2 * np.pi * np.rint(turned / (2 * np.pi))
    vectors = polar(-pt, phi)
    diffuse = _DIFFUSE * np.sqrt(pt.sum(axis=0)) * normal_vector(rng, pt.shape[1])
    return {
        "pt1": pt[0],
        "pt2": pt[1],
        "phi1": phi[0],
        "phi2": phi[1],
        "recoil": vectors.sum(axis=0) + diffuse,
        "soft": (vectors * (pt <= JET_PT)).sum(axis=0) + diffuse,
        **count_jets(pt),
    }


def emission_eta(rng: Generator, pt: Array, shape: Radiation) -> Array:
    """Draw the pseudorapidity of QCD emissions; harder ones are more central."""
    return shape.eta_width * (np.maximum(pt, JET_PT) / 50) ** -0.17 * normal(rng, len(pt))
