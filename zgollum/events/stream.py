"""Samples as chunks of events, which can be selected at any point of the nuisances."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from zgollum._util.hashing import seed_of
from zgollum._util.parallel import THREADS, Workers, single_threaded_blas
from zgollum._util.progress import progress_bar
from zgollum._util.warning import warn
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.analysis.samples import ResolvedSample
from zgollum.effects.terms import Point
from zgollum.errors import DataWarning
from zgollum.events.chunk import Chunk
from zgollum.events.folds import fold_of
from zgollum.events.frame import Frame
from zgollum.events.histogram_events import HistogramChunk
from zgollum.events.normalisation import normalisation
from zgollum.events.readers import MANY_PARTS, WHOLE, Batch, Part, Reader
from zgollum.events.readers.recent import RECENT
from zgollum.events.repeats import Repeats, find_repeats
from zgollum.events.selection import Classifiers, Losses, Selected
from zgollum.events.shifts import columns_for_shifts
from zgollum.events.tables import open_tables
from zgollum.language.expression import constant

# A part is worth a task from the first size on. Beyond a few, parts grow to the second.
_LEAST_PART_BYTES, _PART_BYTES, _LOCAL_PARTS = 20 * 2**20, 100 * 2**20, 4
# Not a stream's own, since streams are pickled.
_SEARCHING = threading.Lock()


class EventStream:
    """Reads the samples of an analysis, a chunk at a time and only the columns in use.

    Without `repeats`, repeated events are not looked for, and keep ids of their own.
    """

    def __init__(
        self, analysis: Analysis, classifiers: Classifiers | None = None, *, repeats: bool = True
    ) -> None:
        self.analysis, self.classifiers = analysis, dict(classifiers or {})
        self.chunk_size = analysis.spec.chunk_size
        self._scales: dict[ResolvedSample, tuple[float, str | None]] = {}
        self._readers: dict[ResolvedSample, list[Reader]] = {}
        self._checksums: dict[str, str] = {}
        self._repeats: dict[tuple[str, Point], Repeats] = {}
        self._file_points = {
            sample: (process, point)
            for process in (analysis.processes if repeats else ())
            for point in analysis.file_points(process)
            for sample in analysis.samples(process, point)
        }

    def fold(self, ids: np.ndarray) -> np.ndarray:
        return fold_of(ids, self.analysis.spec.training)

    def chunk(self, sample: ResolvedSample, frame: Frame, scale: float, losses: Losses) -> Chunk:
        return Chunk(self.analysis, self.classifiers, sample, frame, scale, losses)

    def readers(self, sample: ResolvedSample) -> list[Reader]:
        """Return a sample's tables. Globs are matched once, so all passes see the same files."""
        if sample not in self._readers:
            self._readers[sample] = open_tables(sample, self.analysis.spec.defaults)
        return self._readers[sample]

    def prepare_on(self, workers: Workers) -> None:
        """Leave to workers what is read once from every file: checksums, scales and repeats."""
        self.checksums(workers)
        self._normalise(self.analysis.every_sample, workers)
        self._search(self._file_points.values(), workers)

    def checksums(self, workers: Workers = THREADS, *, progress: bool = False) -> dict[str, str]:
        """Return the SHA-256 of each file of the simulation, as it was on the first call."""
        every = (m for s in self.analysis.every_sample for r in self.readers(s) for m in r.members)
        new = {r.label: r for r in every if r.path and r.label not in self._checksums}
        with progress_bar("Checksums", len(new), show=progress, unit="file", delay=2) as bar:

            def checksum(reader: Reader) -> str:
                found = reader.fingerprint([])
                bar.update()
                return found

            # A bar cannot be sent to other processes.
            work = checksum if progress else operator.methodcaller("fingerprint", [])
            self._checksums.update(zip(new, workers.map(work, list(new.values())), strict=True))
        return self._checksums

    def columns(
        self, sample: ResolvedSample, regions: Sequence[ResolvedRegion], points: Iterable[Point]
    ) -> list[str]:
        points = list(points) if sample.vary else []
        pairs = {pair for point in points for pair in point}
        points += sample.reweighting_points if self.analysis.spec.drop_invalid else []
        nodes = [sample.select, sample.weight, *map(sample.weight_at, points)]
        if not all(isinstance(self.analysis.shifts.get(name, {}), dict) for name, _ in pairs):
            # A function gets the same columns whichever regions are being filled.
            regions = [*regions, *self.analysis.regions.values()]
        nodes += [n for region in self.analysis.with_classifiers(regions) for n in region.nodes]
        used = {column for node in nodes for column in node.leaves()}
        return sorted(columns_for_shifts(self.analysis, used, {name for name, _ in pairs}))

    def frames(
        self, sample: ResolvedSample, columns: Sequence[str], *key: object, part: Part = WHOLE
    ) -> Iterator[Frame]:
        """Yield the chunks of a sample.

        An event's id is its place among the files of `key`, or that of one of its copies.
        """
        repeats = self.repeats(sample) if key else Repeats()
        for arrays, ids, label in self._placed(sample, columns, key, part):
            ids, copies = repeats.identify(ids) if repeats.surplus else (ids, None)
            yield Frame(arrays, ids, label, copies)

    def repeats(self, sample: ResolvedSample) -> Repeats:
        """Return the repeated events among a sample and the others of its process."""
        if (where := self._file_points.get(sample)) is None:
            return Repeats()
        if where not in self._repeats:
            with _SEARCHING:
                self._search([where], THREADS)
        return self._repeats[where]

    def notes(self) -> list[str]:
        """Describe the skims and the repeated events of the processes that have been read."""
        return [*dict.fromkeys(note for _, note in self._scales.values() if note)] + [
            found.note(f"{process} at {self.analysis.describe(point)}" if point else process)
            for process, point in dict.fromkeys(self._file_points.values())
            if (found := self._repeats.get((process, point))) and found.surplus
        ]

    def _search(self, places: Iterable[tuple[str, Point]], workers: Workers) -> None:
        calls = {where: partial(self._find_repeats, *where) for where in places}
        _complete(self._repeats, calls, workers)

    def _find_repeats(self, process: str, point: Point) -> Repeats:
        analysis, samples = self.analysis, self.analysis.samples(process, point)
        regions = analysis.with_classifiers(analysis.regions.values())
        # A column that only some samples cut on need not exist in the others.
        shared = set.intersection(*(set(sample.select.leaves()) for sample in samples))
        compared = sorted(shared.union(*(node.leaves() for r in regions for node in r.nodes)))

        def scan(visit: Callable[[Frame, np.ndarray], None]) -> None:
            def read(part: Part) -> None:
                for position, sample in enumerate(samples):
                    columns = sorted({*compared, *sample.select.leaves()})
                    for placed in self._placed(sample, columns, (process, position), part):
                        frame = Frame(*placed)
                        visit(frame, frame.passes(sample.select, "the selection"))

            THREADS.map(read, self.parts(process))

        return find_repeats(scan, compared) if compared else Repeats()

    def _placed(
        self, sample: ResolvedSample, columns: Sequence[str], key: Sequence[object], part: Part
    ) -> Iterator[tuple[dict[str, Any], np.ndarray, str]]:
        readers, (index, count) = self.readers(sample), part
        by_file = len(readers) >= count
        # A whole file is read in the parts of the other passes, whose columns may still be there.
        pieces = self.parts(str(key[0])) if key and RECENT.keepers else []
        for position, reader in enumerate(readers):
            if by_file and position % count != index:
                continue
            own = [WHOLE if by_file else ((index + position) % count, count)]
            if part == WHOLE and len(pieces) > len(readers) and reader.path:
                own = pieces
            batches = (b for piece in own for b in self._chunks(sample, reader, columns, piece))
            for first, rows, arrays in batches:
                ids = np.arange(rows, dtype=np.uint64) + (seed_of(*key, position) + first)
                yield arrays, ids, reader.label

    def sharing_files(self) -> dict[str, str]:
        """Return for each process the first one that reads any of its files."""
        first: dict[str, str] = {}
        found = {}
        for process in self.analysis.processes:
            readers = (r for s in self.analysis.samples(process) for r in self.readers(s))
            paths = [str(reader.path) for reader in readers if reader.path]
            found[process] = next((first[path] for path in paths if path in first), process)
            first = dict.fromkeys(paths, found[process]) | first
        return found

    def parts(self, process: str) -> list[Part]:
        """Split a process into parts that can be worked on independently."""
        readers = [r for sample in self.analysis.samples(process) for r in self.readers(sample)]
        size = sum(reader.path.stat().st_size for reader in readers if reader.path)
        size += _LEAST_PART_BYTES * sum(not reader.path for reader in readers)
        count = min(
            max(_LOCAL_PARTS, size // _PART_BYTES), 1 + size // _LEAST_PART_BYTES, MANY_PARTS
        )
        if count > len(readers):
            count = max(len(readers), min([count, *(reader.most_parts() for reader in readers)]))
        return [(index, count) for index in range(count)]

    def simulation(
        self,
        process: str,
        regions: Sequence[ResolvedRegion],
        points: Sequence[Point] = ((),),
        *,
        losses: Losses | None = None,
        part: Part = WHOLE,
    ) -> Iterator[Chunk]:
        """Yield the chunks of a process, ready for `points`, which must share their files.

        Without `losses`, invalid events are refused after the last chunk.
        """
        counted = losses or Losses()
        for position, sample in enumerate(self.analysis.samples(process, points[0])):
            scale = self.scale(sample)
            columns = self.columns(sample, regions, points)
            for frame in self.frames(sample, columns, process, position, part=part):
                yield self.chunk(sample, self._preselect(frame, sample, points), scale, counted)
        if part[0] == 0 and any(region.histograms for region in regions):
            nothing = Frame({}, np.zeros(0, np.uint64), process)
            sample = replace(sample, weight=constant(1.0))
            yield HistogramChunk(self.analysis, {}, sample, nothing, 1.0, counted, process)
        if losses is None:
            counted.report(self.analysis, quiet=True)

    def observed(
        self,
        samples: Sequence[ResolvedSample],
        *,
        counts: bool = False,
        files: list[tuple[str, int]] | None = None,
    ) -> dict[str, Selected]:
        """Return the observed events of each region that takes any. Their index counts rows.

        The rows are those of all files. With `counts`, a binned region's events are merged into
        weighted ones, a few a bin.
        The name and first row of each file are added to `files`.
        """
        regions, losses, first = self.analysis.event_regions, Losses(), 0
        found: dict[str, list[Selected]] = {region.name: [] for region in regions}
        pending = (
            self.chunk(sample, frame, 1.0, Losses())
            for sample in samples
            for frame in self.frames(sample, self.columns(sample, regions, []))
        )
        readers = [reader for sample in samples for reader in self.readers(sample)]
        starts = np.array([seed_of(place) for place in range(len(readers))], np.uint64)
        read = set()

        def select(chunk: Chunk) -> dict[str, Selected]:
            # What the expressions compute on the way is freed with this frame.
            by_region = replace(chunk, frame=chunk.frame.scratch()).select(regions)
            for region in regions:
                if counts and region.kind != "unbinned":
                    by_region[region.name] = by_region[region.name].counted(region.size)
            return by_region

        def summary(chunk: Chunk) -> tuple[dict[str, Selected], Losses, str, int, bool]:
            begins = np.isin(chunk.frame.ids[:1], starts).any()
            return select(chunk), chunk.losses, chunk.frame.label, len(chunk.frame), bool(begins)

        with single_threaded_blas():
            for by_region, lost, label, rows, begins in THREADS.drain(summary, pending):
                for name in list(by_region):
                    events = by_region.pop(name)
                    found[name].append(replace(events, index=events.index + first))
                losses.add(lost)
                if files is not None and begins:
                    files.append((label, first))
                first += rows
                read.add(label)
        for reader in readers:
            # A table in memory with columns and no rows is how one writes that nothing was seen.
            if reader.label not in read and (
                hasattr(reader.members[0], "tree") or not reader.columns
            ):
                warn(f"{reader.label} holds no events", DataWarning)
        losses.report(self.analysis)
        return {region.name: Selected.join(found.pop(region.name), region) for region in regions}

    def by_files(self, process: str, points: Iterable[Point]) -> list[list[Point]]:
        """Split points into lists that read the same files."""
        lists: dict[Point, list[Point]] = {}
        for point in points:
            lists.setdefault(self.analysis.file_point(process, point), []).append(point)
        return list(lists.values())

    def scale(self, sample: ResolvedSample) -> float:
        """Return cross section times luminosity over the sum of weights, or 1."""
        self._normalise([sample], THREADS)
        return self._scales[sample.nominal or sample][0]

    def is_skimmed(self, sample: ResolvedSample) -> bool:
        """Tell whether its files record a larger sum of weights than their events have."""
        self.scale(sample)
        return self._scales[sample.nominal or sample][1] is not None

    def _normalise(self, samples: Iterable[ResolvedSample], workers: Workers) -> None:
        nominal = (sample.nominal or sample for sample in samples)
        calls = {s: partial(normalisation, self.analysis, s, self.readers(s)) for s in nominal}
        _complete(self._scales, calls, workers)

    def _chunks(
        self, sample: ResolvedSample, reader: Reader, columns: Sequence[str], part: Part
    ) -> Iterator[Batch]:
        return reader.chunks(columns, self.chunk_size, part)

    def _preselect(self, frame: Frame, sample: ResolvedSample, points: Sequence[Point]) -> Frame:
        """Drop the events that fail a cut which no shift moves, to save shifting them."""
        shifts = [self.analysis.shifts.get(name, {}) for point in points for name, _ in point]
        if not all(isinstance(shift, dict) for shift in shifts):
            return frame
        moved, keep = {column for shift in shifts for column in shift}, np.ones(len(frame), bool)
        for cut in sample.select.cuts():
            if cut.inputs.isdisjoint(moved):
                keep &= frame.numbers(cut, "the selection") != 0
        return frame if keep.all() else frame.take(np.flatnonzero(keep))


def _complete(known: dict[Any, Any], calls: dict[Any, partial[Any]], workers: Workers) -> None:
    """Add the result of each call whose key is not yet known."""
    new = {key: call for key, call in calls.items() if key not in known}
    known.update(zip(new, workers.map(operator.call, list(new.values())), strict=True))
