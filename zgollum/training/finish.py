"""The steps after the networks: calibration, the binned reference and the CSI."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from zgollum._util.hashing import digest
from zgollum.events.stream import EventStream
from zgollum.surrogate.calibration import Basis, Isotonic, Matching
from zgollum.surrogate.content import Reference, UnbinnedRegion
from zgollum.surrogate.ratio import Ratio
from zgollum.surrogate.stored import Stored
from zgollum.surrogate.yields import Histogram, Templates
from zgollum.training import csi
from zgollum.training.base_points import anchor_sums, group_blocks
from zgollum.training.basis import choose_basis
from zgollum.training.census import Count
from zgollum.training.inputs import feature_ranges
from zgollum.training.isotonic import fit_isotonic
from zgollum.training.matching import Matched, match
from zgollum.training.moments import Moments, Request, sum_moments
from zgollum.training.quadrature import matched_reference
from zgollum.training.tasks import Runner, Task

# A correction changes the scores, so a second round matches the scores that the first left.
# The first only has to come close, for which this many shifted events are enough.
_FIRST_ROUND_COPIES = 15_000_000
_FINE_BINS = 150


@dataclass
class Draft:
    """An unbinned region on its way."""

    ratio: Ratio
    reference: Reference
    counts: Mapping[str, Count]
    # A hash of all that it is made from.
    key: str
    templates: Templates | None = None

    @property
    def complete(self) -> bool:
        return len(self.reference.weight) == sum(count.events for count in self.counts.values())

    def fold(self, k: int, limit: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs and weights of a fold's reference events, or of about `limit`."""
        index = np.flatnonzero(self.reference.fold == k)
        step = 1 + len(index) // limit if limit else 1
        outputs = self.ratio.outputs(self.reference.features[:, index[::step]], k)
        return outputs, self.reference.weight[index[::step]] * step

    def outputs(self) -> np.ndarray:
        return self.ratio.outputs(self.reference.features, self.reference.fold)

    def calibrate(self, by_fold: list[Isotonic] | list[Matching]) -> None:
        before = self.ratio.calibrations or [[] for _ in by_fold]
        steps = [[*old, new] for old, new in zip(before, by_fold, strict=True)]
        self.ratio = self.ratio.model_copy(update={"calibrations": steps})


class Finisher:
    def __init__(self, stream: EventStream, runner: Runner, drafts: dict[str, Draft]) -> None:
        self._stream, self._analysis, self._runner = stream, stream.analysis, runner
        self._drafts = drafts
        # Where the result is not what it should be.
        self.cautions: list[str] = []
        self._key = digest({name: draft.key for name, draft in drafts.items()})

    def calibrate(self) -> None:
        """Calibrate every fold on its own events, and fill the binned reference on the way."""
        method = self._analysis.spec.training.calibration
        if method == "matching":
            analysis = self._analysis
            copies = sum(
                count.events * (1 + sum(map(analysis.moves_events, analysis.points(process))))
                for draft in self._drafts.values()
                for process, count in draft.counts.items()
            )
            self._match("Calibration 1", min(_FIRST_ROUND_COPIES / max(copies, 1), 1), last=False)
            self._match("Calibration 2", 1.0, last=True)
            return
        self.fill_templates()
        signals = [self._analysis.processes.index(name) for name in self._analysis.signals]
        for draft in self._drafts.values() if method == "isotonic" else ():
            events, tables = draft.reference, []
            for k in range(draft.ratio.folds):
                own = events.fold == k
                fractions = draft.ratio.raw_fractions(events.features[:, own], k)
                tables.append(
                    fit_isotonic(fractions, events.process[own], events.weight[own], signals)
                )
            draft.calibrate(tables)

    def fill_templates(self) -> None:
        self._moments("Binned reference", {name: [] for name in self._drafts}, templates=True)

    def regions(self, ranges: Mapping[str, tuple[float, float]]) -> dict[str, UnbinnedRegion]:
        """Build each region's CSI from every event, and return the finished regions."""
        tasks = [
            Task(csi.Plan, [d.key, ranges], partial(_plan, d, ranges), len(d.reference.weight))
            for d in self._drafts.values()
        ]
        plans = dict(zip(self._drafts, self._runner.run("CSI", tasks), strict=True))
        wanted = {
            name: (
                draft.ratio,
                group_blocks(self._analysis, draft.ratio)
                + [grid.block(draft.ratio)[0] for grid in plans[name].grids or []],
            )
            for name, draft in self._drafts.items()
            if not draft.complete
        }
        parts = (
            self._by_part("CSI, all events", csi.Sums, csi.sum_anchors, wanted) if wanted else {}
        )
        totals = {
            n: np.sum([p.sums[n] for ps in parts.values() for p in ps], axis=0) for n in wanted
        }
        return {n: self._region(n, d, plans[n], totals.get(n)) for n, d in self._drafts.items()}

    def _region(
        self, name: str, draft: Draft, plan: csi.Plan, total: np.ndarray | None
    ) -> UnbinnedRegion:
        ratio, reference, outputs = draft.ratio, draft.reference, draft.outputs()
        count, blocks = len(ratio.processes), group_blocks(self._analysis, ratio)
        values, grids = plan.values, plan.grids or []
        if total is None:
            needed = blocks if np.any(reference.weight < 0) else []
            target = anchor_sums(outputs, count, needed, reference.weight)
        else:
            inverses = [grid.block(ratio)[1] for grid in grids]
            sizes = [count + sum(len(b.design) for b in blocks), *(i.max() + 1 for i in inverses)]
            target, *distinct = np.split(total, np.cumsum(sizes)[:-1])
            values = [own[inverse] for own, inverse in zip(distinct, inverses, strict=True)]
        splines = {
            ratio.processes[g.process]: g.spline(v) for g, v in zip(grids, values, strict=True)
        }
        reference = matched_reference(
            reference, outputs, count, blocks, target, complete=total is None
        )
        miss = np.abs(outputs[:count] @ reference.draw_weight - target[:count]).max()
        if miss > 0.1 * max(target[:count].sum(), 1) ** 0.5:
            self.cautions.append(
                f"toys of {name} miss its expected yield by {miss:.2g} events, since its reference "
                "is small or has many negative weights; raise training.reference_events"
            )
        return UnbinnedRegion(
            ratio=ratio,
            nominal=target[:count],
            splines=None if plan.grids is None else splines,
            reference=reference,
            templates=draft.templates,
            feature_ranges=feature_ranges(reference.features),
        )

    def _match(self, label: str, share: float, *, last: bool) -> None:
        bases = {name: self._bases(draft) for name, draft in self._drafts.items()}
        moments, tasks = self._moments(f"{label}, sums", bases, share, templates=last), []
        for name, draft in self._drafts.items():
            simulated = {p: sum(m.simulated[name] for m in parts) for p, parts in moments.items()}
            predicted = np.sum([m.predicted[name] for ms in moments.values() for m in ms], axis=0)
            for k, basis in enumerate(bases[name]):
                own = {process: np.asarray(sums)[k] for process, sums in simulated.items()}
                arguments = draft, k, basis, own, predicted[k] if predicted.size else None
                call = partial(_match_fold, self._stream, *arguments)
                tasks.append(
                    Task(Matched, [draft.key, self._key, label, k], call, len(draft.reference.fold))
                )
        results = iter(self._runner.run(f"{label}, fits", tasks))
        for name, draft in self._drafts.items():
            folds = [next(results) for _ in range(draft.ratio.folds)]
            draft.calibrate([fold.correction for fold in folds])
            unsettled = dict.fromkeys(what for fold in folds for what in fold.unsettled)
            if last and unsettled:
                self.cautions.append(
                    f"in {name}, {', '.join(unsettled)} could not be fully calibrated, as happens "
                    "with many negative weights; run zgollum validate, and add simulation"
                )

    def _bases(self, draft: Draft) -> list[Basis]:
        totals = np.array([max(count.total, 0) for count in draft.counts.values()])
        shares = totals / max(totals.sum(), 1e-300)
        return [
            choose_basis(self._analysis, draft.ratio, *draft.fold(k, limit=49_000), shares)
            for k in range(draft.ratio.folds)
        ]

    def _moments(
        self, label: str, bases: Mapping[str, list[Basis]], share: float = 1.0, *, templates: bool
    ) -> dict[str, list[Moments]]:
        edges = {name: self._edges(draft) for name, draft in self._drafts.items() if templates}
        requests = {
            name: Request(
                draft.ratio, bases[name], edges.get(name), share < 1 or not draft.complete
            )
            for name, draft in self._drafts.items()
        }
        moments = self._by_part(label, Moments, partial(sum_moments, share=share), requests)
        for name in edges:
            histograms = {
                process: Histogram(
                    groups=self._analysis.groups[process],
                    sums=np.sum([part.sums[name] for part in parts], axis=0),
                    variance=np.sum([part.variance[name] for part in parts], axis=0),
                )
                for process, parts in moments.items()
            }
            self._drafts[name].templates = Templates(edges=edges[name], histograms=histograms)
        return moments

    def _edges(self, draft: Draft) -> np.ndarray:
        """Return fine bins that each hold an equal share of the signal, or of its information."""
        events = draft.reference
        signal = draft.ratio.signal_fraction(events.features, events.fold, self._analysis.signals)
        order = np.argsort(signal)
        edges: list[float] = []
        for power in (1, 2) if len(signal) else ():
            cumulative = np.cumsum((np.abs(events.weight) * signal.astype(float) ** power)[order])
            levels = np.linspace(0, cumulative[-1], _FINE_BINS + 1)[1:-1]
            edges.extend(signal[order[np.searchsorted(cumulative, levels)]])
        return np.unique(np.array(edges, float))

    def _by_part(
        self, label: str, result: type[Stored], function: Callable[..., Any], wanted: object
    ) -> dict[str, list[Any]]:
        return self._runner.by_part(label, self._stream, result, function, wanted, self._key)


def _plan(draft: Draft, ranges: Mapping[str, tuple[float, float]]) -> csi.Plan:
    return csi.plan_grids(draft.ratio, draft.outputs, draft.reference.weight, ranges)


def _match_fold(
    stream: EventStream,
    draft: Draft,
    k: int,
    basis: Basis,
    simulated: Mapping[str, np.ndarray],
    predicted: np.ndarray | None,
) -> Matched:
    counts = list(draft.counts.values())
    outputs, weight = draft.fold(k)
    return match(stream.analysis, draft.ratio, basis, outputs, weight, simulated, predicted, counts)
