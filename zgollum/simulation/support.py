"""How much of a variation an independent sample supports, beyond its own noise."""

import numpy as np
from scipy.special import chdtrc, ndtri

from zgollum.simulation.policy import Policy


def certainty(chi2: float, dimensions: int, policy: Policy) -> float:
    """Return 0 for what noise could easily give, and rise to 1 for what it could not."""
    significance = -ndtri(chdtrc(dimensions, chi2))
    return float(
        np.clip((significance - policy.doubtful) / (policy.certain - policy.doubtful), 0, 1)
    )


def best_share(chi2: float, dimensions: int, policy: Policy) -> float:
    """Return the factor that makes a measured effect the best estimate of the true one."""
    return min(policy.share_margin * (1 - dimensions / chi2), 1.0) if chi2 > dimensions > 0 else 0.0


def supported_share(chi2: float, dimensions: int, policy: Policy) -> float:
    best = best_share(chi2, dimensions, policy)
    return best and best * certainty(chi2, dimensions, policy)


def supported_shape(
    nominal: np.ndarray, variance: np.ndarray, varied: np.ndarray, noise: float, policy: Policy
) -> tuple[np.ndarray, float, float]:
    """Return each bin's factor at a constant yield, the share kept, and the most of any block.

    `noise` is the other sample's variance over the nominal one's. The change is split into
    polynomials across the bins, so that a smooth effect is not lost among many noisy bins.
    """
    place = _merged(nominal, variance, max(noise, 1) * policy.merged_events)
    before, squares, after = (np.bincount(place, a) for a in (nominal, variance, varied))
    if len(before) < 2 or nominal.sum() * varied.sum() <= 0:
        return np.ones(len(nominal)), 0.0, 0.0
    unit = np.abs(before) / np.sqrt((1 + noise) * squares)
    rest = unit * (after / before * nominal.sum() / varied.sum() - 1)
    order = min(len(before), policy.blocks[-1]) - 1
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(before)), order)
    basis = np.linalg.qr(unit[:, None] * polynomials)[0]
    _, *blocks = np.split(basis, policy.blocks[:-1], axis=1)
    parts = [(block @ (block.T @ rest), block.shape[1]) for block in blocks]
    parts.append((rest - basis @ (basis.T @ rest), len(before) - basis.shape[1]))
    shares = [supported_share(part @ part, size, policy) for part, size in parts]
    kept = sum(share * part for share, (part, _) in zip(shares, parts, strict=True))
    whole = sum(part for part, _ in parts)
    change = kept / unit
    change -= change @ before / before.sum()
    share = np.linalg.norm(kept) / max(float(np.linalg.norm(whole)), 1e-300)
    return 1 + change[place], float(share), max(shares)


def _merged(nominal: np.ndarray, variance: np.ndarray, least: float) -> np.ndarray:
    place, number, total, squares = np.zeros(len(nominal), int), 0, 0.0, 0.0
    for i, (weight, square) in enumerate(zip(nominal, variance, strict=True)):
        place[i], total, squares = number, total + weight, squares + square
        if total**2 >= least * squares > 0:
            number, total, squares = number + 1, 0.0, 0.0
    return np.minimum(place, max(number - 1, 0))
