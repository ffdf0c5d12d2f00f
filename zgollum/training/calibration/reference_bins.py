"""Choosing the bins of the binned reference."""

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.simulation.policy import TODAY
from zgollum.surrogate.templates import Partition, Templates, weighted_outputs
from zgollum.training.unfinished_region import UnfinishedRegion

_FINE_BINS, _CENTRES, _EVENTS = 150, 64, 50_000
# Squares count this much beside the linear terms. Scores that differ by less than the second share
# of their spread are not told apart.
_SQUARES, _ALIKE = 0.3, 0.05


def reference_bins(analysis: Analysis, draft: UnfinishedRegion) -> Templates:
    """Return templates without histograms."""
    if analysis.measures_strengths:
        return Templates(edges=_edges(analysis, draft), histograms={})
    partition = _partition(analysis, draft)
    return Templates(edges=np.arange(1, len(partition.centres)), histograms={}, partition=partition)


def _edges(analysis: Analysis, draft: UnfinishedRegion) -> np.ndarray:
    """Return fine bins that each hold an equal share of the signal, or of its information."""
    events, plain = draft.reference, Templates(edges=np.zeros(0), histograms={})
    signal = plain.observable(draft.ratio, events.features, events.fold, analysis.signals)
    order = np.argsort(signal)
    edges: list[float] = []
    for power in (1, 2) if len(signal) else ():
        cumulative = np.cumsum((np.abs(events.weight) * signal.astype(float) ** power)[order])
        levels = np.linspace(0, cumulative[-1], _FINE_BINS + 1)[1:-1]
        edges.extend(signal[order[np.searchsorted(cumulative, levels)]])
    return np.unique(np.array(edges, float))


def _partition(analysis: Analysis, draft: UnfinishedRegion) -> Partition:
    """Cluster by k-means, which loses the least of the scores' variance, the information."""
    from sklearn.cluster import KMeans

    ratio, events = draft.ratio.uncalibrated, draft.reference
    some = slice(None, None, step := 1 + len(events.weight) // _EVENTS)
    outputs = weighted_outputs(ratio, ratio.outputs(events.features[:, some], events.fold[some]))
    weight, variance = events.weight[some] * step, events.variance[some] * step
    projection = _whitened(*_scores(analysis, ratio.processes, ratio.slots), outputs, weight)
    scores = (projection @ outputs).T
    count = min(_CENTRES, len(np.unique(scores, axis=0)) // int(TODAY.bin_events))
    if count < 2:
        return Partition(projection=projection, centres=np.zeros((1, len(projection))))
    clusters = KMeans(count, n_init=1, random_state=0).fit(scores, sample_weight=np.abs(weight))
    centres = clusters.cluster_centers_[np.argsort(clusters.cluster_centers_[:, 0])]
    closeness = scores @ centres.T - (centres**2).sum(axis=1) / 2
    while len(centres) > 1:
        sums, noise = (
            np.bincount(closeness.argmax(1), a, len(centres)) for a in (weight, variance)
        )
        if (effective := sums * np.abs(sums) / (noise + 1e-300)).min() >= TODAY.bin_events:
            break
        worst = effective.argmin()
        centres, closeness = np.delete(centres, worst, 0), np.delete(closeness, worst, 1)
    return Partition(projection=projection, centres=centres)


def _scores(analysis: Analysis, processes: list[str], slots: list) -> tuple[np.ndarray, np.ndarray]:
    """Return which weighted outputs make up each score, and how much that one counts."""
    terms = [(name,) * order for order in (1, 2) for name in analysis.pois]
    names = [tuple(variable.parameter for variable in term) for _, term in slots]
    rows = [[False] * len(processes) + [own == term for own in names] for term in terms]
    for position, process in enumerate(processes):
        scaled = any(
            analysis.acts_on(n, process) > analysis.varies(n, process) for n in analysis.pois
        )
        own = np.arange(len(processes) + len(slots)) == position
        rows.append(list(own & (scaled or process in analysis.formulas)))
    importance = [_SQUARES if len(term) > 1 else 1.0 for term in terms] + [1.0] * len(processes)
    return np.array(rows, float), np.array(importance)


def _whitened(
    rows: np.ndarray, importance: np.ndarray, outputs: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    share, scores = np.abs(weight) / max(np.abs(weight).sum(), 1e-300), rows @ outputs
    centred = scores - (scores @ share)[:, None]
    spread = np.sqrt(centred**2 @ share)
    kept = spread > 1e-5 * np.sqrt(scores**2 @ share)
    centred = centred[kept] / spread[kept, None]
    values, axes = np.linalg.eigh((centred * share) @ centred.T)
    whitening = (axes / np.sqrt(values + _ALIKE)) @ axes.T
    return importance[kept, None] * whitening @ (rows[kept] / spread[kept, None])
