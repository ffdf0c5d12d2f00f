"""Reading all the inputs of an analysis, and collecting what is wrong with them."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from zgollum._util.parallel import THREADS
from zgollum._util.progress import progress_bar
from zgollum.analysis.resolved import Analysis, AnalysisLike, ResolvedRegion
from zgollum.analysis.samples import ResolvedSample
from zgollum.errors import InputError
from zgollum.events.histogram_events import observed_in
from zgollum.events.selection import Losses, Selected
from zgollum.events.survey import SurveyStream
from zgollum.inference.check.cut_flow import cut_flow
from zgollum.inference.check.signal_bins import KeptEvents
from zgollum.inference.shared import labels_of
from zgollum.inference.under_signal import under_signal
from zgollum.results.check import CheckResult, Passed, ProcessCount, RegionCount, UnderSignal
from zgollum.simulation.other_files import add_variations, file_sums, noisy_points
from zgollum.training.vectors import with_vectors_written_out
from zgollum.training.yields import checks
from zgollum.training.yields.counts import Count, Counts, Tally, by_region, tally
from zgollum.training.yields.overlap import distant_base_points
from zgollum.training.yields.spikes import moved_spikes

# A feature looks wrong if this share of the data lies a whole range outside the simulated range.
_FAR_SHARE = 0.01


def check(analysis: AnalysisLike, *, progress: bool = True) -> CheckResult:
    """Read the simulation at all base points, and the observed data, without training.

    Problems are listed in the result, and neither raised nor given as warnings. A fault in the
    analysis itself leaves the events unread.

    Parameters
    ----------
    analysis
        The path of an analysis file, or the same content as a dict.
    progress
        Show a progress bar.

    Returns
    -------
    CheckResult
        The yields, the cut flow, and every error and warning.

    Raises
    ------
    Nothing
        Bad input is listed in the result.

    Examples
    --------
    >>> result = zgollum.check({
    ...     "processes": {"s": {"files": {"x": np.arange(1000.0)}, "weight": 0.1}},
    ...     "regions": {"high": {"kind": "counting", "select": "x >= 500"}},
    ...     "parameters": {"mu": {"kind": "poi", "processes": ["s"]}},
    ... }, progress=False)
    >>> result.passed
    True
    """
    try:
        declared, notes = with_vectors_written_out(Analysis.read(analysis))
    except InputError as error:
        return CheckResult(regions={}, errors=tuple(str(error).splitlines()))
    return _Checker(declared, progress).run([text for text, worrying in notes if worrying])


class _Checker:
    def __init__(self, analysis: Analysis, progress: bool) -> None:
        self._progress = progress
        self._analysis, self._stream = analysis, SurveyStream(analysis)
        self._errors: dict[str, str] = {}
        self._warnings: list[str] = []
        # By region: the lowest and highest simulated features of each chunk.
        self._extremes: dict[str, list[np.ndarray]] = {name: [] for name in analysis.regions}
        self._counts: Counts = {name: {} for name in analysis.regions}
        self._observed: dict[str, np.ndarray] = {}
        self._kept = {
            name: KeptEvents(analysis, region)
            for name, region in analysis.regions.items()
            if region.kind == "unbinned" and not region.classifiers
        }

    def run(self, warnings: list[str]) -> CheckResult:
        self._warnings += warnings
        analysis, regions = self._analysis, self._analysis.regions.values()
        self._stream.survey()
        self._fail(*self._stream.errors, *checks.idle_shifts(self._stream))
        self._warnings += [f"{label} holds no events" for label in self._stream.empty]
        # Regions that wait for a classifier may overlap until then, so each is counted alone.
        plain = [region for region in regions if not region.classifiers]
        alone = [[analysis.before_classifiers(region)] for region in regions if region.classifiers]
        for together in filter(None, [plain, *alone]):
            if not self._count(together) and len(together) > 1:
                for region in together:
                    self._count([region])
        self._fail(*self._stream.errors)
        if not self._errors:
            self._look_at_variations(plain)
        self._warnings += self._stream.notes()
        self._warnings += self._unused_defaults()
        for region in plain:
            self._judge(region, self._counts[region.name])
        for process in analysis.processes:
            found = [counts.get(process) for counts in self._counts.values()]
            if all(count and not count.events for count in found):
                self._warnings.append(f"{process} has no event in any region; check its selection")
        flows = self._cut_flows()
        return CheckResult(
            regions={region.name: self._summary(region) for region in regions},
            cut_flow=flows,
            labels=labels_of(analysis),
            errors=tuple(self._errors.values()),
            warnings=tuple(dict.fromkeys(self._warnings)),
        )

    def _cut_flows(self) -> dict[str, dict[str, Passed]]:
        analysis, stream = self._analysis, self._stream
        samples = {process: analysis.samples(process) for process in analysis.processes}
        # The events before a blind region's cut would tell those in it.
        if not self._blinded and not analysis.unread:
            samples["observed data"] = stream.data

        def flow(own: list[ResolvedSample]) -> dict[str, Passed]:
            # Whatever stops this has been listed by the count.
            with suppress(InputError):
                found = cut_flow(stream, own)
                return found if stream.damaged.isdisjoint(own) else {}
            return {}

        flows = zip(samples, THREADS.map(flow, list(samples.values())), strict=True)
        return {name: own for name, own in flows if any(step.events for step in own.values())}

    @property
    def _blinded(self) -> bool:
        return any(parameter.blind for parameter in self._analysis.spec.parameters.values())

    def _unused_defaults(self) -> list[str]:
        stream, samples = self._stream, [*self._analysis.every_sample, *self._stream.data]
        tables = [own for s in samples for reader in stream.readers(s) for own in reader.members]
        return [
            f"no file has the column {name!r}, so every event takes its default; check its name"
            for name in self._analysis.spec.defaults
            if tables and not any(table.has(name) for table in tables)
        ]

    def _look_at_variations(self, regions: list[ResolvedRegion]) -> None:
        analysis, stream = self._analysis, self._stream
        self._fail(*moved_spikes(stream, [*regions, *analysis.classifiers.values()]))
        self._fail(*distant_base_points(stream, regions))
        sums = {(p, at): file_sums(stream, p, regions, at) for p, at in noisy_points(analysis)}
        self._warnings += add_variations(
            analysis, {region.name: self._counts[region.name] for region in regions}, sums
        )
        for region in regions:
            found = checks.kept_effects(analysis, region.name, self._counts[region.name])
            self._warnings += [text for text, worrying in found if worrying]

    def _fail(self, *messages: str) -> None:
        for message in messages:
            # Every file would report the same overlap.
            self._errors.setdefault(message.partition(" overlap: ")[0], message)

    def _count(self, regions: list[ResolvedRegion]) -> bool:
        """Count all events in these regions, and return whether nothing stopped that."""
        analysis, stream, complete = self._analysis, self._stream, True

        def count(process: str) -> Tally | InputError:
            try:
                return tally(stream, process, regions, inspect=partial(self._note, process))
            except InputError as error:
                return error
            finally:
                bar.update()

        processes = [p for p in analysis.processes if p not in self._counts[regions[0].name]]
        with progress_bar(
            "Reading", len(processes), show=self._progress, unit="sample", delay=2
        ) as bar:
            tallies = THREADS.map(count, processes)
        for process, found in zip(processes, tallies, strict=True):
            if isinstance(found, InputError):
                self._fail(str(found))
                complete = False
                continue
            counts, losses = by_region({process: found}, analysis)
            self._report(losses)
            samples = (s for p in analysis.points(process) for s in analysis.samples(process, p))
            for name in counts if stream.damaged.isdisjoint(samples) else ():
                self._counts[name][process] = counts[name][process]
        try:
            if regions[0].name not in self._observed:
                self._count_observed([r for r in regions if r.name not in analysis.unread])
        except InputError as error:
            self._fail(str(error))
            return False
        return complete

    def _note(self, process: str, region: str, events: Selected) -> None:
        if region in self._kept and process not in self._counts[region]:
            self._kept[region].add(process, events)
        if len(events):
            self._extremes[region] += [events.features.min(axis=1), events.features.max(axis=1)]

    def _count_observed(self, regions: list[ResolvedRegion]) -> None:
        stream, losses = self._stream, Losses()
        for region in (r for r in regions if r.histograms and r.histograms.data):
            found = observed_in(region, losses)
            self._observed[region.name] = np.bincount(found.bin, found.weight, region.size)
        regions = [region for region in regions if stream.data and not region.histograms]
        counts = {region.name: np.zeros(region.size, int) for region in regions}
        far = {region.name: np.zeros(len(region.features), int) for region in regions}
        read = (
            (s, f) for s in stream.data for f in stream.frames(s, stream.columns(s, regions, []))
        )
        for sample, frame in read:
            for name, events in stream.chunk(sample, frame, 1.0, losses).select(regions).items():
                counts[name] += np.bincount(events.bin, minlength=len(counts[name]))
                if extremes := self._extremes[name]:
                    low, high = np.min(extremes, axis=0), np.max(extremes, axis=0).astype(float)
                    distance = np.abs(events.features.T - (low + high) / 2)
                    far[name] += (distance > 1.5 * (high - low)).sum(axis=0)
        self._report(losses)
        if stream.damaged.isdisjoint(stream.data):
            self._observed.update(counts)
        for region in regions:
            for feature, count in zip(region.features, far[region.name], strict=True):
                if count > _FAR_SHARE * counts[region.name].sum():
                    self._warnings.append(
                        f"{feature} lies far outside the simulated range in {count} observed "
                        f"event(s) of {region.name}; check its units"
                    )

    def _report(self, losses: Losses) -> None:
        self._warnings += losses.notes()
        if self._analysis.spec.drop_invalid:
            self._warnings += [f"{problem}; dropped" for problem in losses.problems()]
        else:
            remedy = "Mend them, cut them in select, or set drop_invalid: true to drop them"
            self._fail(*(f"{problem}. {remedy}" for problem in losses.problems()))

    def _judge(self, region: ResolvedRegion, counts: Mapping[str, Count]) -> None:
        observed = self._observed.get(region.name)
        if observed is not None and not observed.any():
            self._warnings.append(f"no observed event falls in {region.name}")
        if len(counts) < len(self._analysis.processes):
            return
        if negative := list(checks.negative_yields(self._analysis, region, counts)):
            self._fail(*negative)
            return
        yields, notes = checks.region_yields(self._analysis, region, counts)
        self._warnings += notes
        if observed is not None:
            for place in np.flatnonzero((observed > 0) & (yields.nominal.sum(axis=0) <= 0)):
                self._fail(
                    f"{f'bin {place} of ' if region.size > 1 else ''}region {region.name} holds "
                    f"{observed[place]} observed event(s), but the simulation predicts none; "
                    "merge bins, tighten the selection, or add the missing process"
                )

    def _summary(self, region: ResolvedRegion) -> RegionCount:
        processes: dict[str, ProcessCount | None] = dict.fromkeys(self._analysis.processes)
        for process, count in self._counts[region.name].items():
            processes[process] = ProcessCount(
                expected=count.total,
                events=count.events,
                effective=count.effective,
                negative_share=count.negative / max(count.events, 1),
                changes=self._changes(process, count),
            )
        observed = self._observed.get(region.name)
        # Beside the expected events, the count would tell a blinded POI's value.
        return RegionCount(
            processes=processes,
            observed=None if observed is None or self._blinded else round(observed.sum()),
            classifiers=region.classifiers,
            under_signal=None if self._errors else self._under_signal(region),
        )

    def _changes(self, process: str, count: Count) -> dict[str, tuple[tuple[float, float], ...]]:
        """Return each parameter's effect at its nearest base point on either side."""
        analysis, found = self._analysis, dict[str, dict[float, float]]()
        for point, sums in zip(count.histogram.points, count.histogram.sums, strict=True):
            for name, distance in point if len(point) == 1 and count.total else ():
                found.setdefault(name, {})[distance] = sums.sum() / count.total - 1
        changes = {}
        for name, own in found.items():
            shown = analysis.learned[process][name].telling(own)
            changes[name] = tuple((analysis.scales[name].value(at), own[at]) for at in shown)
        return changes

    def _under_signal(self, region: ResolvedRegion) -> UnderSignal | None:
        counts = [self._counts[region.name].get(name) for name in self._analysis.processes]
        histograms = [count.histogram for count in counts if count]
        if region.classifiers or len(histograms) < len(counts):
            return None
        sums = np.array([h.sums[0] for h in histograms]), np.array([h.variance for h in histograms])
        if ordered := region.name in self._kept:
            sums = self._kept[region.name].binned() or sums
        unit = sums[1].sum(axis=1) / (np.abs(sums[0]).sum(axis=1) + 1e-300)
        return under_signal(self._analysis, *sums, unit[:, None] * (sums[1] == 0), ordered=ordered)
