"""Calibrating the networks, and filling the binned reference in the same pass."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.events.stream import EventStream
from zgollum.simulation.histogram import Histogram
from zgollum.simulation.moments import supported_moments
from zgollum.surrogate.calibration import Basis, Calibration
from zgollum.training.calibration.basis import choose_basis, poi_scores
from zgollum.training.calibration.isotonic import fit_isotonic
from zgollum.training.calibration.matching import Matched, match
from zgollum.training.calibration.moments import Moments, Request, sum_moments
from zgollum.training.calibration.pooling import fit_pooling
from zgollum.training.calibration.reference_bins import reference_bins
from zgollum.training.calibration.summed import Finished, finish
from zgollum.training.tasks.runner import Runner, Task
from zgollum.training.unfinished_region import UnfinishedRegion

# A correction changes the scores, so a second round matches the scores that the first left.
# The first only has to come close, for which this many shifted events are enough.
# With a fifth of them, the noise of heavy events stayed in the Pythia model as a bias.
_FIRST_ROUND_COPIES = 15_000_000
_Supported = dict[tuple[str, int], np.ndarray]


class Calibrator:
    """Works on the drafts in place."""

    def __init__(
        self, stream: EventStream, runner: Runner, drafts: dict[str, UnfinishedRegion]
    ) -> None:
        self._stream, self._analysis, self._runner = stream, stream.analysis, runner
        self._drafts, self._key = drafts, {name: draft.key for name, draft in drafts.items()}

    def calibrate(self) -> None:
        """Calibrate every fold on its own events, and fill the binned reference."""
        method = self._analysis.spec.training.calibration
        for draft in self._drafts.values():
            draft.calibrate([self._fit(fit_pooling, draft, k) for k in range(draft.ratio.folds)])
        if method == "matching":
            self._match("Calibration 1", min(_FIRST_ROUND_COPIES / self._copies(), 1), last=False)
            self._match("Calibration 2", 1.0, last=True)
        else:
            self.fill_templates()
        for draft in self._drafts.values() if method == "isotonic" else ():
            draft.calibrate([self._fit(fit_isotonic, draft, k) for k in range(draft.ratio.folds)])
        self._finish_summed()

    def _finish_summed(self) -> None:
        wanted = [
            (name, process)
            for name, draft in self._drafts.items()
            for process in dict.fromkeys(p for p, term in draft.ratio.slots if term[0].summed)
        ]
        tasks = [
            Task(Finished, [self._key[n], p], partial(finish, self._stream, n, p, self._drafts[n]))
            for n, p in wanted
        ]
        results = self._runner.run("Summed terms", tasks) if tasks else []
        for (name, _), found in zip(wanted, results, strict=True):
            for step in zip(*found.steps, strict=True):
                self._drafts[name].calibrate(step)
            self._drafts[name].warnings += found.warnings

    def fill_templates(self) -> None:
        self._moments("Binned reference", {name: [] for name in self._drafts}, templates=True)

    def _copies(self) -> int:
        """Return how many events a whole pass sends through the networks."""
        analysis = self._analysis
        copies = sum(
            count.events * (1 + sum(map(analysis.moves_events, analysis.points(process))))
            for draft in self._drafts.values()
            for process, count in draft.counts.items()
        )
        return max(copies, 1)

    def _fit(self, fit: Callable[..., Any], draft: UnfinishedRegion, k: int) -> Calibration | None:
        """Fit a correction of the fractions to a fold's reference events."""
        processes, events = self._analysis.processes, draft.reference
        own = events.fold == k
        fractions = draft.ratio.calibrate(draft.ratio.raw_fractions(events.features[:, own], k), k)
        signals = [processes.index(name) for name in self._analysis.signals]
        return fit(fractions, events.process[own], events.weight[own], signals)

    def _match(self, label: str, share: float, *, last: bool) -> None:
        bases = {name: self._bases(draft) for name, draft in self._drafts.items()}
        moments = self._moments(f"{label}, sums", bases, share, templates=last)

        def fit(step: str, supported: Mapping[str, _Supported | None]) -> dict[str, list[Matched]]:
            tasks = []
            for name in supported:
                draft = self._drafts[name]
                predicted = np.sum([own.predicted[name] for own in moments.values()], axis=0)
                for k, basis in enumerate(bases[name]):
                    simulated = {
                        process: own.simulated[name][k] for process, own in moments.items()
                    }
                    arguments = draft, k, basis, simulated, predicted[k] if predicted.size else None
                    call = partial(_match_fold, self._analysis, *arguments, supported[name])
                    key = [name, self._key, label, step, k]
                    tasks.append(Task(Matched, key, call, len(draft.reference.fold)))
            results = iter(self._runner.run(f"{label}, {step}", tasks))
            return {name: [next(results) for _ in bases[name]] for name in supported}

        directions = {
            name: {process: own.histogram.directions() for process, own in draft.counts.items()}
            for name, draft in self._drafts.items()
        }
        noisy = [name for name, own in directions.items() if any(own.values())]
        supported: dict[str, _Supported] = {name: {} for name in self._drafts}
        for name, folds in fit("noise", dict.fromkeys(noisy)).items():
            draft = self._drafts[name]
            scores = poi_scores(self._analysis, draft.ratio, bases[name][0])
            for own in zip(*(fold.missed for fold in folds), strict=True):
                process, position = key = own[0].key
                # The samples of a measured parameter are all that tells its value, noise and all.
                real = draft.supported.get(process, {}).get(position, 0) > 0.5
                measured = directions[name][process][position].parameter in self._analysis.nonlinear
                whole = real and measured
                supported[name][key], uncertain = supported_moments(own, scores, share, whole=whole)
                draft.keeps(process, position, uncertain * (not measured))
        for name, folds in fit("fits", supported).items():
            draft = self._drafts[name]
            draft.calibrate([fold.correction for fold in folds])
            unsettled = dict.fromkeys(what for fold in folds for what in fold.unsettled)
            if last and unsettled:
                draft.warnings.append(
                    f"in {name}, {', '.join(unsettled)} could not be fully calibrated, as happens "
                    "with many negative weights; run zgollum validate, and add simulation"
                )

    def _bases(self, draft: UnfinishedRegion) -> list[Basis]:
        totals = np.array([max(count.total, 0) for count in draft.counts.values()])
        shares = totals / max(totals.sum(), 1e-300)
        return [
            choose_basis(self._analysis, draft.ratio, *draft.fold(k, limit=49_000), shares)
            for k in range(draft.ratio.folds)
        ]

    def _moments(
        self, label: str, bases: Mapping[str, list[Basis]], share: float = 1.0, *, templates: bool
    ) -> dict[str, Moments]:
        drafts = self._drafts.items()
        empty = {n: reference_bins(self._analysis, draft) for n, draft in drafts if templates}
        requests = {
            name: Request(
                draft.ratio,
                bases[name],
                empty.get(name),
                share < 1 or not draft.complete,
                {p: count.events for p, count in draft.counts.items()},
            )
            for name, draft in self._drafts.items()
        }
        function = partial(sum_moments, share=share)
        moments = self._runner.by_process(
            label, self._stream, Moments, function, requests, self._key
        )
        for name in empty:
            histograms = {
                process: Histogram(
                    groups=self._analysis.groups[process],
                    sums=own.sums[name],
                    variance=own.variance[name],
                ).only(
                    (known := self._drafts[name].counts[process].histogram).groups, known.variations
                )
                for process, own in moments.items()
            }
            self._drafts[name].templates = empty[name].model_copy(update={"histograms": histograms})
        return moments


def _match_fold(
    analysis: Analysis,
    draft: UnfinishedRegion,
    k: int,
    basis: Basis,
    simulated: Mapping[str, np.ndarray],
    predicted: np.ndarray | None,
    supported: _Supported | None,
) -> Matched:
    counts = list(draft.counts.values())
    return match(
        analysis, draft.ratio, basis, *draft.fold(k), simulated, predicted, counts, supported
    )
