"""The paper's calibration: one isotonic regression for each process against the rest."""

import numpy as np

from zgollum.surrogate.calibration import Isotonic

_POOL = 25


def fit_isotonic(
    fractions: np.ndarray, process: np.ndarray, weight: np.ndarray, signals: list[int]
) -> Isotonic:
    from sklearn.isotonic import IsotonicRegression

    raw, calibrated = [], []
    for p, fraction in enumerate(fractions.astype(float)):
        x, y, w = _positive(fraction, (process == p) * 1.0, weight)
        if not np.any(y > 0):
            # No event of the process is there to calibrate with; it keeps its raw fraction.
            x, y, w = np.array([0.0, 1.0]), np.array([0.0, 1.0]), np.ones(2)
        regression = IsotonicRegression(y_min=0, y_max=1).fit(x, y, sample_weight=w)
        raw.append(regression.X_thresholds_)
        calibrated.append(regression.y_thresholds_)
    return Isotonic(raw=raw, calibrated=calibrated, signals=signals)


def _positive(x: np.ndarray, y: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pool neighbours until their weight is positive, since scikit-learn drops other weights."""
    if np.all(w >= 0):
        return x[w > 0], y[w > 0], w[w > 0]
    order = np.argsort(x)
    x, y, w = x[order], y[order], w[order]
    starts, total = [0], 0.0
    for start in range(0, len(w), _POOL):
        total += w[start : start + _POOL].sum()
        if total > 0:
            starts, total = [*starts, start + _POOL], 0.0
    # The last pool takes what is left, for as long as that makes it negative.
    starts = starts[:-1]
    while starts and w[starts[-1] :].sum() <= 0:
        starts.pop()
    if not starts:
        return x[:0], y[:0], w[:0]
    weight, size = np.add.reduceat(w, starts), np.add.reduceat(np.abs(w), starts)
    place = np.add.reduceat(x * np.abs(w), starts) / size
    return place, np.add.reduceat(y * w, starts) / weight, weight
