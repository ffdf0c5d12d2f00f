"""How the FAIR Universe challenge draws its pseudo-experiments, and scores their intervals."""

import math

import numpy as np
from numpy.typing import ArrayLike

from zgollum.errors import InputError

_COVERAGE = 0.6827
_RATE_BOUND = 10.0

# The width, and the clipping range, of each rate factor.
_RATES = {
    "nu_bkg": (0.001, 0.99, 1.01),
    "nu_tt": (0.02, 0.8, 1.2),
    "nu_diboson": (0.25, 0.0, 2.0),
}


def score(low: ArrayLike, high: ArrayLike, truth: ArrayLike) -> float:
    """Return the challenge's score of 68.27 % intervals on mu. Higher is better.

    The score is ``-ln((mean width + 0.001) * f)``. The penalty f is 1 while the coverage is
    within two binomial standard deviations of 0.6827. With d the excess in standard deviations,
    it is ``1 + d**4`` below that band and ``1 + d**3`` above it.

    Parameters
    ----------
    low, high
        The ends of each pseudo-experiment's interval. They belong to the interval.
    truth
        The true mu of each, or one value for all.

    Returns
    -------
    float
        The score.

    Raises
    ------
    InputError
        If the lengths differ, a value is not finite, or an interval is reversed.

    Examples
    --------
    Two of these three intervals cover, which is enough, so the score is -ln 0.501.

    >>> round(zgollum.fair_huc.score([0.7, 0.9, 1.1], [1.2, 1.4, 1.6], truth=1), 3)
    0.691
    """
    low, high, truth = _numbers("low", low), _numbers("high", high), _numbers("truth", truth)
    if len(high) != len(low) or len(truth) not in (1, len(low)):
        raise InputError(
            f"low, high and truth have {len(low)}, {len(high)} and {len(truth)} values. "
            "Give one of each for every pseudo-experiment."
        )
    if (reversed_ := np.flatnonzero(low > high)).size:
        raise InputError(f"low exceeds high at position {reversed_[0]}. Give the lower end first.")
    coverage = np.mean((low <= truth) & (truth <= high))
    pull = (coverage - _COVERAGE) / math.sqrt(_COVERAGE * (1 - _COVERAGE) / len(low))
    penalty = 1 + max(abs(pull) - 2, 0) ** (4 if pull < 0 else 3)
    return -math.log((np.mean(high - low) + 0.001) * penalty)


def draw_truth(rng: np.random.Generator) -> dict[str, float]:
    """Draw the parameters of one pseudo-experiment from the challenge's priors.

    The challenge draws rate factors f and energy scales from clipped normals, the soft missing
    pT from a clipped lognormal, and mu uniformly from 0.1 to 3. Here they are converted to
    nuisance parameters: ``f = (1 + alpha)**nu`` with alpha 0.001, 0.02 and 0.25, a scale is
    ``1 + 0.01 * nu``, and ``nu_met`` is in GeV.

    A diboson factor of 0 has no finite nu, so rate parameters are floored at their bound of -10.
    For ``nu_diboson`` that is a factor of 0.107, and affects 2 draws in 10,000.

    Parameters
    ----------
    rng
        The source of random numbers.

    Returns
    -------
    dict
        ``mu``, ``nu_bkg``, ``nu_tt``, ``nu_diboson``, ``nu_tes``, ``nu_jes`` and ``nu_met``.

    Raises
    ------
    AttributeError
        If `rng` is a seed, and not a NumPy generator.

    Examples
    --------
    >>> truth = zgollum.fair_huc.draw_truth(np.random.default_rng(1))
    >>> 0.1 <= truth["mu"] <= 3
    True
    """
    truth = {"mu": float(rng.uniform(0.1, 3))}
    for name, (alpha, least, most) in _RATES.items():
        factor = min(max(rng.normal(1, alpha), least), most)
        nu = math.log(factor) / math.log1p(alpha) if factor > 0 else -math.inf
        truth[name] = max(nu, -_RATE_BOUND)
    for name in ("nu_tes", "nu_jes"):
        truth[name] = float(np.clip(rng.normal(), -10, 10))
    truth["nu_met"] = min(float(rng.lognormal(0, 1)), 5.0)
    return truth


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not numeric ({error}). Give a list of numbers.") from error
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} has shape {array.shape}. Give a flat list that is not empty.")
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise InputError(
            f"{name} is {array[bad[0]]} at position {bad[0]}. "
            "Repeat that fit, or give it a finite interval."
        )
    return array
