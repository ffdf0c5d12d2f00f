"""The compiled look-up in a table of straight pieces."""

import numpy as np

from zgollum._util.compiling import per_event


@per_event
def interpolate(x: np.ndarray, knots: np.ndarray, values: np.ndarray, result: np.ndarray) -> None:
    """Do what `numpy.interp` does, whose search for one event waits on unpredictable branches."""
    place, span = np.zeros(len(x), np.uint64), len(knots)
    while span > 1:
        half = np.uint64(span // 2)
        for i in range(len(x)):
            place[i] += half * np.uint64(knots[place[i] + half] <= x[i])
        span -= span // 2
    last = np.uint64(len(knots) - 1)
    for i in range(len(x)):
        low, high = place[i], min(place[i] + np.uint64(1), last)
        share = (x[i] - knots[low]) / (knots[high] - knots[low])
        inside = (x[i] > knots[low]) & (low < last)
        result[i] = values[low] + (share * (values[high] - values[low]) if inside else 0.0)
