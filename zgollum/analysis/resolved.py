"""A whole analysis, with every name checked and every expression in terms of columns."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from zgollum._util.files import PathLike
from zgollum._util.names import suggest
from zgollum.analysis.effects import effects_on, refuse_shared_files, shape_groups
from zgollum.analysis.histograms import (
    ReadyMade,
    ready_made,
    with_histogram_nuisances,
    with_histograms,
)
from zgollum.analysis.parameters import written_out
from zgollum.analysis.samples import (
    ResolvedSample,
    combine,
    in_same_files,
    resolve_samples,
    with_other_weights,
)
from zgollum.analysis.shorthand import spelled_out
from zgollum.analysis.sources import Source
from zgollum.analysis.spec import Classifier, Region, Spec
from zgollum.analysis.spectra import parts_of, split_spec
from zgollum.analysis.variations import SameFiles, scale_of
from zgollum.effects.formula import Formula
from zgollum.effects.learned import Learned
from zgollum.effects.terms import Point, ShapeGroup, Variable, describe_point
from zgollum.errors import AnalysisError, DataError
from zgollum.language.attachments import attached
from zgollum.language.definitions import Definitions
from zgollum.language.expression import Node, constant
from zgollum.language.fields import describe
from zgollum.language.yaml_file import read_yaml


@dataclass(frozen=True, eq=False)
class ResolvedRegion:
    """A region, or the domain of a classifier that regions cut on."""

    name: str
    kind: str
    select: Node
    features: dict[str, Node]
    observable: Node | None = None
    edges: tuple[float, ...] = ()
    overflow: bool = False
    classifiers: tuple[str, ...] = ()
    # A region that has these holds no events.
    histograms: ReadyMade | None = None

    @property
    def size(self) -> int:
        return max(len(self.edges) - 1, 1)

    @property
    def nodes(self) -> list[Node]:
        return [self.select, *self.features.values(), *filter(None, [self.observable])]


class Analysis:
    """A validated analysis. One that is `stored` came from a model, and may run no code.

    `given` is what the analyst declared. `spec` has the processes and parameters of the likelihood,
    in which a spectrum has become its bins. A `Point` holds distances from the nominal values.
    """

    def __init__(self, spec: Spec, *, stored: bool = False) -> None:
        self.given, self.stored = written_out(spec), stored
        self.parts = parts_of(self.given)
        self.spec = spec = split_spec(self.given, self.parts)
        self.processes = list(spec.processes)
        self.definitions = Definitions(spec.define, spec.attachments)
        self.scales = {name: scale_of(p) for name, p in spec.parameters.items()}
        refuse_shared_files(self.given)
        self.effects = {name: effects_on(self.given, name, p) for name, p in self.parts.items()}
        # By process and parameter: the effects that differ from event to event.
        self.learned = {
            process: {n: e for e in own if isinstance(e, Learned) for n in e.parameters}
            for process, own in self.effects.items()
        }
        self.formulas = {
            process: e
            for process, own in self.effects.items()
            for e in own
            if isinstance(e, Formula)
        }
        # The parameters of the learned effects, each with that on one of its processes.
        every = {name: effect for own in self.learned.values() for name, effect in own.items()}
        self.shapes = {name: every[name] for name in spec.parameters if name in every}
        self.groups = shape_groups(self.given, self.learned)
        self.classifiers = {n: self._classifier(n, c) for n, c in spec.classifiers.items()}
        self.regions = {name: self._region(name, region) for name, region in spec.regions.items()}
        self.shifts = {n: self._shift(n, p.shift) for n, p in spec.parameters.items() if p.shift}
        self._samples = self._all_samples()

    @classmethod
    def read(cls, source: AnalysisLike, *, stored: bool = False) -> Analysis:
        """Build an analysis from a file, or from the same content as a dict."""
        if isinstance(source, Analysis):
            return source
        if isinstance(source, str | os.PathLike):
            label, folder, content = str(source), Path(source).absolute().parent, read_yaml(source)
        elif isinstance(source, Mapping):
            label, folder, content = "the analysis", Path.cwd(), dict(source)
        else:
            raise AnalysisError(f"an analysis is a path or a dict, not a {type(source).__name__}")
        try:
            return cls(_with_attachments(content, None if stored else folder), stored=stored)
        except ValidationError as error:
            raise AnalysisError(f"{label}: {describe(error)}") from None
        except AnalysisError as error:
            raise AnalysisError(f"{label}: {error}") from None

    def to_json(self) -> dict[str, Any]:
        return self.given.model_dump(mode="json", exclude_unset=True)

    @property
    def pois(self) -> list[str]:
        return [name for name, p in self.spec.parameters.items() if p.kind == "poi"]

    @cached_property
    def signals(self) -> list[str]:
        """The processes that depend on a POI; of those with a rate, the ones that need one."""
        pois = self.pois
        named = [p for p, formula in self.formulas.items() if {*pois} & {*formula.parameters}]
        rates = [p for p in named if self.formulas[p].vanishes_without(pois)] or named
        return [p for p in self.processes if p in rates or any(self.acts_on(n, p) for n in pois)]

    @cached_property
    def nonlinear(self) -> list[str]:
        """The unconstrained parameters that do more than multiply processes."""
        named = {name for formula in self.formulas.values() for name in formula.parameters}
        return [
            name
            for name, own in self.spec.parameters.items()
            if not own.constrained and (name in named or name in self.shapes)
        ]

    @cached_property
    def coefficients(self) -> list[str]:
        """The parameters whose effect has its form at any value, as in an EFT."""
        return [name for name, effect in self.shapes.items() if effect.exact]

    @property
    def measures_strengths(self) -> bool:
        """Whether its POIs are plain signal strengths, which the signals' fraction tells."""
        spectra = any(part.spectrum for part in self.parts.values())
        return not spectra and set(self.pois).isdisjoint(self.nonlinear)

    def values(self, point: Point) -> Point:
        """Return a point in the units of its parameters."""
        return tuple((name, self.scales[name].value(distance)) for name, distance in point)

    def describe(self, point: Point) -> str:
        return describe_point(self.values(point))

    @cached_property
    def variables(self) -> list[Variable]:
        """What the final terms of all groups are made of, with the even parts last."""
        groups = ((self.effect_of(p, g), g) for p, own in self.groups.items() for g in own)
        used = {v for effect, group in groups for term in effect.final_terms(group) for v in term}
        place = {name: position for position, name in enumerate(self.shapes)}
        return sorted(used, key=lambda v: (v.part, place[v.parameter], v))

    @property
    def uncertain(self) -> list[bool]:
        """For each process, whether the noise of its simulation counts."""
        return [process.simulation_uncertainty for process in self.spec.processes.values()]

    def acts_on(self, parameter: str, process: str) -> bool:
        """Tell whether it does, other than in a formula."""
        own = (effect for effect in self.effects[process] if not isinstance(effect, Formula))
        return any(parameter in effect.parameters for effect in own)

    def acts_in(self, parameter: str, region: str) -> bool:
        return region in (self.spec.parameters[parameter].regions or [region])

    def varies(self, parameter: str, process: str) -> bool:
        """Tell whether it changes a process's events, and not just its rate."""
        return parameter in self.learned[process]

    def effect_of(self, process: str, group: ShapeGroup) -> Learned:
        """Return the effect of a group's first parameter, which any others are like."""
        return self.learned[process][group.parameters[0]]

    def summed_group(self, process: str) -> ShapeGroup | None:
        """Return the group whose terms add to a process's weight, if it has one."""
        return next((group for group in self.groups[process] if group.summed), None)

    def groups_in(self, region: str, process: str) -> list[ShapeGroup]:
        return [g for g in self.groups[process] if self.acts_in(g.parameters[0], region)]

    def points(self, process: str) -> list[Point]:
        """Return the nominal point, and then the base points of every group of a process."""
        return [(), *(point for group in self.groups[process] for point in group.points)]

    def file_point(self, process: str, point: Point) -> Point:
        """Return the part of a point that decides which files are read."""
        return tuple(pair for pair in point if self.learned[process][pair[0]].variation.files)

    def file_points(self, process: str) -> list[Point]:
        """Return the nominal point, and each other at which a process has files of its own."""
        return list(dict.fromkeys(self.file_point(process, at) for at in self.points(process)))

    def moves_events(self, point: Point) -> bool:
        return any(name in self.shifts for name, _ in point)

    def samples(self, process: str, point: Point = ()) -> list[ResolvedSample]:
        return self._samples[process, self.file_point(process, point)]

    @property
    def every_sample(self) -> list[ResolvedSample]:
        return [sample for samples in self._samples.values() for sample in samples]

    @property
    def names_data(self) -> bool:
        """Whether it names observed events, or needs none beside its histograms."""
        return bool(self.spec.data.files or self.spec.data.samples) or not self.event_regions

    @property
    def event_regions(self) -> list[ResolvedRegion]:
        """The regions in which observed events count."""
        return [r for r in self.regions.values() if not r.histograms and r.name not in self.unread]

    @property
    def unread(self) -> dict[str, str]:
        """The regions whose observed events are left out, each with the reason."""
        return {name: "is blind" for name, region in self.spec.regions.items() if region.blind}

    def require_observable(self) -> None:
        if len(self.unread) == len(self.regions):
            raise DataError(
                "every region is blind, so no observed event may be read; use Asimov data"
            )

    def observed(
        self, events: Any = None, *, weight: str | None = None, tree: str | None = None
    ) -> list[ResolvedSample]:
        """Return the observed data: `events`, or else the files that the analysis names."""
        data = self.spec.data

        def resolved(files: Any, own: Source, key: str) -> ResolvedSample:
            friends = [f for f in (*data.friends, *own.friends) if events is None or not f.files]
            return ResolvedSample(
                key=key,
                files=files,
                tree=tree or own.tree or data.tree,
                select=combine("and", self.definitions, self.spec.select, data.select, own.select),
                weight=combine("*", self.definitions, weight),
                friends=friends,
            )

        if events is not None or data.files:
            return [resolved(data.files if events is None else events, Source(), "data")]
        return [resolved(own.files, own, f"data.samples.{k}") for k, own in enumerate(data.samples)]

    def with_classifiers(self, regions: Iterable[ResolvedRegion]) -> list[ResolvedRegion]:
        """Return the regions, and the classifiers that they cut on."""
        listed = list(regions)
        used = dict.fromkeys(name for region in listed for name in region.classifiers)
        return listed + [self.classifiers[name] for name in used]

    def before_classifiers(self, region: ResolvedRegion) -> ResolvedRegion:
        """Return the events that a region's classifiers see, for use until those are trained."""
        domains = [self.classifiers[name] for name in region.classifiers]
        select = reduce(lambda a, b: Node("and", a, b), (domain.select for domain in domains))
        features = {name: node for d in domains for name, node in d.features.items()}
        return ResolvedRegion(region.name, "counting", select, features)

    def _features(self, key: str, own: list[str] | None) -> dict[str, Node]:
        names = own or self.spec.features
        if not names:
            raise AnalysisError(f"{key}: it needs features; list them under the key features")
        return {name: self.definitions.resolve(name) for name in names}

    def _classifier(self, name: str, classifier: Classifier) -> ResolvedRegion:
        select = combine("and", self.definitions, classifier.select)
        features = self._features(f"classifiers.{name}", classifier.features)
        return ResolvedRegion(name, "classifier", select, features)

    def _region(self, name: str, region: Region) -> ResolvedRegion:
        key = f"regions.{name}"
        if given := ready_made(self.given, name):
            edges = tuple(region.edges)
            return ResolvedRegion(
                name, "binned", constant(False), {}, edges=edges, histograms=given
            )
        outputs = {
            f"{classifier}.{process}": Node("output", value=f"{classifier}.{process}")
            for classifier in self.classifiers
            for process in self.processes
        }
        select, observable = (
            self.definitions.resolve(text, special=outputs) if text else None
            for text in (region.select, region.observable)
        )
        nodes = [node for node in (select, observable) if node]
        for column in (column for node in nodes for column in node.leaves()):
            if "." in column and column.partition(".")[0] in self.classifiers:
                raise AnalysisError(
                    f"{key}: {column!r} is not an output that select or observable names "
                    f"directly. {suggest(column, outputs)}"
                )
        used = (output.partition(".")[0] for node in nodes for output in node.leaves("output"))
        return ResolvedRegion(
            name=name,
            kind=region.kind,
            select=select or constant(True),
            features=self._features(key, region.features) if region.kind == "unbinned" else {},
            observable=observable,
            edges=tuple(region.edges),
            overflow=region.overflow,
            classifiers=tuple(dict.fromkeys(used)),
        )

    def _shift(self, name: str, shift: Any) -> Any:
        if not isinstance(shift, dict):
            return shift
        key, special = f"parameters.{name}.shift", {name: Node("nuisance")}
        if name in shift or name in self.definitions:
            raise AnalysisError(
                f"{key}: {name!r} names both the nuisance and a column; rename the nuisance"
            )
        nodes = {}
        for column, text in shift.items():
            if column in self.definitions and column not in self.definitions.replaced:
                raise shift_of_definition(name, column)
            nodes[column] = self.definitions.resolve(text, special=special, stored=True)
            if not nodes[column].leaves("nuisance"):
                raise AnalysisError(f"{key}.{column}: the expression does not use {name}")
        return nodes

    def _all_samples(self) -> dict[tuple[str, Point], list[ResolvedSample]]:
        samples: dict[tuple[str, Point], list[ResolvedSample]] = {}
        for process, part in self.parts.items():
            name, learned = (
                part.declared,
                [e for e in self.effects[process] if isinstance(e, Learned)],
            )
            forms: dict[Point, Any] = {(): (self.spec.processes[process], f"processes.{name}")}
            for effect in learned:
                key = f"parameters.{effect.name}.{effect.variation.key}"
                for distance, other in effect.variation.files.items():
                    forms[((effect.name, distance),)] = (
                        other,
                        f"{key}.{effect.scale.value(distance):g}",
                    )
            for point, (form, key) in forms.items():
                if isinstance(form, SameFiles):
                    samples[process, point] = in_same_files(samples[process, ()], form, name, key)
                    continue
                found = resolve_samples(self.spec, self.definitions, form, key, part.select)
                samples[process, point] = with_other_weights(found, self.definitions, learned, name)
        return samples


def _with_attachments(content: Mapping[str, Any], folder: Path | None) -> Spec:
    spec = Spec.model_validate(spelled_out(content, folder), context={"folder": folder})
    spec = with_histograms(written_out(with_histogram_nuisances(spec)), folder)
    declared = spec.model_dump(exclude_unset=True, exclude={"attachments"}, warnings=False)
    found = attached(declared, spec.attachments, folder)
    return spec.model_copy(update={"attachments": found}) if found else spec


def shift_of_definition(nuisance: str, column: str) -> AnalysisError:
    return AnalysisError(
        f"parameters.{nuisance}.shift: {column!r} comes from define, which hides any stored column "
        "of that name; shift the columns it is made of"
    )


AnalysisLike = PathLike | Mapping[str, Any] | Analysis
