"""The last calibration of summed terms: no learned noise, no negative density, and exact yields."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zgollum._util.stored import Stored
from zgollum.effects.terms import Term
from zgollum.events.stream import EventStream
from zgollum.surrogate.calibration import Affine, Calibration, Matching, Positive
from zgollum.training.calibration.basis import functions_for
from zgollum.training.networks.summed import term_weights
from zgollum.training.unfinished_region import UnfinishedRegion

_EVENTS, _BLOCK = 100_000, 4096
# The weights are no sum of squares if their mean, or the learned one, misses that by this share.
_NEGATIVE_MEAN, _NEGATIVE_PART = 0.01, 0.5


class Finished(Stored):
    """By fold, the same kinds of steps."""

    steps: list[list[Calibration]]
    warnings: list[str] = []


@dataclass
class _Fold:
    """Its reference events, weighted to the process, and the steps that they have taken."""

    coefficients: np.ndarray
    weight: np.ndarray
    steps: list[Calibration]

    def mean(self, rows: np.ndarray) -> np.ndarray:
        own = (self.coefficients[row] @ self.weight for row in rows)
        return np.fromiter(own, float) / (self.weight.sum() or 1)

    def take(self, step: Affine | Positive) -> None:
        self.steps.append(step)
        for block in self.blocks():
            step.apply(np.zeros(0), self.coefficients[:, block], np.zeros(0))

    def blocks(self) -> list[slice]:
        return [slice(i, i + _BLOCK) for i in range(0, len(self.weight), _BLOCK)]


def finish(stream: EventStream, region: str, process: str, draft: UnfinishedRegion) -> Finished:
    ratio, group, warnings = draft.ratio, stream.analysis.summed_group(process), []
    assert group is not None
    row = {term: ratio.slots.index((process, term)) for term in group.terms}
    rows, count, folds = np.array(list(row.values())), len(ratio.processes), list[_Fold]()
    for k in range(ratio.folds):
        outputs, weight = draft.fold(k)
        folds.append(_Fold(outputs[count:], weight * outputs[ratio.processes.index(process)], []))
    # Each fold keeps the means that it was matched to. A subsample cannot tell what they all miss.
    means, sizes = np.array([fold.mean(rows) for fold in folds]), [f.weight.sum() for f in folds]
    if draft.complete and sum(sizes):
        means += ratio.offsets[rows] - np.average(means, axis=0, weights=sizes)
    if linear := [term for term in group.terms if len(term) == 1]:
        own = np.array([row[term] for term in linear])
        matrices = _supported(stream, region, process, draft, linear)
        for fold, matrix, mean in zip(folds, matrices, means[:, : len(own)], strict=True):
            fold.take(Affine(rows=own, matrix=matrix, constants=mean - matrix @ fold.mean(own)))
    names = [name for (name,) in linear]
    if len(group.terms) == len(names) * (len(names) + 3) // 2 and len(group.terms[-1]) == 2:
        pairs = np.array([[row.get((a, b), row.get((b, a))) for b in names] for a in names])
        sure = _are_squares(stream, region, process, draft, group.terms)
        steps = [_positive(f, own, pairs, rows, m, sure) for f, m in zip(folds, means, strict=True)]
        if not all(steps):
            warnings.append(
                f"the weights of {process} in {region} are no sum of squares, "
                "so its density may be negative; a fit then stops where an observed event's is"
            )
        for fold, found in zip(folds, steps, strict=True) if all(steps) else ():
            for step in found:
                fold.take(step)
    for fold, mean in zip(folds, means, strict=True):
        fold.steps.append(Affine(rows=rows, constants=mean - fold.mean(rows)))
    return Finished(steps=[fold.steps for fold in folds], warnings=warnings)


def _supported(
    stream: EventStream, name: str, process: str, draft: UnfinishedRegion, terms: Sequence[Term]
) -> list[np.ndarray]:
    """Return for each fold the matrix that keeps what of the linear terms' variation is real.

    Matching fits the noise of the events' own coefficients too. Left in, that would let the data
    limit a coefficient of which the features tell nothing.
    """
    ratio, count = draft.ratio, len(draft.ratio.processes)
    slots = np.array([ratio.slots.index((process, term)) for term in terms])
    keep, found = min(_EVENTS / draft.counts[process].events, 1), []
    events, targets = term_weights(stream, stream.analysis.regions[name], process, terms, keep)
    for k, steps in enumerate(ratio.calibrations):
        own = stream.fold(events.ids) == k
        if not (steps and isinstance(steps[-1], Matching) and own.any()):
            found.append(np.eye(len(terms)))
            continue
        outputs, basis = ratio.outputs(events.features[:, own], k), steps[-1].basis
        functions = basis(outputs[:count], outputs[count:], ratio.owner).astype(float)
        functions, weight = functions[functions_for(basis, ratio, slots)], events.weight[own]
        size, learned = np.abs(weight), outputs[count + slots].astype(float)
        ridge = 0.1 * size.mean() * np.abs(functions).max(axis=1, initial=1e-2) ** 2
        gram = (functions * size) @ functions.T + np.diag(ridge)
        # How far one event moves the fit at its own place, beyond moving its mean.
        leverage = (functions * np.linalg.solve(gram, functions)).sum(axis=0) - 1 / size.sum()
        leverage = np.maximum(leverage, 0)
        residual = targets[:, own] - learned * weight
        noise = residual * (leverage * events.copies[own] / (1 - size * leverage)) @ residual.T
        sizes = np.sqrt(learned**2 @ size)
        learned -= (learned @ size / size.sum())[:, None]
        found.append(_shrinking(learned * size @ learned.T, noise * keep, sizes, size @ leverage))
    return found


def _shrinking(
    variation: np.ndarray, noise: np.ndarray, sizes: np.ndarray, functions: float
) -> np.ndarray:
    """Return the matrix that scales each independent direction by the share that is no noise."""
    into, back = _frame(variation + noise, sizes + 1e-150)
    shares, axes = np.linalg.eigh(into @ noise @ into.T)
    excess = (1 - shares) / np.maximum(shares, 1e-12)
    # Noise alone reaches the edge of Marchenko and Pastur, and fluctuates around it.
    functions = max(functions, 1)
    edge = (1 + (len(shares) / functions) ** 0.5) ** 2 * (1 + 2 * (2 / functions) ** 0.5)
    kept = np.clip(2 * (excess / edge - 1), 0, 1) * (1 - 1 / np.maximum(excess, 1))
    return back @ (axes * kept) @ axes.T @ into


def _frame(matrix: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the maps to a frame where a matrix is the unit one, and back.

    Directions that are only rounding beside the sizes `unit` are left out.
    """
    values, axes = np.linalg.eigh(matrix / np.outer(unit, unit))
    axes, roots = axes[:, values > 1e-8], np.sqrt(values[values > 1e-8])
    return (axes / roots).T / unit, unit[:, None] * axes * roots


def _root(matrix: np.ndarray, power: float = 0.5) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.where(values > 1e-9, np.maximum(values, 1e-9) ** power, 0)) @ axes.T


def _are_squares(
    stream: EventStream, name: str, process: str, draft: UnfinishedRegion, terms: Sequence[Term]
) -> bool:
    """Tell whether the events' own weights are sums of squares, whatever the networks learned."""
    names, keep = [term[0] for term in terms if len(term) == 1], 500 / draft.counts[process].events
    events, weights = term_weights(stream, stream.analysis.regions[name], process, terms, keep)
    if not (filled := events.weight != 0).any():
        return False
    own = dict(zip(terms, weights[:, filled] / events.weight[filled], strict=True))
    a = np.array([own[n,] for n in names]).T / 2
    b = np.array([[own.get((m, n), own.get((n, m))) for n in names] for m in names]).T
    b *= (1 + np.eye(len(names))) / 2
    unit = np.sqrt(np.abs(b).mean(axis=0).diagonal() + 1e-300)
    rest = (b - a[:, :, None] * a[:, None]) / np.outer(unit, unit)
    return bool(np.mean(np.linalg.eigvalsh(rest)[:, 0] < -5 * _NEGATIVE_MEAN) < 0.05)


def _positive(
    fold: _Fold,
    linear: np.ndarray,
    quadratic: np.ndarray,
    rows: np.ndarray,
    means: np.ndarray,
    sure: bool,
) -> list[Affine | Positive]:
    """Return steps to a sum of squares that has these means, or none if the weights are none."""
    place, halves = {row: i for i, row in enumerate(rows)}, (1 + np.eye(len(linear))) / 2
    a, b = (np.vectorize(lambda row: means[place[row]])(own) for own in (linear, quadratic))
    a, b, share = a / 2, b * halves, fold.weight / (fold.weight.sum() or 1)
    into, back = _frame(b, unit := np.sqrt(np.abs(b.diagonal()) + 1e-300))
    if np.linalg.eigvalsh((b - np.outer(a, a)) / np.outer(unit, unit))[0] < -_NEGATIVE_MEAN:
        return []
    room = into @ (b - np.outer(a, a)) @ into.T
    # The linear terms may vary only so much that their squares fit under the mean of B.
    centred = into @ (fold.coefficients[linear] / 2 - a[:, None])
    variation, inverse = (centred * share) @ centred.T, _root(room, -0.5)
    values, axes = np.linalg.eigh(inverse @ variation @ inverse)
    fitting = _root(room) @ (axes / np.sqrt(np.maximum(values, 1))) @ axes.T @ inverse
    matrix = back @ fitting @ into
    narrow = Affine(rows=linear, matrix=matrix, constants=2 * (a - matrix @ a))
    step, sums = Positive(linear=linear, quadratic=quadratic, into=into, back=back), 0 * b
    for block in fold.blocks():
        coefficients = fold.coefficients[:, block].copy()
        narrow.apply(np.zeros(0), coefficients, np.zeros(0))
        sums += np.tensordot(share[block], step.clipped(step.parts(coefficients)[1]), 1)
    wanted, clipped = room - fitting @ variation @ fitting.T, into @ sums @ into.T
    if not sure and np.trace(clipped - wanted) > _NEGATIVE_PART * len(room):
        return []
    # The map of least change that turns the one mean into the other.
    root, inverse = _root(clipped), _root(clipped, -0.5)
    transport = inverse @ _root(root @ wanted @ root) @ inverse
    return [narrow, step.model_copy(update={"back": back @ transport})]
