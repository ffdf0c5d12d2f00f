"""Really varied simulation as data: the test of a model that its own Asimov data cannot be."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum.analysis.resolved import Analysis, AnalysisLike, ResolvedRegion
from zgollum.effects.terms import Point
from zgollum.errors import AnalysisError, InputError
from zgollum.events.readers import Part
from zgollum.events.repeats import mentions_repeats
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.kernel.rows import Rows
from zgollum.likelihood.observed import observe
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.likelihood.variables import Variables
from zgollum.training.vectors import with_vectors_written_out


class Truth(NamedTuple):
    """Regions, with the point and the rate that a process has in them."""

    regions: list[ResolvedRegion]
    point: Point
    rate: float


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
        spec = with_vectors_written_out(given, own)[0].given.model_copy(
            update={"training": own.spec.training}
        )
        self.analysis = Analysis(spec, stored=given.stored)
        # Only a model that was trained with copies in one fold may see them there again.
        repeats = mentions_repeats(prediction.surrogate.provenance.notes)
        self.stream = EventStream(self.analysis, prediction.surrogate.classifiers, repeats=repeats)
        self.declared = prediction.renamed(self.analysis.spec.parameters)
        self.parameters = Parameters.declared(self.declared)
        self._variables = {name: Variables(self.analysis, name) for name in self.analysis.regions}
        self.regions = list(self.analysis.regions.values())

    def truths(self, process: str, values: Mapping[str, float]) -> list[Truth]:
        """Return what becomes of a process at some values, in each set of alike regions."""
        theta = self.parameters.point({n: v for n, v in values.items() if n in self.declared})
        found: dict[tuple[Point, float], list[ResolvedRegion]] = {}
        for region in self.regions:
            rate = self._variables[region.name](theta)[self.analysis.processes.index(process)]
            found.setdefault((self._point(process, region.name, theta), rate), []).append(region)
        return [Truth(regions, *key) for key, regions in found.items()]

    def _point(self, process: str, region: str, theta: np.ndarray) -> Point:
        """Return the shape nuisances that vary a process, if its samples exist at these values."""
        point, analysis = list[tuple[str, float]](), self.analysis
        for (name, scale), value in zip(analysis.scales.items(), theta.tolist(), strict=True):
            distance = scale.distance(value)
            if distance and analysis.varies(name, process) and analysis.acts_in(name, region):
                effect = analysis.learned[process][name]
                if effect.departure:
                    raise InputError(
                        f"{name} {effect.departure}, so no simulation is varied as it says"
                    )
                point += [(name, at) for at in effect.simulated_at(distance) if at]
        discrete = [name for name, _ in point if analysis.learned[process][name].known]
        if len(discrete) > 1:
            raise InputError(f"no sample of {process} varies {' and '.join(discrete)} together")
        return tuple(point)

    def asimov(
        self, values: Mapping[str, float], significance: float | None = None
    ) -> list[RegionTerm]:
        """Return all events as weighted data, each judged by networks that have not seen it."""

        def evaluate(task: tuple[str, Truth, Part]) -> list[RegionTerm]:
            process, (regions, point, rate), part = task
            terms: list[RegionTerm] = []
            for chunk in self.stream.simulation(process, regions, [point], part=part):
                found = chunk.select(regions, point)
                found = {name: replace(e, weight=e.weight * rate) for name, e in found.items()}
                terms += map(
                    _without_features,
                    observe(self.prediction, found, significance, self._folds(found)),
                )
            return terms

        tasks = [
            (process, truth, part)
            for process in self.analysis.processes
            for truth in self.truths(process, values)
            for part in self.stream.parts(process)
        ]
        with single_threaded_blas():
            terms = [term for part in THREADS.map(evaluate, tasks) for term in part]
        return [_joined([t for t in terms if t.region == name]) for name in self.analysis.regions]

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
    return replace(first, rows=Rows.joined([piece.rows for piece in pieces]))
