"""Matching only those moments of a varied sample that are beyond its noise."""

from collections.abc import Sequence

import numpy as np

from zgollum._util.stored import Float64, Stored
from zgollum.simulation.histogram import Direction
from zgollum.simulation.policy import TODAY
from zgollum.simulation.shrinker import shrink

# So many events tell the moments' covariance.
_EVENTS = 30_000


class Missed(Stored):
    """In one fold: a varied sample's moments less the model's, at an equal yield."""

    # The process, and the place among its histogram's directions.
    key: tuple[str, int]
    moments: Float64
    covariance: Float64
    # What one event adds to the variance of a function that is 1 there.
    event_variance: float


class Comparison:
    """The `target` of one group's change of moments at each base point, beside the model's."""

    def __init__(
        self, factors: np.ndarray, functions: np.ndarray, weight: np.ndarray, target: np.ndarray
    ) -> None:
        nominal, varied = functions @ weight, (factors * weight) @ functions.T
        # The first function is 1, so its moment is the yield.
        positive = varied[:, 0] * nominal[0] > 0
        self._yields = np.divide(varied[:, 0], nominal[0], out=np.ones(len(varied)), where=positive)
        missed = (target + nominal - varied) / self._yields[:, None]
        self._missed = missed - missed[:, :1] * varied / (self._yields * (nominal[0] or 1))[:, None]
        some = slice(None, None, step := 1 + len(weight) // _EVENTS)
        self._functions = functions[:, some]
        self._densities = factors[:, some] * weight[some] * step / self._yields[:, None]

    def along(self, key: tuple[str, int], direction: Direction, event_weight: float) -> Missed:
        level, sizes = direction.levels.max(), np.abs(direction.into)
        density = sizes @ self._densities / sizes.sum()
        centred = self._functions - (self._functions @ density / (density.sum() or 1))[:, None]
        return Missed(
            key=key,
            moments=direction.into @ self._missed,
            covariance=level * event_weight * (centred * np.abs(density)) @ centred.T,
            event_variance=level * max(level, 1) * event_weight**2,
        )

    def noise(self, direction: Direction, missed: Missed, tilt: np.ndarray | None) -> np.ndarray:
        """Return what of the target is noise, given the tilt from `supported_moments`."""
        real = 0 if tilt is None else missed.covariance @ tilt
        return np.outer(direction.back * self._yields, missed.moments - real)


def supported_moments(
    folds: Sequence[Missed], scores: Sequence[int], share: float, *, whole: bool
) -> tuple[np.ndarray, float]:
    """Return a tilt, and the most that stays uncertain of any part; with `whole`, all is kept.

    A fold is to match its own covariance times the tilt. Each has functions of its own, and could
    match the moments of another only with a huge correction.

    All folds are tested together. The signals' `scores` are tested on their own, since a POI
    feels nothing else to first order. `share` is the part of the events behind the moments.
    """
    missed = np.sum([fold.moments for fold in folds], axis=0)
    covariance = np.sum([fold.covariance for fold in folds], axis=0) / share
    # The columns are the functions, less what has been tested already.
    left, blocks, tilts = np.eye(len(missed)), [], []
    for own in (list(scores), list(range(len(missed)))):
        values, axes = np.linalg.eigh(covariance[np.ix_(own, own)])
        # Along a direction that hardly any event fills, the noise is far from Gaussian.
        solid = values > folds[0].event_variance * TODAY.least_variance
        whitening = axes[:, solid] / np.sqrt(values[solid])
        sigmas, moves = missed[own] @ whitening, covariance[:, own] @ whitening
        tested = left[:, own] @ whitening
        blocks.append((sigmas @ sigmas, len(sigmas)))
        tilts.append(tested @ sigmas)
        left = left - tested @ moves.T
        missed, covariance = missed - moves @ sigmas, covariance - moves @ moves.T
    chi2, sizes = np.transpose(blocks)
    kept, uncertain = np.ones((2, len(blocks))) if whole else shrink(chi2, sizes, TODAY)
    return kept @ tilts / share, float(uncertain.max())
