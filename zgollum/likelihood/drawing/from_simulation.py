"""Really varied simulation as data: the test of a model that its own Asimov data cannot be."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from zgollum._util.names import require_name
from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum.analysis.groups import Point
from zgollum.analysis.resolved import Analysis, AnalysisLike, ResolvedRegion
from zgollum.errors import AnalysisError, InputError
from zgollum.events.readers import Part
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.likelihood.dataset import Dataset, Events, observe
from zgollum.likelihood.kernel.rows import Rows
from zgollum.likelihood.parameters import ParameterMap
from zgollum.likelihood.prediction import Prediction


class Simulation:
    """The samples and parameters of an analysis, seen through a model's regions.

    The analysis may name other files than the model's did, and nuisances that the model lacks.
    """

    def __init__(self, prediction: Prediction, source: AnalysisLike) -> None:
        self.prediction, own = prediction, prediction.analysis
        given = Analysis.read(source)
        if given.processes != own.processes or _regions(given) != _regions(own):
            raise AnalysisError(
                "the simulation's analysis must have the processes, regions and features of the "
                "model; only its samples and parameters may differ"
            )
        # The model's seed and folds say which events each network has seen.
        spec = given.spec.model_copy(update={"training": own.spec.training})
        self.analysis = Analysis(spec, stored=given.stored)
        self.stream = EventStream(self.analysis, prediction.surrogate.classifiers)
        self.parameters = ParameterMap(self.analysis)
        self.regions = list(self.analysis.regions.values())

    def point(self, process: str, values: Mapping[str, float]) -> Point:
        """Return the shape nuisances that vary a process, if its samples exist at these values."""
        parameters, point = self.analysis.spec.parameters, []
        for name in values:
            require_name("parameter", name, parameters)
        for name, parameter in parameters.items():
            value, known = float(values.get(name, 0)), parameter.weights or parameter.files
            if parameter.kind == "shape" and value and self.analysis.acts_on(name, process):
                if known and value not in known:
                    listed = ", ".join(f"{key:g}" for key in sorted([0, *known]))
                    raise InputError(f"{name} is simulated at {listed} only, not at {value:g}")
                point.append((name, value))
        if len(discrete := [name for name, _ in point if name not in self.analysis.shifts]) > 1:
            raise InputError(f"no sample of {process} varies {' and '.join(discrete)} together")
        return tuple(point)

    def rates(self, values: Mapping[str, float]) -> np.ndarray:
        variables = self.parameters.variables(self.parameters.point(values))[0]
        return variables[: len(self.analysis.processes)]

    def auxiliary(self, values: Mapping[str, float]) -> np.ndarray:
        """Return the model's auxiliary measurements, at their true values."""
        own = self.prediction.parameters
        return np.array([values.get(own.names[i], 0.0) for i in own.constrained], float)

    def selected(
        self, process: str, point: Point, part: Part = (0, 1), rate: float = 1.0
    ) -> Iterator[dict[str, Selected]]:
        """Yield a process's events by region, a chunk at a time."""
        for chunk in self.stream.simulation(process, self.regions, [point], part=part):
            found = chunk.select(self.regions, point)
            yield {
                name: replace(events, weight=events.weight * rate) for name, events in found.items()
            }

    def asimov(self, values: Mapping[str, float], significance: float | None = None) -> Dataset:
        """Return all events as weighted data, each judged by networks that have not seen it."""
        rates = dict(zip(self.analysis.processes, self.rates(values), strict=True))
        points = {process: self.point(process, values) for process in rates}

        def evaluate(task: tuple[str, Part]) -> list[Dataset]:
            process, part = task
            return [
                _without_features(observe(self.prediction, found, significance, self._folds(found)))
                for found in self.selected(process, points[process], part, rates[process])
            ]

        tasks = [(process, part) for process in rates for part in self.stream.parts(process)]
        with single_threaded_blas():
            pieces = [piece for part in THREADS.map(evaluate, tasks) for piece in part]
        counts = {
            name: np.sum([p.counts[name] for p in pieces], axis=0) for name in pieces[0].counts
        }
        events = {name: _joined([p.events[name].rows for p in pieces]) for name in pieces[0].events}
        dataset = Dataset(events, counts, self.auxiliary(values), significance)
        dataset.refuse_unexpected(self.prediction)
        return dataset

    def _folds(self, found: Mapping[str, Selected]) -> dict[str, np.ndarray]:
        return {name: self.stream.fold(events.ids) for name, events in found.items()}


def _regions(analysis: Analysis) -> list[object]:
    def content(region: ResolvedRegion) -> object:
        return region.name, region.kind, region.edges, [node.digest for node in region.nodes]

    return list(map(content, analysis.with_classifiers(analysis.regions.values())))


def _without_features(dataset: Dataset) -> Dataset:
    return replace(dataset, events={n: Events(e.rows) for n, e in dataset.events.items()})


def _joined(parts: list[Rows]) -> Events:
    outputs = np.concatenate([rows.outputs for rows in parts], axis=1)
    return Events(Rows(parts[0].layout, outputs, np.concatenate([rows.count for rows in parts])))
