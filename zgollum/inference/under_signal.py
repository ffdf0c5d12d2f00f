"""How much simulation lies under the signal, and what more of it would gain."""

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.simulated import counts_of_bins, kept, merged_cells
from zgollum.results.check import UnderSignal
from zgollum.simulation.barlow_beeston import UNIT


def under_signal(
    analysis: Analysis, sums: np.ndarray, variance: np.ndarray, unit: np.ndarray, *, ordered: bool
) -> UnderSignal | None:
    """Judge bins, given as (processes, bins); if they are `ordered`, the purest comes last."""
    signals, uncertain = np.isin(analysis.processes, analysis.signals), np.array(analysis.uncertain)
    signal, total = signals @ sums, np.abs(sums.sum(axis=0))
    if not signal.sum() > 0:
        return None
    order = (
        np.arange(len(signal)) if ordered else np.argsort(signal / (total + 1e-300), kind="stable")
    )
    best = order[::-1][: 1 + np.argmax(signal[order[::-1]].cumsum() >= 0.5 * signal.sum())]
    there, noise = sums[:, best].sum(axis=1), variance[:, best].sum(axis=1)
    counted = ~signals & uncertain
    # A bin without a simulated event may still hide about one.
    spread = uncertain @ np.maximum(variance, unit**2)
    now, more = (np.sum(signal**2 / (total + spread / times + 1e-300)) for times in (1, 10))
    return UnderSignal(
        effective=dict(zip(analysis.processes, there**2 / (noise + 1e-300), strict=True)),
        background=(~signals @ there) ** 2 / (counted @ noise + 1e-300)
        if counted.any()
        else np.inf,
        gain=1 - (now / more) ** 0.5,
    )


@kept
def in_region(prediction: Prediction, region: str) -> UnderSignal | None:
    if region in prediction.layouts:
        cells = merged_cells(prediction, region)
        sums, unit = (cells.sums, cells.variance), cells.simulated.table[..., UNIT].T
        ordered = len(set(cells.signal)) == 1
    else:
        yields, ordered = prediction.bins()[region].yields, False
        assert yields.variance is not None
        sums = yields.nominal, yields.variance
        unit = counts_of_bins(prediction, region, None).table[..., UNIT].T
    return under_signal(prediction.analysis, *sums, unit, ordered=ordered)


def is_sparse(prediction: Prediction, region: str) -> bool:
    found = in_region(prediction, region)
    return found is not None and found.background < prediction.policy.sparse_events
