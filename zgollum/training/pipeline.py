"""Training from start to end."""

import importlib.metadata
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from zgollum import __version__
from zgollum._util.hashing import digest
from zgollum._util.warning import warn
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.effects.terms import Point
from zgollum.errors import AnalysisError, DataError, SimulationWarning
from zgollum.events.readers.recent import RECENT
from zgollum.events.stream import EventStream
from zgollum.simulation.events import Reference
from zgollum.simulation.histogram import Counts
from zgollum.simulation.other_files import FileSums, add_variations, file_sums, noisy_points
from zgollum.simulation.policy import TODAY
from zgollum.simulation.yields import BinnedYields
from zgollum.surrogate.content import Provenance, Surrogate, UnbinnedRegion
from zgollum.surrogate.ratio import SelectionClassifier
from zgollum.training.base_points import ranges
from zgollum.training.calibration.calibrator import Calibrator
from zgollum.training.completion import complete
from zgollum.training.networks.classifier import train_selection_classifier
from zgollum.training.networks.plan import NetworkPlan, describe
from zgollum.training.reference.extended_term import with_extended_terms
from zgollum.training.reference.subsample import (
    ReferenceParts,
    joined_reference,
    keep_probabilities,
    reference_part,
)
from zgollum.training.tasks.runner import Runner, Task
from zgollum.training.tasks.signatures import Signatures, network_key
from zgollum.training.term_noise import kept_weights, noisy_coefficients
from zgollum.training.unfinished_region import UnfinishedRegion
from zgollum.training.vectors import with_vectors_written_out
from zgollum.training.yields import checks
from zgollum.training.yields.counts import Tally, by_region, tally
from zgollum.training.yields.overlap import distant_base_points
from zgollum.training.yields.spikes import moved_spikes
from zgollum.training.yields.truth import truth_yields

_RECORDED = ("numpy", "scipy", "scikit-learn", "numba", "uproot")


class Pipeline:
    """Trains an analysis, reusing what still holds of an `earlier` model."""

    def __init__(
        self, analysis: Analysis, runner: Runner, earlier: Surrogate | None = None
    ) -> None:
        analysis, notes = with_vectors_written_out(analysis, call=runner.call)
        self._analysis, self._runner, self._earlier = analysis, runner, earlier
        self.stream = EventStream(analysis)
        self.signatures = Signatures(self.stream, runner.cluster, progress=runner.progress)
        self._notes: list[str] = []
        self._mean_weights: dict[str, float] = {}
        self._note(notes)
        for sample in analysis.every_sample:
            self.stream.scale(sample)  # Once here, instead of in every task.

    @RECENT.keeping()
    def run(self) -> Surrogate:
        analysis, earlier = self._analysis, self._earlier
        checks.refuse_idle_parameters(self.stream)
        self._refuse_moved_spikes(list(analysis.classifiers.values()))
        classifiers = self._selection_classifiers()
        counts = self.count(list(analysis.regions.values()))
        self._warn(add_variations(analysis, counts, self._file_sums()))
        self._refuse_moved_spikes(list(analysis.regions.values()))
        for problem in self._runner.first(
            distant_base_points, self.stream, [*analysis.regions.values()]
        ):
            raise AnalysisError(problem)
        self._warn(self.stream.notes())
        # A spectrum's bins may well hold all of its process.
        needed = (p for p, part in analysis.parts.items() if part.parameter or not part.spectrum)
        absent = [p for p in needed if not any(c[p].events for c in counts.values())]
        self._warn(
            [f"no event of {p} falls in any region; check its files and selection" for p in absent]
        )
        keys = {
            name: self.signatures.whole_region(region, counts[name])
            for name, region in analysis.regions.items()
        }
        regions: dict[str, UnbinnedRegion | BinnedYields] = {}
        pending = []
        for name, region in analysis.regions.items():
            yields, notes = checks.region_yields(analysis, region, counts[name])
            regions[name] = yields
            self._warn(notes)
            whole = earlier and earlier.signatures.get(name) == keys[name]
            if region.kind == "unbinned" and earlier and whole and _is_current(earlier):
                regions[name] = earlier.regions[name]
                self._notes.append(f"reused in {name}: everything")
            elif region.kind == "unbinned":
                pending.append(name)
            else:
                self._note(checks.kept_effects(analysis, name, counts[name]))
        trained, linear = ranges(analysis)
        drafts = self._drafts(pending, counts, keys) if pending else {}
        if drafts:
            Calibrator(self.stream, self._runner, drafts).calibrate()
        learned = {n: drafts.get(n, r) for n, r in regions.items() if isinstance(r, BinnedYields)}
        key = [self.signatures.everything(region) for region in analysis.regions.values()]
        completed, notes = complete(self.stream, self._runner, key, counts, learned)
        self._warn(notes)
        regions |= {name: own for name, own in completed.items() if isinstance(own, BinnedYields)}
        drafts = {name: own for name, own in completed.items() if isinstance(own, UnfinishedRegion)}
        if drafts:
            for name, draft in drafts.items():
                self._note(checks.kept_effects(analysis, name, counts[name], draft.supported))
            regions.update(with_extended_terms(self.stream, self._runner, drafts, linear))
            self._warn([text for draft in drafts.values() for text in draft.warnings])
        self.signatures.refuse_changed_files()
        if self._runner.resumed:
            self._notes.append(f"resumed {self._runner.resumed} finished task(s)")
        versions = {name: importlib.metadata.version(name) for name in _RECORDED}
        summed = list(filter(analysis.summed_group, analysis.processes))

        def call(function: Callable[..., Any], *arguments: Any) -> Any:
            return self._runner.call(function, self.stream, *arguments)

        return Surrogate(
            declaration=analysis.to_json(),
            regions=regions,
            classifiers=classifiers,
            trained_ranges=trained,
            linear_ranges=linear,
            signatures=keys,
            mean_weights=self._mean_weights,
            term_weights={
                name: {p: call(kept_weights, name, p, own[p]) for p in summed if own[p].events}
                for name, own in counts.items()
                if summed
            },
            noisy_in_bins={
                n: call(noisy_coefficients, n, r, counts[n]) for n, r in regions.items() if summed
            },
            policy=TODAY,
            truth_yields=call(truth_yields),
            provenance=Provenance(
                seed=analysis.spec.training.seed,
                versions={"zgollum": __version__, **versions},
                inputs=self.signatures.files,
                notes=self._notes,
            ),
        )

    def count(self, regions: list[ResolvedRegion], *, varied: bool = True) -> Counts:
        label = "Yields" if varied else f"Yields, {regions[0].name}"
        key = [self.signatures.everything(region) for region in regions]
        function = partial(tally, points=None if varied else [()])
        tallies = self._runner.by_process(label, self.stream, Tally, function, regions, key)
        self._mean_weights = {name: t.read[1] / max(t.read[0], 1) for name, t in tallies.items()}
        for name, own in tallies.items():
            # A process that only histograms describe has no weights to go by.
            size = sum(np.abs(sums[0]).sum() for sums in own.sums.values())
            if size and not own.read[0]:
                self._mean_weights[name] = sum(v.sum() for v in own.variance.values()) / size
        counts, losses = by_region(tallies, self._analysis if varied else None)
        losses.report(self._analysis, quiet=not varied)
        return counts

    def references(self, counts: Counts) -> dict[str, Reference]:
        limit, keep, key = self._analysis.spec.training.reference_events, {}, []
        for name, by_process in counts.items():
            keep[name] = keep_probabilities(by_process, limit, by_weight=True)
            key += [self.signatures.process(p, self._analysis.regions[name]) for p in by_process]
            if min(keep[name].values(), default=1) < 1:
                total = sum(count.events for count in by_process.values())
                self._notes.append(f"{name} keeps about {limit:,} of {total:,} events as reference")
        found = self._runner.by_process(
            "Reference events", self.stream, ReferenceParts, reference_part, keep, [key, keep]
        )
        return {
            name: joined_reference([part for own in found.values() for part in own.parts.pop(name)])
            for name in counts
        }

    def _warn(self, notes: list[str]) -> None:
        for note in notes:
            warn(note, SimulationWarning)
        self._notes += notes

    def _note(self, notes: Iterable[tuple[str, bool]]) -> None:
        for text, worrying in notes:
            (self._warn if worrying else self._notes.extend)([text])

    def _refuse_moved_spikes(self, regions: list[ResolvedRegion]) -> None:
        for problem in self._runner.first(moved_spikes, self.stream, regions):
            raise AnalysisError(problem)

    def _file_sums(self) -> dict[tuple[str, Point], FileSums]:
        regions, wanted = list(self._analysis.regions.values()), noisy_points(self._analysis)
        tasks = [
            Task(
                FileSums,
                [self.signatures.process(process, region, (point,)) for region in regions],
                partial(file_sums, self.stream, process, regions, point),
            )
            for process, point in wanted
        ]
        return dict(zip(wanted, self._runner.run("Other files", tasks), strict=True))

    def _selection_classifiers(self) -> dict[str, SelectionClassifier]:
        analysis, classifiers = self._analysis, {}
        for domain in analysis.with_classifiers(analysis.regions.values())[len(analysis.regions) :]:
            old = self._earlier.classifiers.get(domain.name) if self._earlier else None
            nodes = [node for region in analysis.regions.values() for node in region.nodes]
            outputs = [name.partition(".") for node in nodes for name in node.leaves("output")]
            used = {process for owner, _, process in outputs if owner == domain.name}
            known = old is not None and used <= set(old.classes) <= set(analysis.processes)
            if old and known and old.signature == self._classifier_key(domain, old.classes):
                classifier = old.model_copy(update={"processes": analysis.processes})
                self._notes.append(f"reused the classifier {domain.name}")
            else:
                counts = self.count([domain], varied=False)[domain.name]
                call = partial(train_selection_classifier, self.stream, domain, counts)
                task = Task(SelectionClassifier, self._classifier_key(domain, list(counts)), call)
                (classifier,) = self._runner.run(f"Classifier {domain.name}", [task])
                for process in sorted(used - set(classifier.classes)):
                    raise DataError(
                        f"classifiers.{domain.name}: {process} has too few events in its selection "
                        f"to be a class, so no region can use {domain.name}.{process}"
                    )
                signature = self._classifier_key(domain, classifier.classes)
                classifier = classifier.model_copy(update={"signature": signature})
            classifiers[domain.name] = self.stream.classifiers[domain.name] = classifier
            self.signatures.classifiers[domain.name] = classifier.signature
        return classifiers

    def _classifier_key(self, domain: ResolvedRegion, classes: list[str]) -> str:
        training = self._analysis.spec.training
        events = [self.signatures.process(name, domain, shape_only=True) for name in classes]
        return digest(events, network_key(training.classifier), training.ensemble)

    def _drafts(
        self, names: list[str], counts: Counts, keys: dict[str, str]
    ) -> dict[str, UnfinishedRegion]:
        references = self.references({name: counts[name] for name in names})
        old = {n: r.ratio for n, r in self._earlier.unbinned.items()} if self._earlier else {}
        plans = {
            name: NetworkPlan(
                self.stream,
                self.signatures,
                self._analysis.regions[name],
                counts[name],
                references[name],
                old.get(name),
            )
            for name in names
        }
        results = iter(
            self._runner.run("Networks", [t for plan in plans.values() for t in plan.tasks])
        )
        drafts = {}
        for name, plan in plans.items():
            trained = [next(results) for _ in plan.tasks]
            ratio = plan.ratio(trained)
            if plan.reused:
                self._notes.append(f"reused in {name}: {'; '.join(plan.reused)}")
            if self._earlier and (new := describe(trained)):
                self._notes.append(f"trained in {name}: {'; '.join(new)}")
            self._notes += [f"pruned in {name}: {pruned}" for pruned in plan.pruned(ratio)]
            # Reused networks have a history, so the analysis alone does not fix the ratio.
            key = digest(keys[name], ratio.fingerprint())
            drafts[name] = UnfinishedRegion(ratio, references[name], counts[name], key)
            for shapes in ratio.shapes:
                for i, own in enumerate(counts[name][shapes.process].histogram.directions()):
                    drafts[name].keeps(shapes.process, i, shapes.supported.get(own.parameter, 0))
        return drafts


def _is_current(earlier: Surrogate) -> bool:
    return earlier.policy == TODAY and not earlier.linear
