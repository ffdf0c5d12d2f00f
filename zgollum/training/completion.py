"""The last steps from a region's learned effects to those of its likelihood."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.effects.learned import Learned
from zgollum.effects.terms import Point, Slot, Term, Variable, monomials
from zgollum.effects.up_and_down import FLOOR
from zgollum.events.stream import EventStream
from zgollum.simulation.histogram import Count
from zgollum.simulation.policy import TODAY
from zgollum.simulation.yields import BinnedYields, covariance, fit_yields
from zgollum.surrogate.completion import Completion, Converted
from zgollum.surrogate.ratio import Ratio
from zgollum.training.pairs import Pairs, notable_change
from zgollum.training.tasks.runner import Runner, Task
from zgollum.training.unfinished_region import UnfinishedRegion
from zgollum.training.yields.counts import Tally, tally

_EVENTS = 50_000
Region = UnfinishedRegion | BinnedYields


class _Process(NamedTuple):
    """One process in some events or bins."""

    name: str
    coefficients: dict[Term, np.ndarray]
    weight: np.ndarray


def complete(
    stream: EventStream,
    runner: Runner,
    key: object,
    counts: Mapping[str, Mapping[str, Count]],
    learned: Mapping[str, Region],
) -> tuple[dict[str, Region], list[str]]:
    """Return the regions with their conversions and their pairs, and warnings."""
    analysis = stream.analysis
    regions = {name: _converted(analysis, name, region) for name, region in learned.items()}
    pairs = {
        (name, own.name): Pairs(analysis, own.name, counts[name], own.coefficients, own.weight)
        for name, region in regions.items()
        for own in _processes(analysis, region)
    }
    yields = _joint_yields(stream, runner, key, pairs)
    for name, region in regions.items():
        paired = {p: pairs[name, p].measured(yields.get((name, p), {})) for p in counts[name]}
        regions[name] = _with_pairs(analysis, region, paired)
    return regions, [
        f"so many nuisances move the same events of {process} in {name} that together they may "
        f"misstate its yield by {own.left_out:.1%}; put those that act alike into groups"
        for (name, process), own in pairs.items()
        if own.left_out
    ]


def _joint_yields(
    stream: EventStream, runner: Runner, key: object, pairs: Mapping[tuple[str, str], Pairs]
) -> dict[tuple[str, str], dict[Point, float]]:
    wanted: dict[str, dict[Point, None]] = {}
    for (_, process), own in pairs.items():
        for point in own.points:
            wanted.setdefault(process, {})[point] = None
    regions = list(stream.analysis.regions.values())
    tasks = [
        Task(Tally, [key, p, list(own)], partial(tally, stream, p, regions, points=list(own)))
        for p, own in wanted.items()
    ]
    return {
        (name, process): dict(zip(wanted[process], sums.sum(axis=1).tolist(), strict=True))
        for process, found in zip(wanted, runner.run("Pairs of nuisances", tasks), strict=True)
        for name, sums in found.sums.items()
    }


def _processes(analysis: Analysis, region: Region) -> Iterator[_Process]:
    if isinstance(region, BinnedYields):
        slots, coefficients, weights = region.slots, region.coefficients, region.nominal
    else:
        events, slots = region.reference, region.ratio.slots
        some = slice(None, None, 1 + len(events.weight) // _EVENTS)
        outputs = region.ratio.outputs(events.features[:, some], events.fold[some])
        fractions, coefficients = np.split(outputs, [len(analysis.processes)])
        weights = events.weight[some] * fractions
    for process, weight in zip(analysis.processes, weights, strict=True):
        rows = zip(slots, coefficients, strict=True)
        yield _Process(process, {term: row for (p, term), row in rows if p == process}, weight)


def _converted(analysis: Analysis, name: str, region: Region) -> Region:
    """Return it with the conversion of each effect that has one. Bins have theirs already."""
    if isinstance(region, BinnedYields):
        return region
    converted, slots, warnings = [], list[Slot](), list(region.warnings)
    for process, coefficients, weight in _processes(analysis, region):
        terms, count = list(coefficients), region.counts[process]
        sums = count.kept(analysis.learned[process])[:, 0]
        totals = dict(zip(count.histogram.points, sums / (sums[0] or 1), strict=True))
        for group in (own for own in count.histogram.groups if own.terms[0] in coefficients):
            effect, whole = analysis.effect_of(process, group), [totals[p] for p in group.points]
            if not effect.converts:
                continue
            factors = group.factors([coefficients[term] for term in group.terms])
            rule = effect.conversion(process, factors, weight, np.array(whole))
            negative = np.abs(weight) @ rule.negative(factors) / (np.abs(weight).sum() or 1)
            warnings += [_negative(process, name, effect, negative)] if negative > 0.01 else []
            final = list(effect.final_terms(group))
            converted.append(Converted(process=process, group=group, terms=final, rule=rule))
            terms = [term for term in terms if term not in group.terms] + final
        slots += [(process, term) for term in terms]
    if not converted:
        return region
    ratio = region.ratio
    completion = Completion(
        learned=ratio.slots, converted=converted, constants=np.zeros(len(slots))
    )
    return replace(region, ratio=ratio.completed(slots, completion), warnings=warnings)


def _negative(process: str, region: str, effect: Learned, share: float) -> str:
    stops = f"there it stops at {FLOOR:.0%} of the nominal one"
    return (
        f"the linear mirror of {effect.name} would be negative for {share:.0%} of {process} in "
        f"{region}, and {stops if effect.smoothed else 'fits may fail there'}; set symmetrise: log"
    )


def _with_pairs(analysis: Analysis, region: Region, counts: Mapping[str, Count]) -> Region:
    if isinstance(region, BinnedYields):
        return fit_yields({p: count.histogram for p, count in counts.items()}, analysis, TODAY)
    assert region.templates is not None
    fine = region.templates.histograms.items()
    histograms = {p: own.only(own.groups, counts[p].histogram.variations) for p, own in fine}
    added = {
        (own.name, term): value
        for own in _processes(analysis, region)
        for term, value in _constants(analysis, own, counts).items()
    }
    return replace(
        region,
        counts=counts,
        ratio=_with_constants(region.ratio, added) if added else region.ratio,
        templates=region.templates.model_copy(update={"histograms": histograms}),
    )


def _constants(analysis: Analysis, own: _Process, counts: Mapping[str, Count]) -> Counter[Term]:
    """Return the constant terms of the pairs, and of effects with a base point on each side or one.

    An effect that is exponential in each event makes the sum over events grow faster than any
    exponential. Its variance is taken out, but not at the base points, where the sum is right.
    """
    histogram, found = counts[own.name].histogram, Counter[Term]()

    def spread(*terms: Term) -> np.ndarray:
        return covariance(np.array([own.coefficients[term] for term in terms]), own.weight, TODAY)

    for a, b, joint in histogram.variations.pairs if histogram.variations else ():
        found[a + b] = joint - spread(a, b)[0, 1]
    least = notable_change(counts[own.name], counts)
    for name, effect in analysis.learned[own.name].items():
        alone = (p[0][1] for p in histogram.points if len(p) == 1 and p[0][0] == name)
        points: list[Point] = [
            ((name, x),) for x in sorted({x for d in alone for x in effect.reach(d)})
        ]
        terms: list[Term] = [(Variable(name),), (Variable(name, "even"),)]
        terms = terms[: len(points)]
        if not terms or terms[-1] not in own.coefficients or terms[0] * 2 in own.coefficients:
            continue
        variances = spread(*terms)
        for i, j in itertools.combinations_with_replacement(range(len(terms)), 2):
            if abs(size := variances[i, j] / (1 + (i == j))) > least:
                found[product := terms[i] + terms[j]] = -size
                there = size * monomials([product], points)[:, 0]
                back = np.linalg.solve(monomials(terms, points), there)
                found.update(dict(zip(terms, back, strict=True)))
    return found


def _with_constants(ratio: Ratio, added: Mapping[Slot, float]) -> Ratio:
    slots = sorted(dict.fromkeys([*ratio.slots, *added]), key=lambda s: ratio.processes.index(s[0]))
    converted = ratio.completion.converted if ratio.completion else []
    constants = np.array([added.get(slot, 0) for slot in slots])
    completion = Completion(learned=ratio.learned, converted=converted, constants=constants)
    return ratio.completed(slots, completion)
