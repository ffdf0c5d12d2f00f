"""The yield of a process where two effects act together.

Effects of different groups multiply, event by event. Where both favour the same events, as two
scales of one peak do, the product invents yield: their covariance, times both nuisances. A
constant term for the pair takes that out again, and puts in what the simulation shows instead.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import Point, Term, Variable, monomials
from zgollum.simulation.histogram import Count
from zgollum.simulation.policy import TODAY
from zgollum.simulation.yields import covariance

# A change of a yield matters from this share of it, or from this many standard deviations.
_SHARE, _SIGMAS = 0.002, 0.02
# For each process in a region: the pairs that get a term, and those that are simulated together.
_MOST_PAIRS, _MOST_SIMULATED = 40, 6


def notable_change(count: Count, counts: Mapping[str, Count]) -> float:
    """Return the share of a process's yield that matters in a region."""
    everything = abs(sum(other.total for other in counts.values()))
    return min(_SHARE, _SIGMAS * everything**0.5 / max(abs(count.total), 1e-300))


class Pairs:
    """The pairs of one process in one region, the largest first."""

    def __init__(
        self,
        analysis: Analysis,
        process: str,
        counts: Mapping[str, Count],
        coefficients: Mapping[Term, np.ndarray],
        weight: np.ndarray,
    ) -> None:
        self._effects, self._count = analysis.learned[process], counts[process]
        known = {tuple(sorted(term)) for term in coefficients}
        lowest = ((Variable(name),) * (1 + own.even) for name, own in self._effects.items())
        leading = {term: coefficients[term] for term in lowest if term in coefficients}
        values = np.reshape(list(leading.values()), (len(leading), len(weight)))
        overlap, slope = covariance(values, weight, TODAY), values @ weight / (weight.sum() or 1)
        sizes = {}
        for (i, a), (j, b) in itertools.combinations(enumerate(leading), 2):
            # Two weights multiply in the simulation too.
            weights = all(self._effects[term[0].parameter].variation.weights for term in (a, b))
            if tuple(sorted(a + b)) not in known and not weights:
                # Events that both move across a cut show only in the yields.
                crossing = abs(slope[i] * slope[j]) if self._can_simulate(a, b) else 0
                sizes[a, b] = abs(overlap[i, j]) + crossing
        least = notable_change(self._count, counts)
        ranked = sorted((p for p in sizes if sizes[p] > least), key=lambda pair: -sizes[pair])
        self._sizes = {pair: sizes[pair] for pair in ranked[:_MOST_PAIRS]}
        # What the other pairs invent, as a share of the yield, if each nuisance is at about 1.
        rest = float(np.linalg.norm([sizes[pair] for pair in ranked[_MOST_PAIRS:]]))
        self.left_out = rest if rest > 10 * least else 0.0
        simulated = [pair for pair in self._sizes if self._can_simulate(*pair)]
        self._points = {pair: self._joint_points(*pair) for pair in simulated[:_MOST_SIMULATED]}

    @property
    def points(self) -> list[Point]:
        """Where the simulation must be summed as well."""
        return [point for own in self._points.values() for point in own]

    def measured(self, yields: Mapping[Point, float]) -> Count:
        """Return the process's count with the pairs, given its yields at `points`."""
        histogram, found = self._count.histogram, []
        single = dict(zip(histogram.points, histogram.sums.sum(axis=1), strict=True))
        for (a, b), size in self._sizes.items():
            points, joint = self._points.get((a, b), []), 0.0
            ratios = [
                yields[p] * single[()] / (single[p[:1]] * single[p[1:]] or np.inf) for p in points
            ]
            if points and min(ratios) > 0:
                fitted = np.linalg.pinv(monomials([a + b], points)) @ np.log(ratios)
                # Anything far larger is the noise of a few events.
                joint = float(np.clip(fitted[0], -2 * size, 2 * size))
            found.append((a, b, joint))
        assert histogram.variations is not None
        return self._count.knowing(histogram.variations.model_copy(update={"pairs": found}))

    def _can_simulate(self, *terms: Term) -> bool:
        own = [self._effects[term[0].parameter] for term in terms]
        shifts = any(effect.variation.shifts for effect in own)
        return shifts and self._count.learnable and not any(effect.departure for effect in own)

    def _joint_points(self, *terms: Term) -> list[Point]:
        names = [name for name in self._effects if name in {term[0].parameter for term in terms}]
        return list(itertools.product(*map(self._nearest, names)))

    def _nearest(self, name: str) -> Sequence[tuple[str, float]]:
        values = [p[0][1] for p in self._count.histogram.points if len(p) == 1 and p[0][0] == name]
        sides = [v for v in values if v < 0], [v for v in values if v > 0]
        return [(name, min(side, key=lambda v: abs(abs(v) - 1))) for side in sides if side]
