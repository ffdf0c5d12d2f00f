"""Sorting events into regions, with their weights, features and bins."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from zgollum._util.warning import warn
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.errors import AnalysisError, DataError, DataWarning
from zgollum.events.frame import Frame
from zgollum.language.expression import Node

Classifiers = Mapping[str, Callable[[np.ndarray], np.ndarray]]
"""For each classifier, a function from (features, events) to (processes, events)."""


@dataclass(frozen=True)
class Selected:
    """The events of one region. Events run along the last axis of every array."""

    index: np.ndarray
    ids: np.ndarray
    weight: np.ndarray
    features: np.ndarray
    bin: np.ndarray
    # How often each event occurs in its process. Its copies have its id.
    copies: np.ndarray

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def variance(self) -> np.ndarray:
        """Each event's share of the variance of a sum of weights.

        The shares of m copies add up to (m w)^2, or to more where their weights differ.
        """
        return self.weight**2 * self.copies

    def merged(self) -> Selected:
        """Return the copies of an event as one, with the sum of their weights."""
        if self.copies.max(initial=1) == 1:
            return self
        _, first, event = np.unique(self.ids, return_index=True, return_inverse=True)
        weight = np.bincount(event, self.weight)
        return replace(self.take(first), weight=weight, copies=_once(len(first)))

    def take(self, keep: np.ndarray) -> Selected:
        index = np.flatnonzero(keep) if keep.dtype == bool else keep
        return Selected(*(getattr(self, f.name).take(index, axis=-1) for f in fields(self)))

    def counted(self, bins: int) -> Selected:
        """Return one event a bin, with the weight of all in it."""
        sums = self.weight.sum(keepdims=True) if bins == 1 else None
        sums = np.bincount(self.bin, self.weight, bins) if sums is None else sums
        place, weight = np.arange(bins), sums * 1.0
        features = np.zeros((0, bins), np.float32)
        return Selected(place, place.astype(np.uint64), weight, features, place, _once(bins))

    @staticmethod
    def join(parts: Sequence[Selected], region: ResolvedRegion) -> Selected:
        if not parts:
            whole, features = np.zeros(0, np.intp), np.zeros((len(region.features), 0), np.float32)
            return Selected(whole, np.zeros(0, np.uint64), np.zeros(0), features, whole, _once(0))
        columns = ([getattr(part, f.name) for part in parts] for f in fields(Selected))
        return Selected(*(np.concatenate(arrays, axis=-1) for arrays in columns))


def _once(size: int) -> np.ndarray:
    return np.ones(size, np.uint8)


class Losses:
    """Counts events that cannot be used, so that one message can give the totals."""

    def __init__(self) -> None:
        self.invalid: Counter[tuple[str, str]] = Counter()
        self.outside: Counter[tuple[str, str]] = Counter()

    def finite(self, frame: Frame, node: Node, what: str, values: np.ndarray) -> np.ndarray | bool:
        """Return where the values are finite, or True if all are."""
        if values.dtype.kind != "f" or (good := np.isfinite(values)).all():
            return True
        stored = {name: frame.column(name) for name in node.leaves()}
        culprits = [
            name
            for name, column in stored.items()
            if isinstance(column, np.ndarray) and column.dtype.kind == "f" and column.ndim == 1
            if not np.isfinite(column[~good]).all()
        ]
        if culprits and node.op != "column":
            what += f" (through column {', '.join(culprits)})"
        elif repr(node.value) not in what and node.op == "column":
            what += f" (column {node.value})"
        self.invalid[frame.label, what] += int((~good).sum())
        return good

    def add(self, other: Losses) -> None:
        self.invalid += other.invalid
        self.outside += other.outside

    def problems(self) -> list[str]:
        return [
            f"{label}: {what} is NaN or infinite in {count} event(s)"
            for (label, what), count in self.invalid.items()
        ]

    def notes(self) -> list[str]:
        return [
            f"{label}: {count} event(s) of region {region} lie outside its bins and do not count; "
            "cut them in select, or set overflow: true"
            for (label, region), count in self.outside.items()
        ]

    def report(self, analysis: Analysis, *, quiet: bool = False) -> None:
        """Refuse invalid events unless the analysis drops them, and warn of what is left out."""
        if self.invalid and not analysis.spec.drop_invalid:
            raise DataError(
                "; ".join(self.problems())
                + ". Mend them, cut them in select, or set drop_invalid: true to drop them"
            )
        for message in [] if quiet else [f"{p}; dropped" for p in self.problems()] + self.notes():
            warn(message, DataWarning)


def _features(frame: Frame, nodes: Mapping[str, Node]) -> np.ndarray:
    features = np.empty((len(nodes), len(frame)), np.float32)
    with np.errstate(over="ignore"):
        for row, (name, node) in zip(features, nodes.items(), strict=True):
            row[:] = frame.numbers(node, f"feature {name!r}")
    return features


class Selector:
    """Sorts the events of one frame."""

    def __init__(
        self, analysis: Analysis, classifiers: Classifiers, frame: Frame, losses: Losses
    ) -> None:
        self._analysis, self._classifiers, self._losses = analysis, classifiers, losses
        self._frame = frame
        self._outputs: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def sort(
        self, select: Node, weight: Node, regions: Sequence[ResolvedRegion], *, features: bool
    ) -> dict[str, Selected]:
        self._passed = self._decide(self._frame, select, "the selection", np.True_)
        places = {region.name: self._place(region) for region in regions}
        shared = self._shared_features(regions, places) if features else {}
        selected = {
            r.name: self._fill(r, places[r.name], weight, features, shared.get(r.name))
            for r in regions
        }
        self._refuse_overlap(selected)
        return selected

    def _shared_features(
        self, regions: Sequence[ResolvedRegion], places: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Compute the features of regions that have the same ones in one pass, if all are valid."""
        alike: dict[tuple[str, ...], list[ResolvedRegion]] = {}
        for region in (region for region in regions if region.features and not region.classifiers):
            alike.setdefault(tuple(n.digest for n in region.features.values()), []).append(region)
        found: dict[str, np.ndarray] = {}
        for own in (own for own in alike.values() if len(own) > 1):
            index = [places[region.name] for region in own]
            features = _features(self._view(np.concatenate(index)), own[0].features)
            if np.isfinite(features).all():
                parts = np.split(features, np.cumsum([len(i) for i in index[:-1]]), axis=1)
                found |= {region.name: part for region, part in zip(own, parts, strict=True)}
        return found

    def _decide(
        self, frame: Frame, node: Node, what: str, among: np.ndarray | np.bool_
    ) -> np.ndarray:
        values = frame.numbers(node, what)
        if values.dtype.kind == "b":
            return values if among is np.True_ else values & among
        values = np.where(among, values, 0)
        return (values != 0) & self._losses.finite(frame, node, what, values)

    def _place(self, region: ResolvedRegion) -> np.ndarray:
        what = f"the selection of {region.name}"
        if not region.classifiers:
            return np.flatnonzero(self._decide(self._frame, region.select, what, self._passed))
        domains = [self._classified(name)[0] for name in region.classifiers]
        index = np.flatnonzero(np.logical_and.reduce(domains))
        return index[self._decide(self._view(index), region.select, what, np.True_)]

    def _fill(
        self,
        region: ResolvedRegion,
        index: np.ndarray,
        weight: Node,
        with_features: bool,
        features: np.ndarray | None,
    ) -> Selected:
        frame = self._view(index)
        weights = frame.numbers(weight, "the weight").astype(np.float64, copy=False)
        good = self._losses.finite(frame, weight, "the weight", weights)
        valid: np.ndarray | bool = True
        if features is None:
            features, valid = self._features(frame, region.features if with_features else {})
        bins, inside = self._bins(frame, region)
        copies = _once(len(frame)) if frame.copies is None else frame.copies
        selected = Selected(index, frame.ids, weights, features, bins, copies)
        keep = good & valid & inside
        return selected if keep is True else selected.take(np.asarray(keep))

    def _view(self, index: np.ndarray) -> Frame:
        def output(node: Node) -> np.ndarray:
            name, _, process = str(node.value).partition(".")
            return self._outputs[name][1][self._analysis.processes.index(process), index]

        frame = self._frame.take(index)
        return frame.replace({"<output>": output}) if self._outputs else frame

    def _features(
        self, frame: Frame, nodes: Mapping[str, Node]
    ) -> tuple[np.ndarray, np.ndarray | bool]:
        features = _features(frame, nodes)
        good: np.ndarray | bool = True
        if not np.isfinite(features).all():
            for row, (name, node) in zip(features, nodes.items(), strict=True):
                good = good & self._losses.finite(frame, node, f"feature {name!r}", row)
        return features, good

    def _bins(self, frame: Frame, region: ResolvedRegion) -> tuple[np.ndarray, np.ndarray | bool]:
        if region.observable is None:
            return np.zeros(len(frame), np.intp), True
        what = f"the observable of {region.name}"
        values = frame.numbers(region.observable, what)
        good = self._losses.finite(frame, region.observable, what, values)
        edges = np.array(region.edges)
        outside = ((values < edges[0]) | (values > edges[-1])) & good
        if outside.any() and not region.overflow:
            self._losses.outside[frame.label, region.name] += int(outside.sum())
            good = good & ~outside
        return np.searchsorted(edges[1:-1], values, side="right"), good

    def _classified(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return where a classifier applies, and its outputs there."""
        if name not in self._outputs:
            domain = self._analysis.classifiers[name]
            what = f"the selection of {name}"
            inside = self._decide(self._frame, domain.select, what, self._passed)
            index = np.flatnonzero(inside)
            features, good = self._features(self._frame.take(index), domain.features)
            if good is not True:
                inside[index[~np.asarray(good)]] = False
                index, features = index[good], features[:, good]
            outputs = np.empty((len(self._analysis.processes), len(self._frame)))
            outputs[:, index] = self._classifiers[name](features)
            self._outputs[name] = inside, outputs
        return self._outputs[name]

    def _refuse_overlap(self, selected: Mapping[str, Selected]) -> None:
        taken = np.zeros(len(self._frame), bool)
        for events in selected.values():
            taken[events.index] = True
        if np.count_nonzero(taken) == sum(map(len, selected.values())):
            return
        overlaps = [
            f"regions {a} and {b} overlap"
            for (a, first), (b, second) in itertools.combinations(selected.items(), 2)
            if np.intersect1d(first.index, second.index).size
        ]
        raise AnalysisError(
            f"{'; '.join(overlaps)}: events of {self._frame.label} would count twice; "
            "make the selections exclusive"
        )
