"""The samples of a process, at the nominal point and at the values of a nuisance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from zgollum.analysis.sources import Friend, Process, Sample
from zgollum.analysis.spec import Spec
from zgollum.analysis.variations import SameFiles
from zgollum.effects.learned import Learned, Weights
from zgollum.effects.terms import Point
from zgollum.errors import AnalysisError
from zgollum.language.definitions import Definitions
from zgollum.language.expression import Node, constant
from zgollum.language.fields import NOMINAL_WEIGHT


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
    # Weights that are known at any point of some parameters, and multiply the others.
    joint_weights: Weights | None = None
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
        if not (own := self.joint_weights and self.joint_weights.at(point)) or not other:
            return own or other or self.weight
        absent = Node("==", self.weight, constant(0.0))
        return Node("where", absent, own, Node("/", Node("*", own, other), self.weight))

    @property
    def reweighting_points(self) -> list[Point]:
        own = self.joint_weights.group.points if self.joint_weights else ()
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
    samples: list[ResolvedSample], definitions: Definitions, effects: list[Learned], process: str
) -> list[ResolvedSample]:
    """Return the samples with their weights at the base points."""
    alike = len({sample.weight.digest for sample in samples if sample.vary}) == 1

    def resolve(sample: ResolvedSample, key: str, text: str | None) -> Node:
        if text is None:
            raise AnalysisError(f"{key}: nothing is given for {process}; add it, or set processes")
        if not alike and NOMINAL_WEIGHT not in text:
            raise AnalysisError(
                f"{key}: the samples of {process} have different weights, which one "
                f"expression cannot replace; write {NOMINAL_WEIGHT} * factor"
            )
        return definitions.resolve(text, special={NOMINAL_WEIGHT: sample.weight})

    def varied(sample: ResolvedSample) -> ResolvedSample:
        weights, joint = {}, None
        for effect in effects:
            name, key = effect.name, effect.variation.key
            for distance, text in effect.variation.weights.items():
                where = f"parameters.{name}.{key}.{effect.scale.value(distance):g}"
                weights[name, distance] = resolve(sample, where, text)
            own = partial(resolve, sample, f"processes.{process}.{key}")
            joint = joint or effect.weights(sample.weight, own)
        return replace(sample, other_weights=weights, joint_weights=joint)

    return [varied(sample) if sample.vary else sample for sample in samples]
