"""Training a parametric network: the coefficients of ln S, for several groups at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from zgollum.analysis.resolved import ResolvedRegion
from zgollum.effects.terms import ShapeGroup, Slot, monomials
from zgollum.events.stream import EventStream
from zgollum.simulation.histogram import Count
from zgollum.surrogate.inputs import Inputs
from zgollum.surrogate.ratio import Shapes
from zgollum.training.networks.losses import Diluted, Loss, Moved, Reweighted
from zgollum.training.networks.optimiser import Lesson, Recipe, cross_fit
from zgollum.training.networks.shrinking import shrunk
from zgollum.training.networks.signs import net_shares
from zgollum.training.networks.varied_events import VariedEvents, moved_events, reweighted_events

# Groups that share one network.
_BUNDLE = 25
_EPOCHS, _MAX_STEPS = 12, 2_000
# No term changes ln S by more than this at a base point.
_MAX_EXPONENT = 8.0


def bundles(groups: Sequence[ShapeGroup], measured: set[str]) -> list[list[ShapeGroup]]:
    """Split groups into those that share a network: reweighting ones, and the others.

    One with a `measured` parameter has a network to itself.
    """
    found = [[group] for group in groups if not measured.isdisjoint(group.parameters)]
    groups = [group for group in groups if [group] not in found]
    for reweights in (True, False):
        alike = [group for group in groups if group.reweights == reweights]
        count = math.ceil(len(alike) / _BUNDLE)
        found += [alike[start::count] for start in range(count)]
    return found


def train_shapes(
    stream: EventStream,
    region: ResolvedRegion,
    process: str,
    groups: Sequence[ShapeGroup],
    inputs: Inputs,
    count: Count,
    offsets: Mapping[Slot, float],
    signatures: dict[str, str],
) -> Shapes:
    """Learn how groups change a process's shape; `offsets` already hold how its yield changes."""
    training = stream.analysis.spec.training
    points = [point for group in groups for point in group.points]
    terms = [term for group in groups for term in group.terms]
    design, reweights = monomials(terms, points), groups[0].reweights
    sizes = np.zeros(len(terms))
    if count.learnable:
        collect = reweighted_events if reweights else moved_events
        share = training.shapes.max_events / count.events
        copies = collect(stream, region, process, points, inputs, share)
        balance = _balance(copies, len(points))
        sizes = _term_sizes(copies, balance, design)
    # The most that the data could notice of one standard deviation, in standard deviations.
    # Without pruning, a change of the yield alone is kept too, so that calibration can shape it.
    rates = [offsets[process, term] * (not training.prune) for term in terms]
    reach = abs(count.total) ** 0.5 * np.hypot(sizes, rates)
    group_of = np.repeat(np.arange(len(groups)), [len(group.terms) for group in groups])
    measured = not set(stream.analysis.nonlinear).isdisjoint(groups[0].parameters)
    least = max(training.prune * (not measured), 1e-9)
    kept = (np.bincount(group_of, reach**2) ** 0.5 > least)[group_of]
    slots = [(process, term) for term, keep in zip(terms, kept, strict=True) if keep]
    if not np.any(sizes[kept] > 1e-7):
        return Shapes(process=process, slots=slots, signatures=signatures)
    key, fold = (region.name, process, *(group.name for group in groups)), stream.fold(copies.ids)
    lesson = _lesson(copies, balance, design[:, kept], sizes[kept], group_of[kept])
    if count.negative:
        signs = copies.inputs, copies.nominal[:, 0], copies.ids, fold
        lesson = _diluted(lesson, net_shares(*signs, training.seed, region.name, process))
    networks = cross_fit(lesson, fold, training.shapes, training, *key)
    found = Shapes(process=process, slots=slots, networks=networks, signatures=signatures)
    return shrunk(found, lesson, fold, group_of[kept], measured=measured)


def _diluted(lesson: Lesson, shares: np.ndarray) -> Lesson:
    def batch(rows: np.ndarray) -> tuple[np.ndarray, Loss]:
        inputs, loss = lesson.batch(rows)
        return inputs, Diluted(loss, shares[rows, :, None])

    return replace(lesson, batch=batch)


def _balance(copies: VariedEvents, points: int) -> np.ndarray:
    """Return for each point the factor that gives its copies the nominal sum of weights."""
    nominal, varied = (
        np.bincount(copies.point.ravel(), weight.ravel(), points)
        for weight in (copies.nominal, copies.varied)
    )
    return np.divide(nominal, varied, out=np.ones(points), where=nominal * varied > 0)


def _term_sizes(copies: VariedEvents, balance: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Estimate each coefficient's typical size, from how the inputs' first two moments move."""
    step = 1 + len(copies.ids) // 100_000
    # Other files' events lie beside their nominal twins, which only whole runs keep together.
    rows = np.flatnonzero(np.arange(len(copies.ids)) // 1000 % step == 0)
    point, nominal = copies.point[rows], copies.nominal[rows].astype(float)
    varied = copies.varied[rows] * balance[point]
    if copies.inputs.shape[1] == 1:
        # Without moves, the weights themselves give the size.
        changes = np.linalg.pinv(design) @ (varied - nominal).T
        return np.abs(changes).sum(axis=1) / max(np.abs(nominal[:, 0]).sum(), 1e-300)
    moments = np.concatenate([copies.inputs[rows], copies.inputs[rows] ** 2], axis=2)
    weight = np.abs(nominal[:, 0])
    moments -= np.average(moments[:, 0], axis=0, weights=weight).astype(np.float32)
    spread = np.cov(moments[:, 0].T, aweights=weight) + 1e-3 * np.eye(moments.shape[2])
    moved = np.zeros((len(design), moments.shape[2]))
    for j in range(len(design)):
        row, copy = np.nonzero(point == j)
        change = varied[row, copy] @ moments[row, 1 + copy] - nominal[row, copy] @ moments[row, 0]
        moved[j] = change / max(np.abs(nominal[row, copy]).sum(), 1e-300)
    whitened = scipy.linalg.solve_triangular(np.linalg.cholesky(spread), moved.T, lower=True)
    return np.linalg.norm(np.linalg.pinv(design) @ whitened.T, axis=1)


def _lesson(
    copies: VariedEvents,
    balance: np.ndarray,
    design: np.ndarray,
    sizes: np.ndarray,
    group_of: np.ndarray,
) -> Lesson:
    reach = np.abs(design).max(axis=0)
    largest = np.array([(sizes * reach)[group_of == group].max() for group in group_of])
    scale = np.maximum(sizes, np.maximum(0.03 * largest, 1e-6) / reach)
    # Any weight for a point leaves the optimum where it is; this one lets small effects count.
    effect = design**2 @ scale**2
    emphasis = 4 / (effect + 0.3 * effect.mean()) / np.abs(copies.nominal).mean()
    nominal_factor, varied_factor = (
        emphasis.astype(np.float32),
        (emphasis * balance).astype(np.float32),
    )
    terms, moves = design.astype(np.float32), copies.inputs.shape[1] > 1

    def batch(rows: np.ndarray) -> tuple[np.ndarray, Loss]:
        inputs, varied = copies.inputs.take(rows, 0), copies.varied.take(rows, 0)
        if not moves:
            nominal = copies.nominal[rows, :1] * nominal_factor
            return inputs, Reweighted(terms, nominal, varied * varied_factor)
        point = copies.point.take(rows, 0)
        nominal = copies.nominal.take(rows, 0) * nominal_factor[point]
        return inputs, Moved(terms.take(point, 0), nominal, varied * varied_factor[point])

    steps = int(_MAX_STEPS * (1 + np.log10(len(set(group_of)))))
    # Every shifted event passes through these networks, so they are no wider than they must be.
    width = int(np.clip(12 * math.ceil(len(scale) / 8), 24, 48))
    recipe = Recipe([48, width, width], 0.01, _EPOCHS, steps, decay=0.15)
    return Lesson(copies.ids, batch, scale, _MAX_EXPONENT / reach, recipe)
