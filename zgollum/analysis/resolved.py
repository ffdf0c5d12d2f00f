"""A whole analysis, with every name checked and every expression in terms of columns."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from zgollum._util.files import PathLike
from zgollum._util.names import suggest
from zgollum.analysis.groups import ShapeGroup, is_converted, shape_groups, under
from zgollum.analysis.histograms import (
    ReadyMade,
    ready_made,
    with_histogram_nuisances,
    with_histograms,
)
from zgollum.analysis.parameters import seen_by, written_out
from zgollum.analysis.polynomial import polynomial_group
from zgollum.analysis.samples import (
    ResolvedSample,
    combine,
    in_same_files,
    other_files,
    resolve_samples,
    with_other_weights,
)
from zgollum.analysis.scales import SameFiles, in_distances, scale_of
from zgollum.analysis.shorthand import spelled_out
from zgollum.analysis.spec import Classifier, Parameter, Region, Source, Spec
from zgollum.analysis.spectra import Part, parts_of, split_spec
from zgollum.effects.terms import Point, describe_point, even_part
from zgollum.errors import AnalysisError
from zgollum.language.attachments import attached
from zgollum.language.definitions import Definitions
from zgollum.language.expression import Node, constant, parse
from zgollum.language.fields import describe
from zgollum.language.formula import value_of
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
        varied = in_distances(self.given, self.scales)
        # By process: the parameters that act on it, each with the key that varies this process.
        self.acting = {name: _acting(varied, part) for name, part in self.parts.items()}
        # The parameters that change events, which the networks learn.
        self.shapes = {n: p for n, p in varied.parameters.items() if p.changes_events}
        self.rates = {name: parse(p.rate) for name, p in spec.processes.items() if p.rate}
        self._check_rates()
        self.groups = shape_groups(varied, self.acting)
        self.polynomials = {p: own for p in self.processes if (own := self._polynomial(p))}
        for process, group in self.polynomials.items():
            self.groups[process].append(group)
        self.classifiers = {n: self._classifier(n, c) for n, c in spec.classifiers.items()}
        self.regions = {name: self._region(name, region) for name, region in spec.regions.items()}
        self.shifts = {n: self._shift(n, p.shift) for n, p in spec.parameters.items() if p.shift}
        self._samples = self._all_samples(varied)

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
        pois, zero = set(self.pois), dict.fromkeys(self.pois, 0.0)
        at = {name: p.nominal for name, p in self.spec.parameters.items()} | zero
        named = {p: node for p, node in self.rates.items() if pois & set(node.leaves("name"))}
        vanishing = [p for p, node in named.items() if abs(value_of(node, at)) < 1e-12]
        rates = vanishing or list(named)
        return [p for p in self.processes if p in rates or not pois.isdisjoint(self.acting[p])]

    @cached_property
    def nonlinear(self) -> list[str]:
        """The unconstrained parameters that do more than multiply processes."""
        named = {name for node in self.rates.values() for name in node.leaves("name")}
        return [
            name
            for name, own in self.spec.parameters.items()
            if not own.constrained and (name in named or name in self.shapes)
        ]

    @property
    def coefficients(self) -> list[str]:
        return [name for name, own in self.shapes.items() if own.kind == "coefficient"]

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
    def variables(self) -> list[str]:
        """What the terms of the likelihood are made of: `shapes`, and some even parts."""
        shapes = self.shapes
        used = {v for own in self.groups.values() for g in own for term in g.terms for v in term}
        used |= {
            even_part(n) for own in self.acting.values() for n, p in own.items() if is_converted(p)
        }
        return [*shapes, *(even_part(name) for name in shapes if even_part(name) in used)]

    @property
    def uncertain(self) -> list[bool]:
        """For each process, whether the noise of its simulation counts."""
        return [process.simulation_uncertainty for process in self.spec.processes.values()]

    def acts_on(self, parameter: str, process: str) -> bool:
        return parameter in self.acting[process]

    def acts_in(self, parameter: str, region: str) -> bool:
        return region in (self.spec.parameters[parameter].regions or [region])

    def varies(self, parameter: str, process: str) -> bool:
        """Tell whether it changes a process's events, and not just its rate."""
        return self.acts_on(parameter, process) and self.acting[process][parameter].changes_events

    def groups_in(self, region: str, process: str) -> list[ShapeGroup]:
        return [g for g in self.groups[process] if self.acts_in(g.parameters[0], region)]

    def points(self, process: str) -> list[Point]:
        """Return the nominal point, and then the base points of every group of a process."""
        return [(), *(point for group in self.groups[process] for point in group.points)]

    def file_point(self, process: str, point: Point) -> Point:
        """Return the part of a point that decides which files are read."""
        return tuple(pair for pair in point if self.acting[process][pair[0]].files)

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
        return [region for region in self.unblinded(self.regions.values()) if not region.histograms]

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

    def unblinded(self, regions: Iterable[ResolvedRegion]) -> list[ResolvedRegion]:
        return [region for region in regions if not self.spec.regions[region.name].blind]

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

    def _check_rates(self) -> None:
        nominal = {name: p.nominal for name, p in self.spec.parameters.items()}
        for process, node in self.rates.items():
            if not math.isfinite(value := value_of(node, nominal)):
                raise AnalysisError(
                    f"processes.{self.parts[process].declared}.rate: it is {value} at the nominal "
                    "point; give its parameters another nominal"
                )

    def _polynomial(self, process: str) -> ShapeGroup | None:
        if not (declared := self.spec.processes[process].polynomial):
            return None
        with under(f"processes.{self.parts[process].declared}.polynomial"):
            for name in (name for name, own in self.acting[process].items() if own.additive):
                raise AnalysisError(
                    f"the change of {name} would add to the polynomial's, and not multiply it; "
                    f"remove interpolation: histfactory from {name}"
                )
            return polynomial_group(declared, self.spec.parameters)

    def _all_samples(self, varied: Spec) -> dict[tuple[str, Point], list[ResolvedSample]]:
        samples: dict[tuple[str, Point], list[ResolvedSample]] = {}
        for process, part in self.parts.items():
            name, own, acting = part.declared, self.spec.processes[process], self.acting[process]
            forms: dict[Point, Any] = {(): (own, f"processes.{name}")}
            for parameter, value in ((n, v) for n, p in acting.items() for v in p.files or {}):
                given = self.given.parameters[parameter]
                key = "trees" if given.trees else "suffixes" if given.suffixes else "files"
                key = f"parameters.{parameter}.{key}.{self.scales[parameter].value(value):g}"
                forms[((parameter, value),)] = other_files(varied, name, parameter, value, key), key
            polynomial = (own.polynomial, self.polynomials[process]) if own.polynomial else None
            for point, (form, key) in forms.items():
                if isinstance(form, SameFiles):
                    samples[process, point] = in_same_files(samples[process, ()], form, name, key)
                    continue
                found = resolve_samples(self.spec, self.definitions, form, key, part.select)
                samples[process, point] = with_other_weights(
                    found, self.definitions, acting, name, polynomial, self.scales
                )
        return samples


def _with_attachments(content: Mapping[str, Any], folder: Path | None) -> Spec:
    spec = Spec.model_validate(spelled_out(content, folder), context={"folder": folder})
    spec = with_histograms(written_out(with_histogram_nuisances(spec)), folder)
    declared = spec.model_dump(exclude_unset=True, exclude={"attachments"}, warnings=False)
    found = attached(declared, spec.attachments, folder)
    return spec.model_copy(update={"attachments": found}) if found else spec


def _acting(spec: Spec, part: Part) -> dict[str, Parameter]:
    seen = seen_by(spec, part.declared).items()
    named = ((part.parameter if name == part.spectrum else name, own) for name, own in seen)
    return {name: own for name, own in named if name}


def shift_of_definition(nuisance: str, column: str) -> AnalysisError:
    return AnalysisError(
        f"parameters.{nuisance}.shift: {column!r} comes from define, which hides any stored column "
        "of that name; shift the columns it is made of"
    )


AnalysisLike = PathLike | Mapping[str, Any] | Analysis
