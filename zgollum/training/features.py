"""Choosing how features become network inputs."""

import numpy as np
from scipy.special import ndtr, ndtri

from zgollum.surrogate.inputs import NormalInputs

_EVENTS = 200_000
# A line has this many corners among the events, and this many events lie beyond the outermost.
_CORNERS, _BEYOND = 15, 20
# Beyond them it rises by one at each of these distances, in units of its last slope.
_TAIL = np.array([1, 4, 20, 200])
# Added to each variance before whitening. Derived features leave directions that hold little
# but noise, and stretching those fully widened the Pythia sample's interval by 3 %.
_LEAST_VARIANCE = 0.2


def fit_inputs(features: np.ndarray) -> NormalInputs:
    features = features[:, :: 1 + features.shape[1] // _EVENTS]
    lines, sentinels = [], []
    flags: dict[bytes, int] = {}
    for position, values in enumerate(features.astype(float)):
        sentinel = find_sentinel(values)
        if sentinel is not None:
            undefined = values == sentinel
            # The columns of one missing object share a flag.
            row = flags.setdefault(undefined.tobytes(), len(flags))
            sentinels.append((position, sentinel, row))
            values = values[~undefined]
        lines.append(_to_normal(values if values.size else np.zeros(1)))
    knots, levels = np.stack(lines, axis=1)
    unit = np.eye(len(features) + len(flags))
    inputs = NormalInputs(knots=knots, levels=levels, sentinels=sentinels, whitening=unit)
    if features.shape[1] < 10 * len(unit):
        return inputs
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(inputs(features))))
    whitening = axes * np.sqrt((1 + _LEAST_VARIANCE) / (variances + _LEAST_VARIANCE)) @ axes.T
    return inputs.model_copy(update={"whitening": whitening.astype(np.float32)})


def feature_ranges(features: np.ndarray) -> np.ndarray | None:
    if not features.size:
        return None
    some = features[:, :: 1 + features.shape[1] // _EVENTS]
    sizes = [np.abs(values[values != find_sentinel(values)]).mean(dtype=float) for values in some]
    return np.array([features.min(axis=1), features.max(axis=1), sizes])


def find_sentinel(values: np.ndarray) -> float | None:
    """Return a repeated extreme value that stands apart from the rest, as -25 or -999 do."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 3:
        return None
    for end, rest in ((0, distinct[1:]), (-1, distinct[:-1])):
        gap, step = abs(distinct[end] - rest[end]), np.median(np.diff(rest))
        repeated = counts[end] >= max(3, 1e-4 * len(values), 0.02 * np.median(counts))
        if repeated and gap > 20 * step:
            return float(distinct[end])
    return None


def _to_normal(values: np.ndarray) -> np.ndarray:
    """Return the knots and levels of a broken line that makes values about standard normal."""
    reach = -ndtri(min(_BEYOND / len(values), 0.1))
    wanted = np.linspace(-reach, reach, _CORNERS)
    knots, which = np.unique(
        np.quantile(values, ndtr(wanted), method="nearest"), return_inverse=True
    )
    # A repeated value takes the middle of its quantiles.
    levels = ndtri(np.bincount(which, ndtr(wanted)) / np.bincount(which))
    steps = np.full(2, max(knots[0] - values.min(), values.max() - knots[0]) or 1.0)
    if len(knots) > 1:
        # At a hard edge the quantiles crowd, but an event just beyond it is no outlier.
        typical = 0.1 * np.median(np.diff(knots) / np.diff(levels))
        steps = np.maximum((np.diff(knots) / np.diff(levels))[[0, -1]], typical)
    rises, limit = np.arange(1, len(_TAIL) + 1), np.finfo(np.float32).max / 2
    line = np.array(
        [
            np.r_[knots[0] - steps[0] * _TAIL[::-1], knots, knots[-1] + steps[1] * _TAIL],
            np.r_[levels[0] - rises[::-1], levels, levels[-1] + rises],
        ]
    )
    return np.pad(line.clip(-limit, limit), [(0, 0), (0, _CORNERS - len(knots))], mode="edge")
