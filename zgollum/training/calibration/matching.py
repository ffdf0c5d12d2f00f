"""Score matching: the calibration that removes the networks' bias.

A fit is unbiased when every score has the same mean in the simulation as in the model. Two
convex fits impose that on a basis that spans the scores: a multinomial one corrects the
fractions, and one for each process and group corrects the coefficients until the model
reproduces the moments of the really varied samples.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from zgollum._util.stored import Stored
from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import Point, factor, linear_and_higher
from zgollum.simulation.histogram import Count
from zgollum.simulation.moments import Comparison, Missed
from zgollum.simulation.policy import TODAY
from zgollum.surrogate.calibration import Basis, Matching
from zgollum.surrogate.ratio import Ratio
from zgollum.training.base_points import Block, anchor_sums, group_blocks, spans
from zgollum.training.calibration.basis import functions_for
from zgollum.training.solver import solve

# Much of what summed terms tell lies in a few events, which a stronger ridge would leave out.
_SUMMED_RIDGE = 0.1


class Matched(Stored):
    correction: Matching
    # What could not be matched.
    unsettled: list[str]
    # For each noisy direction of an effect: what the model misses of its moments, and their noise.
    missed: list[Missed] = []


def match(
    analysis: Analysis,
    ratio: Ratio,
    basis: Basis,
    outputs: np.ndarray,
    weight: np.ndarray,
    simulated: Mapping[str, np.ndarray],
    predicted: np.ndarray | None,
    counts: Sequence[Count],
    supported: Mapping[tuple[str, int], np.ndarray] | None,
) -> Matched:
    """Return the correction of one fold.

    Parameters
    ----------
    outputs, weight
        The fold's reference events.
    simulated
        For each process, the basis summed over all its events: (points, functions).
    predicted
        The same from the model, (functions, anchors), if the reference is only a subsample.
    counts
        Each process's events, which tell how much one event counts.
    supported
        For each noisy direction of an effect, the tilt from `supported_moments`.
        With None, only `missed` is found.
    """
    count, blocks = len(ratio.processes), group_blocks(analysis, ratio)
    functions = np.empty((len(basis), outputs.shape[1]), np.float32)
    for span in spans(outputs.shape[1], len(outputs)):
        functions[:, span] = basis(outputs[:count, span], outputs[count:, span], ratio.owner)
    nominal = np.array([simulated[process][0] for process in ratio.processes])
    targets = [nominal]
    directions = [list(enumerate(own.histogram.directions())) for own in counts]
    noisy_points = [{point for _, d in own for point in d.group.points} for own in directions]
    kept = [own.kept(analysis.learned[p]) for p, own in zip(ratio.processes, counts, strict=True)]
    for block in blocks:
        process = ratio.processes[block.process]
        rows = [analysis.points(process).index(point) for point in block.points]
        varied = simulated[process][rows]
        sums = varied[:, 0], nominal[block.process, 0]
        known = counts[block.process], kept[block.process], noisy_points[block.process]
        scale = _yield_corrections(analysis, *known, block, *sums)
        targets.append(varied * scale[:, None] - nominal[block.process])
    stacked = np.concatenate(targets)
    if predicted is not None:
        # The subsample only has to tell how the sums change, which is far less noisy.
        stacked -= predicted.T
        for span in spans(outputs.shape[1], len(functions)):
            own = functions[:, span] * weight[span]
            stacked += anchor_sums(outputs[:, span], count, blocks, own).T
    targets = np.split(stacked, np.cumsum([len(target) for target in targets[:-1]]))
    # A correction the size of its function costs as much as one event: this keeps rare
    # processes finite, and leaves a mismatch far below the simulation's own noise.
    reach = np.array([np.abs(row).max(initial=1e-2) for row in functions], float) ** 2

    typical = np.array([c.variance / abs(c.total) if c.total else 1.0 for c in counts])
    if predicted is not None:
        # A subsample cannot show what is finer than one of its own, heavier events.
        typical *= np.maximum(
            1, (weight @ weight) * ratio.folds / max(sum(c.variance for c in counts), 1e-300)
        )
    caution = np.array([1 + TODAY.cautious_events / max(c.effective, 1) for c in counts])

    shared = functions_for(basis, ratio, np.zeros(0, int))
    logits = np.zeros((count, len(basis)))
    ridge = _deciding_weights(outputs[:count], functions[shared], weight, typical) * reach[shared]
    logits[:, shared], fractions, settled = _match_fractions(
        outputs[:count], functions[shared].astype(float), weight, targets[0][:, shared], ridge
    )
    unsettled = [] if settled else ["the fractions"]
    corrections = np.zeros((len(ratio.slots), len(basis)))
    shaped, found = {slot for network in ratio.shapes for slot in network.slots}, []
    for block, target in zip(blocks, targets[1:], strict=True):
        if ratio.slots[block.slots[0]] not in shaped:
            continue  # It changes only the yield, which is exact.
        if block.summed.any() and (group := analysis.summed_group(ratio.processes[block.process])):
            share, wanted = weight * fractions[block.process], group.solution @ target
            for terms in linear_and_higher(group.terms):
                rows = list(map(group.terms.index, terms))
                own = functions_for(basis, ratio, slots := block.slots[rows])
                corrections[np.ix_(slots, own)] = _match_summed(
                    outputs[count + slots],
                    functions[own].astype(float),
                    share,
                    wanted[rows][:, own],
                    typical[block.process] * reach[own] * _SUMMED_RIDGE,
                )
            continue
        own = functions_for(basis, ratio, block.slots)
        events = (
            outputs[count + block.slots].astype(float),
            functions[own].astype(float),
            weight * fractions[block.process],
        )
        target, of = target[:, own], counts[block.process]
        if noisy := [
            (i, d) for i, d in directions[block.process] if d.group.points == block.points
        ]:
            compared = Comparison(
                factor(block.design, block.summed, events[0]), *events[1:], target
            )
            for position, direction in noisy:
                key = ratio.processes[block.process], position
                found.append(compared.along(key, direction, of.variance / abs(of.total)))
                target -= compared.noise(direction, found[-1], (supported or {}).get(key))
        if supported is None:
            continue
        corrections[np.ix_(block.slots, own)], settled = _match_coefficients(
            block, *events, target, typical[block.process] * caution[block.process] * reach[own]
        )
        if not settled and counts[block.process].learnable:
            process, term = ratio.slots[block.slots[0]]
            unsettled.append(f"the effect of {term[0]} on {process}")
    correction = Matching(basis=basis, fractions=logits, coefficients=corrections)
    return Matched(correction=correction, unsettled=unsettled, missed=found)


def _yield_corrections(
    analysis: Analysis,
    count: Count,
    kept: np.ndarray,
    noisy: set[Point],
    block: Block,
    varied: np.ndarray,
    nominal: float,
) -> np.ndarray:
    """Return what scales one fold's varied events to the yields that the model is to have."""
    histogram = count.histogram
    rows = [histogram.points.index(point) for point in block.points]
    wanted = kept[rows, 0] / count.total
    # A fold's own change of yield would differ from the others' by its noise, and a fit would
    # take that for a shape. Only exact weights owe the difference to their events' features.
    own = [point in noisy or analysis.moves_events(point) for point in block.points]
    found = np.where(own, varied / (nominal or np.inf), histogram.sums[rows, 0] / count.total)
    return np.divide(wanted, found, out=np.ones(len(rows)), where=wanted * found > 0)


def _deciding_weights(
    fractions: np.ndarray, functions: np.ndarray, weight: np.ndarray, typical: np.ndarray
) -> np.ndarray:
    """Return the weight of the events that decide each correction: (processes, functions).

    It is the variance of the mismatch over its curvature. However many events a signal has, its
    share of a pure corner rests on the few heavy background events there.
    """
    squares, others = (functions**2 * np.abs(weight)).T, 1 - fractions
    own = typical[:, None] * fractions
    variance = (others**2 * own + fractions**2 * (own.sum(axis=0) - own)) @ squares
    return np.maximum(variance / ((fractions * others) @ squares + 1e-30), typical[:, None])


def _match_fractions(
    fractions: np.ndarray,
    functions: np.ndarray,
    weight: np.ndarray,
    target: np.ndarray,
    ridge: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, bool]:
    before = fractions / fractions.sum(axis=0, dtype=float)

    def corrected(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        odds = before * np.exp(x.reshape(target.shape) @ functions)
        total = odds.sum(axis=0)
        return odds / total, total

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        after, total = corrected(x)
        gradient = (after * weight) @ functions.T - target
        return weight @ np.log(total) - x @ target.ravel(), gradient.ravel()

    curvature = np.block(
        [
            [
                (functions * (np.abs(weight) * g * ((p == q) - h))) @ functions.T
                for q, h in enumerate(before)
            ]
            for p, g in enumerate(before)
        ]
    )
    found, settled = solve(objective, curvature, ridge.ravel())
    return found.reshape(target.shape), corrected(found)[0], settled


def _match_coefficients(
    block: Block,
    coefficients: np.ndarray,
    functions: np.ndarray,
    weight: np.ndarray,
    target: np.ndarray,
    ridge: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Match the change of the moments from the nominal point to each base point."""
    from zgollum._util.exponential import exponentiated  # It loads numba.

    design, shape = block.design, (len(block.slots), len(functions))
    wanted, exponent = design.T @ target, design @ coefficients
    nominal = np.outer(design.sum(axis=0), functions @ weight)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        changes = (design @ x.reshape(shape)) @ functions
        changes += exponent
        exponentiated(changes)
        changes -= 1
        changes *= weight
        gradient = (design.T @ changes) @ functions.T - wanted
        return changes.sum() - x @ (wanted + nominal).ravel(), gradient.ravel()

    leverage = design.T @ design
    curvature = np.kron(leverage, (functions * np.abs(weight)) @ functions.T)
    found, settled = solve(objective, curvature, np.outer(leverage.diagonal(), ridge).ravel())
    return found.reshape(shape), settled


def _match_summed(
    coefficients: np.ndarray,
    functions: np.ndarray,
    weight: np.ndarray,
    target: np.ndarray,
    ridge: np.ndarray,
) -> np.ndarray:
    """Match each term's moments, in which its correction is linear."""
    weighted = functions * weight
    gram = weighted @ functions.T + np.diag(ridge)
    if np.linalg.eigvalsh(gram)[0] <= 0:
        gram = (functions * np.abs(weight)) @ functions.T + np.diag(ridge)
    return np.linalg.solve(gram, target.T - weighted @ coefficients.T).T
