"""Confidence levels."""

import math

from scipy.special import chdtri

from zgollum.errors import InputError

ONE_SIGMA = math.erf(0.5**0.5)
# The levels of a toy study, by the suffix of their columns.
LEVELS = {"68": ONE_SIGMA, "95": 0.95}


def threshold(level: float, dimensions: int = 1) -> float:
    """Return the rise of the test statistic at a confidence level."""
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level}")
    return float(chdtri(dimensions, 1 - level))


def percent(level: float) -> str:
    return f"{100 * level:.4g} %"
