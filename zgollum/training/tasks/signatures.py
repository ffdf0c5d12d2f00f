"""Hashes of what each piece of a model is made from. A piece is reused while its hash holds."""

from collections.abc import Mapping

import numpy as np

from zgollum._util.hashing import digest
from zgollum._util.parallel import Cluster
from zgollum.analysis.resolved import ResolvedRegion
from zgollum.analysis.samples import ResolvedSample
from zgollum.analysis.settings import NetworkSettings
from zgollum.effects.terms import Point, ShapeGroup
from zgollum.errors import DataError
from zgollum.events.frame import Frame
from zgollum.events.normalisation import summed_table
from zgollum.events.shifts import shift_signature
from zgollum.events.stream import EventStream
from zgollum.language.expression import Node
from zgollum.simulation.histogram import Count

_PROBE = 50_000


def rounded(ratio: float) -> float:
    """Return a ratio without the last digits, which change when both its parts are scaled."""
    return float(f"{ratio:.10g}")


def network_key(settings: NetworkSettings) -> dict[str, object]:
    """Describe settings. One that is left open has its first default, so that old networks stay."""
    key = settings.model_dump()
    for name, first in {"layers": [64, 64, 64], "learning_rate": 3e-3}.items():
        key[name] = first if key[name] is None else [first] if key[name] == first else key[name]
    return key


class Signatures:
    """With a `cluster`, its workers read the files."""

    def __init__(
        self, stream: EventStream, cluster: Cluster | None = None, *, progress: bool = False
    ) -> None:
        self._stream, self._analysis = stream, stream.analysis
        self.classifiers: dict[str, str] = {}
        self._columns: dict[tuple[ResolvedSample, int, str], str] = {}
        self._shifts: dict[object, str] = {}
        self._readers = {sample: stream.readers(sample) for sample in self._analysis.every_sample}
        self._stamps = self._stamp()
        if cluster:
            stream.prepare_on(cluster)
        self.files = stream.checksums(progress=progress)

    def process(
        self,
        name: str,
        region: ResolvedRegion,
        points: tuple[Point, ...] = ((),),
        *,
        shape_only: bool = False,
    ) -> str:
        """Return the hash of a process's events in a region, at these points.

        With `shape_only`, it stays when the luminosity or all its cross sections are scaled.
        """
        analysis, training = self._analysis, self._analysis.spec.training
        expected = [sample.expected for point in points for sample in analysis.samples(name, point)]
        unit = expected[0] if shape_only and all(expected) else None
        return digest(
            name,
            self.region(region),
            [training.seed, training.folds, analysis.spec.drop_invalid],
            [self._at(name, region, point, unit) for point in points],
        )

    def group(
        self, process: str, region: ResolvedRegion, group: ShapeGroup, *, shape_only: bool = False
    ) -> str:
        points = (), *group.points
        terms = [list(map(str, term)) for term in group.terms]
        return digest(terms, self.process(process, region, points, shape_only=shape_only))

    def everything(self, region: ResolvedRegion) -> str:
        """Return the hash of all events in a region, nominal and varied."""
        groups = self._analysis.groups
        return digest(
            [
                [self.process(p, region), [self.group(p, region, g) for g in groups[p]]]
                for p in self._analysis.processes
            ]
        )

    def whole_region(self, region: ResolvedRegion, counts: Mapping[str, Count]) -> str:
        """Return the hash of all that a trained region is made from."""
        analysis, effects = self._analysis, list[object]()
        for process, count in counts.items():
            known, groups = count.histogram.variations, count.histogram.groups
            effects += [[g.name, *analysis.effect_of(process, g).conventions] for g in groups]
            # Rounded, since the order of a sum, and so its last digits, depend on the chunks.
            effects.append(known and np.round([known.noise > 0, known.factor, known.whole], 6))
        if not analysis.measures_strengths or analysis.nonlinear:
            effects.append([analysis.pois, analysis.nonlinear, list(analysis.formulas)])
        return digest(
            self.everything(region), analysis.spec.training.model_dump(), analysis.signals, effects
        )

    def region(self, region: ResolvedRegion) -> str:
        classifiers = [self.classifiers[name] for name in region.classifiers]
        nodes = [node.digest for node in region.nodes]
        if given := region.histograms:
            nodes.append(digest(given.nominal, given.varied))
        return digest(region.name, region.kind, nodes, region.edges, region.overflow, classifiers)

    def refuse_changed_files(self) -> None:
        for label, stamp in self._stamp().items():
            if stamp != self._stamps[label]:
                raise DataError(f"{label} changed while it was being read; train again")

    def _stamp(self) -> dict[str, tuple[int, object]]:
        every = (member for own in self._readers.values() for r in own for member in r.members)
        states = {reader.label: reader.path.stat() for reader in every if reader.path}
        return {label: (state.st_size, state.st_mtime_ns) for label, state in states.items()}

    def _at(
        self, process: str, region: ResolvedRegion, point: Point, unit: float | None
    ) -> list[object]:
        parts: list[object] = [point]
        for sample in self._analysis.samples(process, point):
            total, expected = sample.sum_of_weights, sample.expected
            expected = rounded(expected / unit) if expected and unit else expected
            if expected is None and self._stream.scale(sample) != 1:
                expected = self._stream.scale(sample)
            nodes = [sample.select, sample.weight, *(sample.other_weights.get(p) for p in point)]
            if sample.joint_weights and (own := sample.joint_weights.at(point)):
                nodes.append(own)
            columns = self._stream.columns(sample, [region], [point])
            columns += total.leaves() if isinstance(total, Node) else []
            if sample.expected and (sample.nominal or self._stream.is_skimmed(sample)):
                total = rounded(sample.expected / self._stream.scale(sample))
            parts += [
                [getattr(node, "digest", node) for node in (*nodes, total)],
                [sample.tree, sample.vary, expected],
                self._content(sample, columns),
                [self._shift(sample, columns, *pair) for pair in point],
            ]
        # Only where there are any, so that other hashes stay what stored models have.
        repeats = self._stream.repeats(self._analysis.samples(process, point)[0])
        return [*parts, repeats.signature] if repeats.surplus else parts

    def _shift(self, sample: ResolvedSample, columns: list[str], name: str, value: float) -> str:
        def probe() -> Frame | None:
            frame = next(self._stream.frames(sample, columns), None)
            return frame and frame.take(np.arange(min(len(frame), _PROBE)))

        key = sample, tuple(columns), name, value
        if key not in self._shifts and sample.vary and name in self._analysis.shifts:
            self._shifts[key] = shift_signature(self._analysis, name, value, probe)
        return self._shifts.get(key, "")

    def _content(self, sample: ResolvedSample, columns: list[str]) -> list[object]:
        hashes: list[object] = []
        for position, reader in enumerate(self._readers[sample]):
            hashes += [self.files[own.label] for own in reader.members if own.path]
            hashes += reader.added(columns)
            if all(own.path for own in reader.members):
                continue
            # A table in memory is hashed by column, so that adding one changes no hash.
            for column in columns:
                if (sample, position, column) not in self._columns:
                    found = summed_table(reader, [column]).fingerprint([column])
                    self._columns[sample, position, column] = found
                hashes.append(self._columns[sample, position, column])
        return hashes
