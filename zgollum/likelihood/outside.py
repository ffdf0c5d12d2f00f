"""Finding observed events that lie outside all simulation, where the networks only guess."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum._util.warning import warn
from zgollum.errors import DataWarning
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.simulated import kept, merged_cells
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.surrogate.inputs import AsinhInputs

# So many simulated events are the neighbours, and so many of those tell how far apart they lie.
_NEIGHBOURS, _PROBES = 20_000, 500
_NAMED, _AT_ONCE, _SCALED = 10, 64, 5_000


class _Extent:
    def __init__(self, prediction: Prediction, region: str) -> None:
        self._prediction, self._region, self._policy = prediction, region, prediction.policy
        self._features = prediction.surrogate.reference(region).features
        inputs = prediction.surrogate.unbinned[region].ratio.inputs
        assert inputs is not None
        if not isinstance(inputs, AsinhInputs):
            # Inputs that are made Gaussian close the gaps between events, which count here.
            some = self._features[:, :: 1 + self._features.shape[1] // _SCALED]
            inputs = AsinhInputs.of(some, inputs.sentinels)
        self._inputs = inputs
        self._sentinels = np.full((len(self._features), 1), np.nan, np.float32)
        for feature, value, _ in inputs.sentinels:
            self._sentinels[feature] = value
        defined = self._features != self._sentinels
        low = np.min(self._features, axis=1, where=defined, initial=np.inf)
        high = np.max(self._features, axis=1, where=defined, initial=-np.inf)
        ends = np.arcsinh((np.array([low, high]) - inputs.centre) / inputs.width)
        margin = self._policy.outside_margin * np.maximum(ends[1] - ends[0], inputs.deviation)
        ends += [-margin, margin]
        self._ends = (inputs.centre + inputs.width * np.sinh(ends))[:, :, None]

    def outside(self, term: UnbinnedTerm, features: np.ndarray) -> np.ndarray:
        beyond = (features < self._ends[0]) | (features > self._ends[1])
        found = (beyond & (features != self._sentinels)).any(axis=0)
        cells = merged_cells(self._prediction, self._region)
        sparse = cells.sparse[cells.place(term.rows)].reshape(term.copies, -1).any(axis=0)
        if 0 < sparse.sum() <= self._policy.outside_among and self._neighbours:
            points, reach = self._neighbours
            found[sparse] |= _distances(points, self._inputs(features[:, sparse]).T) > reach
        return found

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray, float] | None:
        cells = merged_cells(self._prediction, self._region)
        own = np.flatnonzero(cells.sparse[cells.place(self._prediction.reference(self._region))])
        # Signal-like for one fold's networks, an event need only be near the edge for another's.
        every = np.arange(self._features.shape[1])
        chosen = np.union1d(*(a[:: 1 + len(a) // _NEIGHBOURS] for a in (own, every)))
        points, first = np.unique(
            self._inputs(self._features[:, chosen]).T, axis=0, return_index=True
        )
        if len(points) < _PROBES // 10:
            return None
        # Heavy events stand for most of the data, however few they are.
        weight = np.abs(self._prediction.reference(self._region).measure[chosen[first]]).cumsum()
        heavy = np.searchsorted(weight, np.linspace(0, weight[-1], _PROBES))
        probes = np.union1d(heavy, every[: len(points) : 1 + len(points) // _PROBES])
        widest = _distances(points, points[probes], probes).max()
        return points, max(self._policy.outside_gap * widest, 1.0)


def _distances(points: np.ndarray, events: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
    """Return how far each event is from the nearest point but its `own`.

    With tens of features, a search tree is slower than trying all.
    """
    extended = np.vstack([-2 * points.T, np.square(points).sum(axis=1)])
    padded = np.c_[events, np.ones(len(events), np.float32)]

    def nearest(start: int) -> np.ndarray:
        squares = padded[start : start + _AT_ONCE] @ extended
        if own is not None:
            squares[np.arange(len(squares)), own[start : start + _AT_ONCE]] = np.inf
        return squares.argmin(axis=1)

    with single_threaded_blas():
        index = np.concatenate(THREADS.map(nearest, range(0, len(events), _AT_ONCE)))
    return np.linalg.norm(points[index] - events, axis=1)


def marked(term: UnbinnedTerm) -> UnbinnedTerm:
    """Return it with its events outside the simulation marked, and name those in a warning."""
    prediction, region = term.prediction, term.region
    if not term.signature or term.features is None or not len(term.rows):
        return term
    outside = kept(_Extent)(prediction, region).outside(term, term.features) & (term.counts != 0)
    if not (index := np.flatnonzero(outside)).size:
        return term
    names = [f"{file} entry {entry}" for file, entry in map(term.locate, index[:_NAMED])]
    message = (
        f"{len(index)} event(s) of {term.label} lie outside all simulation: {', '.join(names)}"
        f"{' and more' * (len(index) > _NAMED)}. Results with the simulation's uncertainty count "
        "them as background, and others trust the networks there; look at these events, and cut "
        "them or simulate what makes them"
    )
    warn(message, DataWarning)
    return replace(term, outside=np.tile(outside, term.copies), notes=(message,))
