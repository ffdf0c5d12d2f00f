"""Matching only those moments of an independent sample that are beyond its noise."""

from collections.abc import Sequence

import numpy as np

from zgollum._util.stored import Float64, Stored
from zgollum.effects.terms import Point
from zgollum.simulation.policy import TODAY
from zgollum.simulation.support import best_share, supported_share


class Missed(Stored):
    """In one fold: a varied sample's moments less the model's, at an equal yield."""

    # The process, and the base point.
    key: tuple[str, Point]
    moments: Float64
    covariance: Float64
    # The variance of one event of both samples together, per unit of weight.
    unit: float

    @staticmethod
    def of(
        key: tuple[str, Point],
        factor: np.ndarray,
        functions: np.ndarray,
        weight: np.ndarray,
        target: np.ndarray,
        unit: float,
    ) -> "Missed":
        varied = weight * factor
        mean = functions @ varied / (varied.sum() or 1)
        missed, centred = target - functions @ (varied - weight), functions - mean[:, None]
        covariance = unit * (centred * np.abs(varied)) @ centred.T
        return Missed(key=key, moments=missed - missed[0] * mean, covariance=covariance, unit=unit)


def supported_moments(
    folds: Sequence[Missed], scores: Sequence[int], share: float, *, background: bool, whole: bool
) -> tuple[np.ndarray, float]:
    """Return a tilt, and the largest share that is kept of any part; with `whole`, all is kept.

    A fold is to match its own covariance times the tilt. Each has functions of its own, and could
    match the moments of another only with a huge correction.

    All folds are tested together. The signals' `scores` are tested on their own, since a POI
    feels nothing else to first order. For a `background` they need no significance: the POI takes
    them up, so their noise constrains nothing, while a missed effect would bias it.
    `share` is the part of the events behind the moments.
    """
    missed = np.sum([fold.moments for fold in folds], axis=0)
    covariance = np.sum([fold.covariance for fold in folds], axis=0) / share
    # The columns are the functions, less what has been tested already.
    tilt, most, left = np.zeros(len(missed)), 0.0, np.eye(len(missed))
    for own, lenient in ((list(scores), background), (list(range(len(missed))), False)):
        values, axes = np.linalg.eigh(covariance[np.ix_(own, own)])
        # Along a direction that hardly any event fills, the noise is far from Gaussian.
        solid = values > folds[0].unit ** 2 * TODAY.least_variance
        whitening = axes[:, solid] / np.sqrt(values[solid])
        sigmas, moves = missed[own] @ whitening, covariance[:, own] @ whitening
        part = (best_share if lenient else supported_share)(sigmas @ sigmas, len(sigmas), TODAY)
        part, tested = 1.0 if whole else part, left[:, own] @ whitening
        tilt, most, left = tilt + part * tested @ sigmas, max(most, part), left - tested @ moves.T
        missed, covariance = missed - moves @ sigmas, covariance - moves @ moves.T
    return tilt / share, most
