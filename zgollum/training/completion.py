"""The last steps from a region's learned effects to those of its likelihood."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from zgollum.analysis.groups import ShapeGroup, is_converted
from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import Point, Slot, Term, even_part, monomials
from zgollum.events.stream import EventStream
from zgollum.surrogate.content import UnbinnedRegion
from zgollum.surrogate.conventions import FLOOR, Completion, Convention
from zgollum.surrogate.yields import BinnedYields, covariance, fit_yields
from zgollum.training.pairs import Pairs, notable_change
from zgollum.training.tasks.runner import Runner, Task
from zgollum.training.tasks.signatures import Signatures
from zgollum.training.unfinished_region import UnfinishedRegion
from zgollum.training.yields.counts import Counts, Tally, tally

_EVENTS = 50_000
_Coefficients = Iterator[tuple[str, dict[Term, np.ndarray], np.ndarray]]


def complete(
    stream: EventStream,
    runner: Runner,
    signatures: Signatures,
    counts: Counts,
    regions: dict[str, UnbinnedRegion | BinnedYields],
    drafts: Mapping[str, UnfinishedRegion],
) -> list[str]:
    """Apply the conventions and add the pairs, in place. Return warnings."""
    analysis, pairs = stream.analysis, dict[tuple[str, str], Pairs]()
    for name, region in regions.items():
        if name in drafts:
            _apply_conventions(analysis, name, drafts[name])
        if isinstance(region, BinnedYields):
            found = _coefficients_of(drafts[name]) if name in drafts else _in_bins(analysis, region)
            pairs |= {(name, p): Pairs(analysis, p, counts[name], c, w) for p, c, w in found}
    yields = _joint_yields(stream, runner, signatures, pairs)
    for (name, process), own in pairs.items():
        known = counts[name][process].histogram.variations
        assert known is not None
        known = known.model_copy(update={"pairs": own.measured(yields.get((name, process), {}))})
        counts[name][process] = counts[name][process].knowing(known)
    for name in dict.fromkeys(name for name, _ in pairs):
        histograms = {process: count.histogram for process, count in counts[name].items()}
        if not (draft := drafts.get(name)):
            regions[name] = fit_yields(histograms, analysis)
            continue
        _keep_yields(analysis, draft)
        assert draft.templates is not None
        fine = draft.templates.histograms.items()
        update = {p: h.only(h.groups, histograms[p].variations) for p, h in fine}
        draft.templates = draft.templates.model_copy(update={"histograms": update})
    return [
        f"so many nuisances move the same events of {process} in {name} that together they may "
        f"misstate its yield by {own.left_out:.1%}; put those that act alike into groups"
        for (name, process), own in pairs.items()
        if own.left_out
    ]


def _joint_yields(
    stream: EventStream,
    runner: Runner,
    signatures: Signatures,
    pairs: Mapping[tuple[str, str], Pairs],
) -> dict[tuple[str, str], dict[Point, float]]:
    wanted: dict[str, dict[Point, None]] = {}
    for (_, process), own in pairs.items():
        wanted.setdefault(process, {}).update(dict.fromkeys(own.points))
    wanted, regions = (
        {p: own for p, own in wanted.items() if own},
        list(stream.analysis.regions.values()),
    )
    key = [signatures.everything(region) for region in regions]
    tasks = [
        Task(
            Tally,
            [key, process, list(own)],
            partial(tally, stream, process, regions, points=list(own)),
        )
        for process, own in wanted.items()
    ]
    return {
        (name, process): dict(zip(wanted[process], sums.sum(axis=1).tolist(), strict=True))
        for process, found in zip(wanted, runner.run("Pairs of nuisances", tasks), strict=True)
        for name, sums in found.sums.items()
    }


def _in_bins(analysis: Analysis, region: BinnedYields) -> _Coefficients:
    for process, weight in zip(analysis.processes, region.nominal, strict=True):
        rows = zip(region.slots, region.coefficients, strict=True)
        yield process, {term: row for (owner, term), row in rows if owner == process}, weight


def _coefficients_of(draft: UnfinishedRegion) -> _Coefficients:
    """Yield each process with its coefficients and its weights, at some reference events."""
    ratio, events = draft.ratio, draft.reference
    some = slice(None, None, 1 + len(events.weight) // _EVENTS)
    outputs = ratio.outputs(events.features[:, some], events.fold[some])
    for p, process in enumerate(ratio.processes):
        slots = np.flatnonzero(ratio.owner == p)
        own = {ratio.slots[s][1]: outputs[len(ratio.processes) + s] for s in slots}
        yield process, own, events.weight[some] * outputs[p]


def _apply_conventions(analysis: Analysis, name: str, draft: UnfinishedRegion) -> None:
    """Take envelopes, mirror, and split off what HistFactory calls a `normsys`."""
    if not any(is_converted(p) for own in analysis.acting.values() for p in own.values()):
        return
    conventions, slots = [], []
    for process, coefficients, weight in _coefficients_of(draft):
        terms, histogram = list(coefficients), draft.counts[process].histogram
        totals = dict(
            zip(histogram.points, histogram.kept(analysis.acting[process])[0], strict=True)
        )
        for group in histogram.groups:
            parameter = analysis.acting[process][group.parameters[0]]
            if not is_converted(parameter) or group.terms[0] not in coefficients:
                continue
            factors = np.exp(
                monomials(group.terms, group.points) @ [coefficients[t] for t in group.terms]
            )
            # Only an envelope's yield is not that of the simulation.
            simulated = np.array([totals[point] / totals[()] for point in group.points]), np.ones(1)
            own = Convention.of(
                process, group, parameter, *((factors, weight) if parameter.envelope else simulated)
            )
            negative = np.abs(weight) @ (own.down_and_up(factors) <= 0).any(axis=0)
            if negative > 0.01 * np.abs(weight).sum():
                draft.warnings.append(
                    _negative(
                        process, name, group, negative / np.abs(weight).sum(), parameter.additive
                    )
                )
            conventions.append(own)
            terms = [term for term in terms if term not in group.terms] + own.terms
        slots += [(process, term) for term in terms]
    completion = Completion(
        learned=draft.ratio.slots, conventions=conventions, constants=np.zeros(len(slots))
    )
    draft.ratio = draft.ratio.completed(slots, completion)


def _negative(process: str, region: str, group: ShapeGroup, share: float, additive: bool) -> str:
    fate = (
        "fits may fail there" if additive else f"there it stops at {FLOOR:.0%} of the nominal one"
    )
    return (
        f"the linear mirror of {group.name} would be negative for {share:.0%} of {process} in "
        f"{region}, and {fate}; set symmetrise: log"
    )


def _keep_yields(analysis: Analysis, draft: UnfinishedRegion) -> None:
    """Add the constant terms of the pairs, and of effects with a base point on each side or one.

    An effect that is exponential in each event makes the sum over events grow faster than any
    exponential. Its variance is taken out, but not at the base points, where the sum is right.
    """
    added: dict[Slot, float] = {}
    for process, coefficients, weight in _coefficients_of(draft):
        histogram, own = draft.counts[process].histogram, Counter[Term]()
        for a, b, joint in histogram.variations.pairs if histogram.variations else ():
            own[a + b] = (
                joint - covariance(np.array([coefficients[a], coefficients[b]]), weight)[0, 1]
            )
        least = notable_change(draft.counts[process], draft.counts)
        for name, parameter in analysis.acting[process].items():
            if parameter.kind == "coefficient":
                continue
            terms = [(name,), (even_part(name),)]
            values = [p[0][1] for p in histogram.points if len(p) == 1 and p[0][0] == name]
            if len(values) == 1 and not parameter.symmetrise and not is_converted(parameter):
                terms = terms[:1]
            if terms[-1] not in coefficients or (name, name) in coefficients or parameter.additive:
                continue
            if is_converted(parameter):
                values = [-1, 1] if parameter.envelope else [-values[0], values[0]]
            points = [((name, value),) for value in values]
            spread = covariance(np.array([coefficients[term] for term in terms]), weight)
            for i, j in itertools.combinations_with_replacement(range(len(terms)), 2):
                if abs(size := spread[i, j] / (1 + (i == j))) > least:
                    own[product := terms[i] + terms[j]] = -size
                    there = size * monomials([product], points)[:, 0]
                    own.update(
                        dict(
                            zip(
                                terms, np.linalg.solve(monomials(terms, points), there), strict=True
                            )
                        )
                    )
        added |= {(process, term): value for term, value in own.items()}
    if added:
        ratio = draft.ratio
        slots = sorted(
            dict.fromkeys([*ratio.slots, *added]), key=lambda slot: ratio.processes.index(slot[0])
        )
        conventions = ratio.completion.conventions if ratio.completion else []
        constants = np.array([added.get(slot, 0) for slot in slots])
        completion = Completion(learned=ratio.learned, conventions=conventions, constants=constants)
        draft.ratio = ratio.completed(slots, completion)
