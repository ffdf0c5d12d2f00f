"""Bins to which a template adds more than their nominal events hold.

A bin's change is stored as a ratio to its nominal yield, and its error grows with that ratio.
Neither suits a bin that is empty, or all but empty, until it is varied.
"""

from collections.abc import Mapping

import numpy as np

from zgollum.effects.learned import Learned
from zgollum.simulation.histogram import Histogram

# No count shows this share of a bin, and double precision keeps the ratio to it exact enough.
_TRACE = 1e-9


def seeded(histogram: Histogram, effects: Mapping[str, Learned]) -> Histogram:
    """Return it with one tiny event in each bin that only a template fills."""
    rows = [i for i, at in enumerate(histogram.points) if at and effects[at[0][0]].is_template]
    trace, nominal = _TRACE * np.abs(histogram.sums[rows]).max(0, initial=0), histogram.sums[0]
    added = np.where(np.abs(nominal) < trace, trace - nominal, 0)
    update = {"sums": histogram.sums + added, "variance": histogram.variance + added**2}
    return histogram.model_copy(update=update)


def moved_variance(
    nominal: np.ndarray, variance: np.ndarray, growth: np.ndarray, uncertain: list[bool]
) -> np.ndarray:
    """Return variances (processes, bins) that no template's `growth` magnifies beyond twice.

    What a process cannot keep goes to the largest other one in its bin, if there is one.
    """
    share = np.minimum(2 / growth, 1) ** 2
    hosts = np.abs(nominal) * (share == 1) * np.array(uncertain)[:, None]
    kept = variance * np.where(hosts.any(axis=0), share, 1)
    kept[hosts.argmax(axis=0), np.arange(hosts.shape[1])] += uncertain @ (variance - kept)
    return kept
