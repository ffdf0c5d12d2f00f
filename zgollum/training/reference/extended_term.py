"""The last step of training: each region's CSI, and reference events that agree with it."""

from functools import partial

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.events.stream import EventStream
from zgollum.simulation.policy import TODAY
from zgollum.surrogate.content import UnbinnedRegion, cells_of
from zgollum.training.base_points import Block, Ranges, anchor_sums, group_blocks
from zgollum.training.features import feature_ranges
from zgollum.training.reference import csi
from zgollum.training.reference.quadrature import matched_reference
from zgollum.training.tasks.runner import Runner, Task
from zgollum.training.unfinished_region import UnfinishedRegion


def with_extended_terms(
    stream: EventStream, runner: Runner, drafts: dict[str, UnfinishedRegion], ranges: Ranges
) -> dict[str, UnbinnedRegion]:
    """Build each region's CSI from every event, and return the finished regions."""
    tasks = [
        Task(csi.Plan, [d.key, ranges], partial(_plan, d, ranges), len(d.reference.weight))
        for d in drafts.values()
    ]
    plans = dict(zip(drafts, runner.run("CSI", tasks), strict=True))
    signals = stream.analysis.signals
    cells = {n: cells_of(d.ratio, d.reference, signals, TODAY) for n, d in drafts.items()}
    wanted = {
        name: (
            draft.ratio,
            group_blocks(stream.analysis, draft.ratio)
            + [grid.block(draft.ratio)[0] for grid in plans[name].grids or []],
            cells[name],
        )
        for name, draft in drafts.items()
        if not draft.complete
    }
    totals = {}
    if wanted:
        key = {name: draft.key for name, draft in drafts.items()}
        sums = runner.by_process("CSI, all events", stream, csi.Sums, csi.sum_anchors, wanted, key)
        totals = {
            name: np.sum([own.sums[name] for own in sums.values()], axis=0) for name in wanted
        }
        for name in wanted:
            weights, variance = np.stack([own.cells[name] for own in sums.values()], axis=1)
            cells[name] = cells[name].model_copy(update={"sums": weights, "variance": variance})
    return {
        name: _region(stream.analysis, name, draft, plans[name], totals.get(name)).model_copy(
            update={"cells": cells[name]}
        )
        for name, draft in drafts.items()
    }


def _plan(draft: UnfinishedRegion, ranges: Ranges) -> csi.Plan:
    return csi.plan_grids(draft.ratio, draft.outputs, draft.reference.weight, ranges)


def _region(
    analysis: Analysis, name: str, draft: UnfinishedRegion, plan: csi.Plan, total: np.ndarray | None
) -> UnbinnedRegion:
    ratio, reference, outputs = draft.ratio, draft.reference, draft.outputs()
    count, blocks = len(ratio.processes), group_blocks(analysis, ratio)
    values, grids = plan.values, plan.grids or []
    if total is None:
        needed = blocks if np.any(reference.weight < 0) else []
        target = anchor_sums(outputs, count, needed, reference.weight)
    else:
        inverses = [grid.block(ratio)[1] for grid in grids]
        sizes = [count + sum(len(b.design) for b in blocks), *(i.max() + 1 for i in inverses)]
        target, *distinct = np.split(total, np.cumsum(sizes)[:-1])
        _take_exact_yields(draft, blocks, target)
        values = [own[inverse] for own, inverse in zip(distinct, inverses, strict=True)]
    splines = {ratio.processes[g.process]: g.spline(v) for g, v in zip(grids, values, strict=True)}
    reference = matched_reference(reference, outputs, count, blocks, target, complete=total is None)
    miss = np.abs(outputs[:count] @ reference.draw_weight - target[:count]).max()
    if miss > 0.1 * max(target[:count].sum(), 1) ** 0.5:
        draft.warnings.append(
            f"toys of {name} miss its expected yield by {miss:.2g} events, since its reference "
            "is small or has many negative weights; raise training.reference_events"
        )
    return UnbinnedRegion(
        ratio=ratio,
        nominal=target[:count],
        splines=None if plan.grids is None else splines,
        reference=reference,
        templates=draft.templates,
        feature_ranges=feature_ranges(reference.features),
        noise_factors=[
            own.histogram.noise_factor(draft.supported.get(process, {}), analysis.learned[process])
            for process, own in draft.counts.items()
        ],
    )


def _take_exact_yields(draft: UnfinishedRegion, blocks: list[Block], target: np.ndarray) -> None:
    """Put the simulation's own sums among the targets, for the base points of summed terms."""
    first = len(draft.ratio.processes)
    for block in blocks:
        slots = [draft.ratio.slots[s] for s in block.slots]
        if block.summed.any() and slots[0] in draft.ratio.learned:
            means = draft.ratio.offsets[list(map(draft.ratio.learned.index, slots))]
            target[first : first + len(block.design)] = target[block.process] * block.design @ means
        first += len(block.design)
