"""A stream that lists what is wrong with each file, and goes on with the sound ones."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.analysis.samples import ResolvedSample
from zgollum.errors import InputError
from zgollum.events.frame import Frame
from zgollum.events.normalisation import summed_table
from zgollum.events.readers import Batch, Part, Reader, open_sources
from zgollum.events.readers.sources import expand
from zgollum.events.stream import EventStream
from zgollum.events.tables import as_seen
from zgollum.language.expression import Node
from zgollum.language.fields import IN_MEMORY

# Enough to show what an expression is; the values of all events are checked later.
_PROBED_ROWS = 1000
_HINT = " Other files have it; a trigger that these lack can go under defaults."


class SurveyStream(EventStream):
    """After `survey`, it reads only the sound files. A sample that lacks some is `damaged`."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.errors: list[str] = []
        self.empty: list[str] = []
        self.damaged: set[ResolvedSample] = set()
        self.data = analysis.observed()
        self._sound: dict[ResolvedSample, list[Reader]] = {}

    def survey(self) -> None:
        analysis, regions = self.analysis, list(self.analysis.regions.values())
        for process in analysis.processes:
            for points in self.by_files(process, analysis.points(process)):
                for sample in analysis.samples(process, points[0]):
                    self._survey(sample, self.columns(sample, regions, points))
        for sample in self.data:
            self._survey(sample, self.columns(sample, analysis.event_regions, []))

    def readers(self, sample: ResolvedSample) -> list[Reader]:
        return self._sound[sample]

    def scale(self, sample: ResolvedSample) -> float:
        if not self.damaged.isdisjoint([sample, sample.nominal]):
            return 1.0
        with self._noting(sample):
            return super().scale(sample)
        return 1.0

    def _chunks(
        self, sample: ResolvedSample, reader: Reader, columns: Sequence[str], part: Part
    ) -> Iterator[Batch]:
        with self._noting(sample):
            yield from super()._chunks(sample, reader, columns, part)

    @contextlib.contextmanager
    def _noting(self, sample: ResolvedSample) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._note(sample, str(error))

    def _note(self, sample: ResolvedSample, message: str) -> None:
        self.damaged.add(sample)
        self.errors.append(message.removeprefix(f"{sample.key}: "))
        # A sample's key says which entry to mend where the message names no file of it.
        if not any(isinstance(f, str) and f in message for f in sample.files):
            self.errors[-1] = f"{sample.key}: {self.errors[-1]}"

    def _survey(self, sample: ResolvedSample, columns: list[str]) -> None:
        readers: list[Reader] = []
        with self._noting(sample):
            readers = super().readers(sample)
        if not readers and not sample.friends and not sample.nominal:
            defaults = self.analysis.spec.defaults
            readers = [as_seen(reader, sample, defaults) for reader in self._open_each(sample)]
        self._sound[sample] = []
        for reader in readers:
            known = len(self.errors)
            with self._noting(sample):
                self._probe(sample, reader, columns)
                if isinstance(sample.sum_of_weights, Node) and not sample.nominal:
                    summed = sample.sum_of_weights.leaves()
                    for fault in summed_table(reader, summed).faults(summed):
                        self._note(sample, fault)
            if len(self.errors) == known:
                self._sound[sample].append(reader)
        filled = list(filter(self._has_rows, readers)) if sample in self.damaged else []
        partly = {name for name in columns if len({reader.has(name) for reader in filled}) > 1}
        for place, error in enumerate(self.errors):
            if any(f"no column {name!r}" in error for name in partly) and _HINT not in error:
                self.errors[place] += _HINT

    @staticmethod
    def _has_rows(reader: Reader) -> bool:
        with contextlib.suppress(InputError):
            return not reader.empty
        return False

    def _open_each(self, sample: ResolvedSample) -> list[Reader]:
        readers = []
        for item in sample.files:
            with self._noting(sample):
                if not isinstance(item, str):
                    readers += open_sources([item], tree=sample.tree)
                for path in expand(item) if isinstance(item, str) and item != IN_MEMORY else ():
                    with self._noting(sample):
                        readers += open_sources(str(path), tree=sample.tree)
        return readers

    def _probe(self, sample: ResolvedSample, reader: Reader, columns: list[str]) -> None:
        """Look for every missing column, and try each expression that has its columns."""
        for fault in reader.faults(columns):
            self._note(sample, fault)
        present = [name for name in columns if reader.has(name)]
        _, size, arrays = next(reader.chunks(present, _PROBED_ROWS), Batch(0, 0, {}))
        if not size:
            if reader.path or reader.columns or sample in self.data:
                self.empty.append(reader.label)
            return
        frame = Frame(arrays, np.arange(size, dtype=np.uint64), reader.label)

        def passing(events: Frame, node: Node, what: str) -> Frame:
            # A correction, for one, need only have values for the events that reach it.
            if node.inputs <= arrays.keys():
                with self._noting(sample):
                    return events.take(np.flatnonzero(events.passes(node, what)))
            return events.take(np.arange(0))

        selected = passing(frame, sample.select, "the selection")
        passing(selected, sample.weight, "the weight")
        for region in self.analysis.with_classifiers(self.analysis.regions.values()):
            inside = passing(selected, region.select, f"the selection of {region.name}")
            for name, node in region.features.items():
                passing(inside, node, f"feature {name!r}")
            if region.observable:
                passing(inside, region.observable, f"the observable of {region.name}")
