"""Training the coefficients of summed terms: each is the mean of the events' own at a point."""

from collections.abc import Sequence

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.analysis.resolved import ResolvedRegion
from zgollum.effects.terms import Term
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.simulation.histogram import Count
from zgollum.surrogate.inputs import Inputs
from zgollum.surrogate.ratio import Shapes
from zgollum.training.networks.losses import Regression
from zgollum.training.networks.optimiser import Lesson, Recipe, cross_fit
from zgollum.training.networks.signs import net_shares

_RECIPE = Recipe([64, 64, 64], learning_rate=3e-3, epochs=100, max_steps=8_000, decay=0.05)
# A coefficient ends at the sinh of this, times its typical size.
_BOUND = 10.0
# A combination of terms that varies by less than this share of their size is a constant.
_CONSTANT = 1e-5


def term_weights(
    stream: EventStream, region: ResolvedRegion, process: str, terms: Sequence[Term], keep: float
) -> tuple[Selected, np.ndarray]:
    """Return a share of the events in random order, and each term's weight: (terms, events)."""
    group, seed = stream.analysis.summed_group(process), stream.analysis.spec.training.seed
    assert group is not None
    solution, parts, weights = group.solution[list(map(group.terms.index, terms))], [], []
    for chunk in stream.simulation(process, [region], group.points):
        some = chunk.take(np.flatnonzero(uniform(chunk.frame.ids, "copies", seed) < keep))
        for _, _, events, varied in some.variations([region], group.points):
            parts.append(events)
            weights.append((solution @ (varied - events.weight)).astype(np.float32))
    events = Selected.join(parts, region)
    order = np.argsort(uniform(events.ids, "order"))
    return events.take(order), np.concatenate(weights, axis=1)[:, order]


def train_summed(
    stream: EventStream,
    region: ResolvedRegion,
    process: str,
    terms: Sequence[Term],
    inputs: Inputs,
    count: Count,
    signatures: dict[str, str],
) -> Shapes:
    """Learn how some terms differ from their means, which the yields give."""
    training, slots = stream.analysis.spec.training, [(process, term) for term in terms]
    found = Shapes(process=process, slots=slots, signatures=signatures)
    if not count.learnable:
        return found
    share = training.shapes.max_events / count.events
    events, weights = term_weights(stream, region, process, terms, share)
    unit = np.abs(events.weight).mean()
    nominal = (events.weight / unit).astype(np.float32)
    mixing, targets, emphasis = _components(nominal, weights / np.float32(unit))
    if not len(emphasis):
        return found
    rows, targets = np.ascontiguousarray(inputs(events.features).T), targets * emphasis
    fold, key = stream.fold(events.ids), (region.name, process)
    net = net_shares(rows[:, None], nominal, events.ids, fold, training.seed, *key)
    # Both count by the net share, so that a place where the weights cancel decides nothing.
    nominal, targets = np.abs(nominal) * net[:, 0] ** 2, targets * net
    lesson = Lesson(
        ids=events.ids,
        batch=lambda index: (
            rows[index],
            Regression(nominal[index, None] * emphasis, targets[index]),
        ),
        scale=np.ones(len(emphasis)),
        bound=np.full(len(emphasis), _BOUND),
        recipe=_RECIPE,
        mixing=mixing,
    )
    networks = cross_fit(lesson, fold, training.shapes, training, *key, *map(str, terms[0]))
    return found.model_copy(update={"networks": networks})


def _components(nominal: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return independent combinations of the terms: their mixing, weights and importance.

    Terms that are the same in every event then stay so, and their difference is not measured.
    """
    size = np.abs(weights).mean(axis=1, dtype=float)[:, None] + 1e-300
    means = weights.sum(axis=1, dtype=float) / nominal.sum(dtype=float)
    centred = (weights - np.outer(means, nominal).astype(np.float32)) / np.float32(size + 1e-30)
    # Each event counts by the root of its size, so that a few large ones do not set the axes.
    some = centred[:, :100_000].astype(float)
    some /= np.sqrt(np.linalg.norm(some, axis=0) + 1e-300)
    axes = np.linalg.eigh(some @ some.T)[1]
    parts = axes.T.astype(np.float32) @ centred
    spread = np.abs(parts).mean(axis=1, dtype=float)
    kept = spread > _CONSTANT
    emphasis = (spread[kept] / spread.max(initial=1e-300)) ** 0.5
    targets = np.ascontiguousarray((parts[kept] / np.float32(spread[kept, None])).T)
    return (
        size * axes[:, kept] * spread[kept],
        targets,
        (emphasis / (emphasis.sum() or 1)).astype(np.float32),
    )
