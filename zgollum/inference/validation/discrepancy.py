"""Judging a difference between simulation and prediction in bins."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from zgollum.results.validation import Status, grade

# A difference counts only if chance gives it more rarely than this, over all that are tried.
CHANCE = 1e-4


@dataclass(frozen=True)
class Discrepancy:
    """Three things must hold for a difference to matter: it is real, large, and visible."""

    # The probability that the simulation's noise gives as much.
    chance: float
    # Its size beyond that noise, as a share of what was to be predicted.
    share: float
    # How many standard deviations it amounts to in the data.
    visible: float

    def status(self, warn: float, fail: float, tries: int = 1) -> Status:
        if self.chance * tries > CHANCE:
            return "pass"
        return grade(self.share, warn, fail if self.visible > 1 else np.inf)

    def size(self, tries: int = 1) -> float:
        return self.share if self.chance * tries <= CHANCE else 0.0


def compare_bins(
    difference: np.ndarray, variance: np.ndarray, own: np.ndarray, scale: float, data: np.ndarray
) -> Discrepancy:
    """Compare in bins that hold `own` events of the process and `data` events in all.

    The share is relative to `scale`, the sum over bins of (what is predicted)^2 / own.
    """
    use = (variance > 0) & (own > 0) & (data > 0)
    excess = difference[use] ** 2 - variance[use]
    chi2 = (difference[use] ** 2 / variance[use]).sum()
    return Discrepancy(
        chance=float(chdtrc(use.sum(), chi2)) if use.any() else 1.0,
        share=float(max((excess / own[use]).sum(), 0) / max(scale, 1e-300)) ** 0.5,
        visible=float(max((excess / data[use]).sum(), 0)) ** 0.5,
    )


def equal_bins(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return edges that share out a weight equally, with enough events a bin for a chi-square."""
    step = 1 + len(values) // 50_000
    size = np.abs(weight)
    count = int(np.clip(size.sum() ** 2 / (size**2).sum() / 100, 2, 15))
    levels = np.linspace(0, 1, count + 1)[1:-1]
    some = size[::step] + 1e-300
    inner = np.quantile(values[::step], levels, weights=some, method="inverted_cdf")
    edges = np.unique([values.min(), *inner, values.max()]).astype(float)
    return edges if len(edges) > 1 else edges + np.array([0, 1.0])


def place(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.searchsorted(edges[1:-1], values, side="right")
