"""The samples of a process, at the nominal point and at the values of a nuisance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from zgollum.analysis.groups import ShapeGroup
from zgollum.analysis.parameters import seen_by
from zgollum.analysis.polynomial import PolynomialWeights
from zgollum.analysis.scales import SameFiles, Scale
from zgollum.analysis.spec import (
    EVERY_PROCESS,
    Friend,
    Parameter,
    Polynomial,
    Process,
    Sample,
    Spec,
)
from zgollum.effects.terms import Point
from zgollum.errors import AnalysisError
from zgollum.language.definitions import Definitions
from zgollum.language.expression import Node, constant

NOMINAL_WEIGHT = "nominal_weight"


@dataclass(frozen=True, eq=False)
class ResolvedSample:
    """Events with their selection and weight as graphs of columns."""

    key: str
    files: list[Any]
    tree: str | None
    select: Node
    weight: Node
    vary: bool = False
    # The yield before any selection, and what the weights add up to there.
    expected: float | None = None
    sum_of_weights: float | Node | None = None
    other_weights: dict[tuple[str, float], Node] = field(default_factory=dict)
    polynomial: PolynomialWeights | None = None
    # For a bin of a spectrum: which events are in it, whatever the analysis selects.
    truth_select: Node | None = None
    friends: Sequence[Friend] = ()
    # Whether the analyst has said what to sum.
    states_sum: bool = False
    # For a variation in the same files: the sample whose normalisation it has.
    nominal: ResolvedSample | None = None
    suffixes: tuple[str, str] | None = None

    def weight_at(self, point: Point) -> Node:
        other = next((self.other_weights[p] for p in point if p in self.other_weights), None)
        if not (own := self.polynomial and self.polynomial.at(point)) or not other:
            return own or other or self.weight
        absent = Node("==", self.weight, constant(0.0))
        return Node("where", absent, own, Node("/", Node("*", own, other), self.weight))

    @property
    def reweighting_points(self) -> list[Point]:
        own = self.polynomial.group.points if self.polynomial else ()
        return [*((pair,) for pair in self.other_weights), *own]


def combine(op: str, definitions: Definitions, *texts: str | None) -> Node:
    """Join the expressions that are given, with `and` or `*`."""
    nodes = [definitions.resolve(text) for text in texts if text is not None]
    result = nodes[0] if nodes else constant(True if op == "and" else 1.0)
    for node in nodes[1:]:
        result = Node(op, result, node)
    return result


def resolve_samples(
    spec: Spec, definitions: Definitions, process: Process, key: str, truth: str | None
) -> list[ResolvedSample]:
    """Return the samples of a process or of its stand-in, with the cut on the `truth`, if any."""
    outer = process if process.samples else Process()
    # A process that only histograms describe has a table without events.
    in_histograms = any(
        key.removeprefix("processes.") in region.histograms.processes
        for region in spec.regions.values()
        if region.histograms
    )
    samples = []
    for position, sample in enumerate(process.samples or [process]):
        where = f"{key}.samples.{position}" if process.samples else key
        expected, total = _normalisation(spec, definitions, sample, where)
        cuts = outer.select, sample.select, truth
        samples.append(
            ResolvedSample(
                key=where,
                files=sample.files or [{}] * in_histograms,
                tree=sample.tree or outer.tree,
                select=combine("and", definitions, spec.select, *cuts),
                weight=combine("*", definitions, outer.weight, sample.weight),
                vary=sample.vary and outer.vary,
                expected=expected,
                sum_of_weights=total,
                truth_select=combine("and", definitions, *cuts) if truth else None,
                friends=[*outer.friends, *sample.friends],
                states_sum=sample.sum_of_weights is not None,
            )
        )
    return samples


def _normalisation(
    spec: Spec, definitions: Definitions, sample: Sample, key: str
) -> tuple[float | None, float | Node | None]:
    total = sample.sum_of_weights
    if sample.cross_section is None:
        if total is not None:
            raise AnalysisError(f"{key}: sum_of_weights is only used with cross_section")
        return None, None
    if spec.luminosity is None:
        raise AnalysisError(f"{key}: cross_section needs the top-level key luminosity")
    if isinstance(total, float):
        return sample.cross_section * spec.luminosity, total
    summed = combine("*", definitions, total or sample.weight)
    if total is None and any(node.op == "correction" for node in summed.walk()):
        raise AnalysisError(
            f"{key}: the corrections in its weight would cancel against the sum of weights; "
            "give the generator's weight alone as sum_of_weights"
        )
    return sample.cross_section * spec.luminosity, summed


def in_same_files(
    samples: list[ResolvedSample], other: SameFiles, process: str, key: str
) -> list[ResolvedSample]:
    """Return the samples, read from another tree or from columns with another suffix."""

    def varied(sample: ResolvedSample) -> ResolvedSample:
        tree = (other.tree or "").replace("{process}", process)
        if "{tree}" in tree and not sample.tree:
            raise AnalysisError(f"{key}: {{tree}} needs the key tree in {sample.key}")
        if tree and any(f.tree and "{tree}" not in f.tree for f in sample.friends):
            raise AnalysisError(
                f"{key}: a friend of {sample.key} belongs to the nominal tree; name it as in "
                '"{tree}_scores", so that each tree has its own'
            )
        return replace(
            sample,
            key=f"{key}, for {sample.key}",
            tree=tree.replace("{tree}", sample.tree or "") or sample.tree,
            suffixes=other.suffixes,
            nominal=sample,
        )

    return [
        varied(sample) if sample.vary else replace(sample, nominal=sample) for sample in samples
    ]


def with_other_weights(
    samples: list[ResolvedSample],
    definitions: Definitions,
    acting: Mapping[str, Parameter],
    process: str,
    polynomial: tuple[Polynomial, ShapeGroup] | None,
    scales: Mapping[str, Scale],
) -> list[ResolvedSample]:
    """Return the samples with their weights at the base points."""
    alike = len({sample.weight.digest for sample in samples if sample.vary}) == 1

    def resolve(sample: ResolvedSample, key: str, text: str) -> Node:
        if not alike and NOMINAL_WEIGHT not in text:
            raise AnalysisError(
                f"{key}: the samples of {process} have different weights, which one "
                f"expression cannot replace; write {NOMINAL_WEIGHT} * factor"
            )
        return definitions.resolve(text, special={NOMINAL_WEIGHT: sample.weight})

    def varied(sample: ResolvedSample) -> ResolvedSample:
        weights = {}
        for name, parameter in acting.items():
            for value, entry in (parameter.weights or {}).items():
                key = f"parameters.{name}.{'envelope' if parameter.envelope else 'weights'}"
                key += f".{scales[name].value(value):g}"
                weights[name, value] = resolve(sample, key, _entry(entry, process, key))
        own = partial(resolve, sample, f"processes.{process}.polynomial")
        return replace(
            sample,
            other_weights=weights,
            polynomial=polynomial and PolynomialWeights(*polynomial, sample.weight, own),
        )

    return [varied(sample) if sample.vary else sample for sample in samples]


def other_files(spec: Spec, process: str, name: str, value: float, key: str) -> Process:
    """Return what stands in for a process at one value of a parameter that comes from files."""
    entry = (spec.parameters[name].files or {})[value]
    if isinstance(same := entry.get(EVERY_PROCESS), SameFiles):
        return same
    seen = (seen_by(spec, other).get(name) for other in spec.processes)
    if EVERY_PROCESS in entry and sum(bool(own and own.files) for own in seen) > 1:
        raise AnalysisError(f"{key}: it acts on several processes, so give {{process: files}}")
    other: Process = _entry(entry, process, key)
    nominal = spec.processes[process]
    if other.rate or other.polynomial:
        raise AnalysisError(f"{key}: rate and polynomial belong to the process itself")
    given, before = [other, *other.samples], [nominal, *nominal.samples]
    elsewhere = any(friend.files for own in before for friend in own.friends)
    if elsewhere and not any("friends" in own.model_fields_set for own in given):
        raise AnalysisError(f"{key}: the nominal events have friends; give those of these too")
    if other.tree and not other.files and not all(isinstance(f, str) for f in nominal.files):
        raise AnalysisError(f"{key}: for another tree of these events, use the key trees")
    if other.samples:
        return _inheriting(other, nominal, key)
    if nominal.samples:
        raise AnalysisError(
            f"{key}: {process} has samples, so give {{{process}: {{samples: ...}}}}"
        )
    if isinstance(nominal.sum_of_weights, float) and other.sum_of_weights is None:
        raise AnalysisError(f"{key}: give sum_of_weights for these files too")
    return nominal.model_copy(update={k: getattr(other, k) for k in other.model_fields_set})


def _inheriting(other: Process, nominal: Process, key: str) -> Process:
    """Return a list of samples with the keys that they leave to the nominal ones."""
    keys, models = ("weight", "select", "tree", "friends", "vary"), nominal.samples or [nominal]
    paired = len(models) == len(other.samples)

    def inherited(position: int, sample: Sample) -> Sample:
        alike = [models[position]] if paired else models
        said = sample.model_fields_set | (other.model_fields_set - both)
        found, where = {}, f"{key}.samples.{position}"
        # A weight of its own may well be normalised already.
        normalised = "cross_section" in said or "weight" not in said
        for name in {*keys, *("cross_section", "sum_of_weights") * normalised} - said:
            if not all(name in model.model_fields_set for model in alike):
                continue
            found[name] = getattr(alike[0], name)
            own = name == "cross_section" and not paired
            own |= name == "sum_of_weights" and isinstance(found[name], float)
            if own or any(getattr(model, name) != found[name] for model in alike):
                raise AnalysisError(f"{where}: the nominal events have {name}; give it here too")
        return sample.model_copy(update=found)

    # A key that the nominal process has above its samples is another than theirs.
    both = nominal.model_fields_set & {"weight", "select"} if nominal.samples else set()
    above = nominal.model_fields_set - other.model_fields_set if nominal.samples else ()
    outer = {name: getattr(nominal, name) for name in keys if name in above}
    samples = [inherited(*pair) for pair in enumerate(other.samples)]
    return other.model_copy(update={**outer, "samples": samples})


def _entry(entry: dict[str, Any], process: str, key: str) -> Any:
    if process not in entry and EVERY_PROCESS not in entry:
        raise AnalysisError(f"{key}: nothing is given for {process}; add it, or set processes")
    return entry.get(process, entry.get(EVERY_PROCESS))
