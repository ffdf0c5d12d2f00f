"""How much of a change across some bins the simulation supports, beyond its own noise."""

import numpy as np

from zgollum.simulation.policy import Policy
from zgollum.simulation.shrinker import shrink


class Modes:
    """The ways in which a process's bins can change at a constant yield, in blocks.

    They are polynomials of rising order across the bins, so that a smooth effect is not lost among
    many noisy bins. Bins are merged until each has `least` effective events. A *level* of noise is
    the variance of a change, in units of that of the nominal sums.
    """

    def __init__(
        self, nominal: np.ndarray, variance: np.ndarray, policy: Policy, least: float = 1e-9
    ) -> None:
        self._policy, self._place = policy, _merged(nominal, variance, least)
        self._nominal, squares = (np.bincount(self._place, a) for a in (nominal, variance))
        self._unit = np.abs(self._nominal) / np.sqrt(squares + 1e-300)
        size = len(squares)
        orders = min(size, policy.blocks[-1])
        polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, size), orders - 1)
        self._basis = np.linalg.qr(self._unit[:, None] * polynomials)[0]
        self._blocks = np.split(self._basis, policy.blocks[:-1], axis=1)[1:]
        self.sizes = np.array([*(block.shape[1] for block in self._blocks), size - orders])

    def levels(self, scatter: np.ndarray) -> np.ndarray:
        """Return each block's, given what each batch of events adds to a change's error."""
        squares = [np.sum(part**2) for part in self._parts(scatter)]
        return squares / np.maximum(self.sizes, 1) * len(scatter) / (len(scatter) - 1)

    def split(self, change: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the real part and the noise of a change, each as a share of the nominal bins.

        The third item is the most that remains uncertain of any block, as a share of the levels.
        """
        if len(self._nominal) < 2:
            return np.zeros(len(change)), np.zeros(len(change)), 0.0
        parts, levels = self._parts(change), np.broadcast_to(levels, self.sizes.shape) + 1e-300
        chi2 = np.minimum(np.sum(parts**2, axis=1), 1e100 * levels) / levels
        kept, uncertain = shrink(chi2, self.sizes, self._policy)
        found = np.array([kept @ parts, (1 - kept) @ parts]) / self._unit
        found -= (found @ self._nominal / self._nominal.sum())[:, None]
        real, noise = found[:, self._place]
        return real, noise, float((uncertain * levels).max() / levels.max())

    def _parts(self, change: np.ndarray) -> np.ndarray:
        starts = np.flatnonzero(np.diff(self._place, prepend=-1))
        whitened = np.add.reduceat(change, starts, axis=-1) / self._nominal * self._unit
        rest = whitened - whitened @ self._basis @ self._basis.T
        return np.array([*(whitened @ block @ block.T for block in self._blocks), rest])


def _merged(nominal: np.ndarray, variance: np.ndarray, least: float) -> np.ndarray:
    place, number, total, squares = np.zeros(len(nominal), int), 0, 0.0, 0.0
    for i, (weight, square) in enumerate(zip(nominal, variance, strict=True)):
        place[i], total, squares = number, total + weight, squares + square
        if total**2 >= least * squares > 0:
            number, total, squares = number + 1, 0.0, 0.0
    return np.minimum(place, max(number - 1, 0))
