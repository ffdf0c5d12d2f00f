"""Really varied simulation as data: the test of a model that its own Asimov data cannot be."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum.analysis.groups import Point
from zgollum.analysis.resolved import Analysis, AnalysisLike, ResolvedRegion
from zgollum.errors import AnalysisError, InputError
from zgollum.events.readers import Part
from zgollum.events.repeats import mentions_repeats
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.likelihood.kernel.rows import Rows
from zgollum.likelihood.modifiers.variables import Variables
from zgollum.likelihood.observed import observe
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm


class Simulation:
    """The samples and parameters of an analysis, seen through a model's regions.

    The analysis may name other files than the model's did, and nuisances that the model lacks.
    """

    def __init__(
        self, prediction: Prediction, source: AnalysisLike, *, trained_on: bool = False
    ) -> None:
        self.prediction, own = prediction, prediction.analysis
        # Whether these are the events that the model has learned from.
        self.trained_on = trained_on
        given = Analysis.read(source)
        if given.processes != own.processes or _regions(given) != _regions(own):
            raise AnalysisError(
                "the simulation's analysis must have the processes, regions and features of the "
                "model; only its samples and parameters may differ"
            )
        # The model's seed and folds say which events each network has seen.
        spec = given.spec.model_copy(update={"training": own.spec.training})
        self.analysis = Analysis(spec, stored=given.stored)
        # Only a model that was trained with copies in one fold may see them there again.
        repeats = mentions_repeats(prediction.surrogate.provenance.notes)
        self.stream = EventStream(self.analysis, prediction.surrogate.classifiers, repeats=repeats)
        self.declared = prediction.renamed(spec.parameters)
        self.parameters, self._variables = (
            Parameters.declared(self.declared),
            Variables(self.analysis),
        )
        self.regions = list(self.analysis.regions.values())

    def point(self, process: str, values: Mapping[str, float]) -> Point:
        """Return the shape nuisances that vary a process, if its samples exist at these values."""
        point, rename = [], self.prediction.rename
        for name, parameter in self.analysis.spec.parameters.items():
            value, known = (
                float(values.get(rename.get(name, name), 0)),
                parameter.weights or parameter.files,
            )
            if parameter.kind == "shape" and value and self.analysis.acts_on(name, process):
                if known and value not in known:
                    listed = ", ".join(f"{key:g}" for key in sorted([0, *known]))
                    raise InputError(f"{name} is simulated at {listed} only, not at {value:g}")
                point.append((name, value))
        if len(discrete := [name for name, _ in point if name not in self.analysis.shifts]) > 1:
            raise InputError(f"no sample of {process} varies {' and '.join(discrete)} together")
        return tuple(point)

    def rates(self, values: Mapping[str, float]) -> np.ndarray:
        theta = self.parameters.point({n: v for n, v in values.items() if n in self.declared})
        return self._variables(theta)[: len(self.analysis.processes)]

    def selected(
        self, process: str, point: Point, part: Part = (0, 1), rate: float = 1.0
    ) -> Iterator[dict[str, Selected]]:
        """Yield a process's events by region, a chunk at a time."""
        for chunk in self.stream.simulation(process, self.regions, [point], part=part):
            found = chunk.select(self.regions, point)
            yield {
                name: replace(events, weight=events.weight * rate) for name, events in found.items()
            }

    def asimov(
        self, values: Mapping[str, float], significance: float | None = None
    ) -> list[RegionTerm]:
        """Return all events as weighted data, each judged by networks that have not seen it."""
        rates = dict(zip(self.analysis.processes, self.rates(values), strict=True))
        points = {process: self.point(process, values) for process in rates}

        def evaluate(task: tuple[str, Part]) -> list[list[RegionTerm]]:
            process, part = task
            return [
                [
                    _without_features(t)
                    for t in observe(self.prediction, found, significance, self._folds(found))
                ]
                for found in self.selected(process, points[process], part, rates[process])
            ]

        tasks = [(process, part) for process in rates for part in self.stream.parts(process)]
        with single_threaded_blas():
            chunks = [chunk for part in THREADS.map(evaluate, tasks) for chunk in part]
        return [_joined(pieces) for pieces in zip(*chunks, strict=True)]

    def _folds(self, found: Mapping[str, Selected]) -> dict[str, np.ndarray]:
        return {name: self.stream.fold(events.ids) for name, events in found.items()}


def _regions(analysis: Analysis) -> list[object]:
    def content(region: ResolvedRegion) -> object:
        return region.name, region.kind, region.edges, [node.digest for node in region.nodes]

    return list(map(content, analysis.with_classifiers(analysis.regions.values())))


def _without_features(term: RegionTerm) -> RegionTerm:
    return replace(term, features=None) if isinstance(term, UnbinnedTerm) else term


def _joined(pieces: Sequence[Any]) -> RegionTerm:
    first = replace(pieces[0], origin="asimov")
    if isinstance(first, BinnedTerm):
        return replace(first, count=np.sum([piece.count for piece in pieces], axis=0))
    outputs = np.concatenate([piece.rows.outputs for piece in pieces], axis=1)
    count = np.concatenate([piece.rows.count for piece in pieces])
    return replace(first, rows=Rows(first.rows.layout, outputs, count))
