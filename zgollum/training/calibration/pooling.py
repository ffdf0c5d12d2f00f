"""The first step of every calibration: no purer signal than the simulation can vouch for."""

import numpy as np

from zgollum.simulation.policy import TODAY
from zgollum.surrogate.calibration import Pooling


def fit_pooling(
    fractions: np.ndarray, process: np.ndarray, weight: np.ndarray, signals: list[int]
) -> Pooling | None:
    """Return None if there is no corner to pool, for lack of signal or of background."""
    others = ~np.isin(np.arange(len(fractions)), signals)
    rest = fractions[others].sum(axis=0)
    order = np.argsort(rest)
    rest, weight, background = rest[order], weight[order], (weight * others[process])[order]
    total, found, variance = (np.cumsum(values) for values in (weight, background, background**2))
    solid = (found > 0) & (found**2 >= (TODAY.pooled_events - 1e-6) * variance) & (found < total)
    # The corner must end between two values, and be purer than what lies next to it.
    ends = solid & (np.diff(rest, append=np.inf) > 0) & (found <= rest * total)
    if not ends.any():
        return None
    last = ends.argmax()
    return Pooling(signals=signals, edge=rest[last], rest=found[last] / total[last])
