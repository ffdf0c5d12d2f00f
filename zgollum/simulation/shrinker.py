"""The one rule by which an estimate from noisy simulation is shrunk.

An effect is measured in blocks of some dimensions, each with a noise of 1. Let s be the share of a
block's measured variance that is noise. The prior gives the chance `no_effect` to s = 1 in all
blocks at once, and otherwise to s = 1 in each. What is left has the density 1 / (2 sqrt(s)), whose
tail leaves a clear effect whole (Strawderman, Ann. Math. Statist. 42 (1971) 385).

If a block is real with the posterior chance P, its mean is P (1 - s) times what was measured. But a
fit would take any noise that is kept for knowledge. So the share (2 P - 1) (1 - s) is kept, which
is zero where the posterior's median is. What stays uncertain is the mean squared error of that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, expit, gammainc, gammaln, logit, ndtri, poch

from zgollum.simulation.policy import Policy


class Shares(NamedTuple):
    """For each block: the share to keep, and the variance that remains, in units of the noise's."""

    kept: np.ndarray
    uncertain: np.ndarray


def shrink(chi2: ArrayLike, dimensions: ArrayLike, policy: Policy) -> Shares:
    """Judge blocks whose measurements have the squared lengths `chi2`."""
    chi2, dimensions = np.clip(np.atleast_1d(chi2), 1e-300, 1e100), np.atleast_1d(dimensions)
    if policy.ramp:
        doubtful, certain, margin = policy.ramp
        rise = (-ndtri(chdtrc(np.maximum(dimensions, 1), chi2)) - doubtful) / (certain - doubtful)
        kept = np.clip(margin * (1 - dimensions / chi2), 0, 1) * rise.clip(0, 1) * (dimensions > 0)
        return Shares(kept, kept)
    # The likelihood is s^(dimensions / 2) exp(-s x), so its integrals are gamma functions. Far
    # below its expectation, x hardly matters, and they would underflow.
    k = (dimensions + 1) / 2
    x, prior = np.maximum(chi2 / 2, np.maximum(k - 10 * k**0.5, 1e-6)), -logit(policy.no_effect)
    integral = gammainc(k, x)
    evidence = (np.log(integral / 2) + gammaln(k) - k * np.log(x) + x) * (dimensions > 0)
    overall = np.sum(np.logaddexp(0, prior + evidence) + np.log(policy.no_effect))
    noise, squared = (poch(k, n) / x**n * gammainc(k + n, x) / integral for n in (1, 2))
    chance = expit(prior + overall) * expit(prior + evidence) * (dimensions > 0)
    kept, mean = np.maximum(2 * chance - 1, 0) * (1 - noise), chance * (1 - noise)
    spread = chance * (squared - noise**2) + chance * (1 - chance) * (1 - noise) ** 2
    return Shares(kept, mean + (spread + (mean - kept) ** 2) * chi2 / np.maximum(dimensions, 1))
