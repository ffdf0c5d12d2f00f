"""Choosing how features become network inputs."""

import numpy as np

from zgollum.surrogate.network import Inputs

_EVENTS = 200_000


def fit_inputs(features: np.ndarray) -> Inputs:
    features = features[:, :: 1 + features.shape[1] // _EVENTS]
    constants, sentinels = [], []
    flags: dict[bytes, int] = {}
    for position, values in enumerate(features.astype(float)):
        sentinel = find_sentinel(values)
        if sentinel is not None:
            undefined = values == sentinel
            # The columns of one missing object share a flag.
            row = flags.setdefault(undefined.tobytes(), len(flags))
            sentinels.append((position, sentinel, row))
            values = values[~undefined]
        constants.append(_compression(values if values.size else np.zeros(1)))
    centre, width, mean, deviation = np.array(constants).T
    return Inputs(centre=centre, width=width, mean=mean, deviation=deviation, sentinels=sentinels)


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


def _compression(values: np.ndarray) -> tuple[float, float, float, float]:
    """Return constants for asinh, which is linear near its centre and a logarithm far out."""
    low, quarter, median, upper = np.quantile(values, [0.1, 0.25, 0.5, 0.75])
    spread = (upper - quarter) or values.std() or 1.0
    if values.min() >= 0 and median < 20 * spread:
        centre, width = 0.0, max(low, 0.2 * spread)
    else:
        centre, width = median, 1.5 * spread
    compressed = np.arcsinh((values - centre) / width)
    deviation = compressed.std()
    return centre, width, compressed.mean(), deviation if deviation > 1e-6 else 1.0
