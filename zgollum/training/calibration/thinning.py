"""Following only as many slightly shifted events through the networks as a sum needs.

An event that hardly moves adds nearly the same to a sum before and after. The change of the sum
is therefore estimated from a random share of such events, and the rest count where they were.
An event that enters or leaves a region, or that moves far, is always followed.
"""

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import Point
from zgollum.events.selection import Selected
from zgollum.surrogate.ratio import Ratio

# With every shift at one standard deviation, this share is added to the simulation's variance.
_VARIANCE = 0.03
# At least so many events of a process are followed, and at least this share.
_LEAST_EVENTS, _LEAST_SHARE = 10_000, 0.02


def least_chance(events: float) -> float:
    """Return the lowest chance of being followed, for a process with so many events."""
    return min(max(_LEAST_EVENTS / max(events, 1), _LEAST_SHARE), 1.0)


class Thinning:
    """The nominal `events` of one region, beside which shifted ones are judged."""

    def __init__(
        self,
        analysis: Analysis,
        ratio: Ratio,
        events: Selected,
        fractions: np.ndarray,
        least: float,
    ) -> None:
        self._analysis, self._ratio, self._events, self._least = analysis, ratio, events, least
        self._inputs, self._logs = self._standardised(events), np.log(fractions + 1e-30)
        self._luck = uniform(events.ids, "followed", analysis.spec.training.seed)

    def weights(
        self, point: Point, moved: Selected, fractions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return weights of the moved and the nominal events, which together stand for `moved`."""
        nominal, rest = self._events, np.zeros(len(self._events))
        if not len(nominal) or any(name in self._analysis.nonlinear for name, _ in point):
            return moved.weight, rest
        own = np.minimum(np.searchsorted(nominal.index, moved.index), len(nominal) - 1)
        before = nominal.weight[own]
        stays = (nominal.index[own] == moved.index) & (before != 0)
        # About how much any function of the event changes, as a share of its size.
        steps = self._standardised(moved) - self._inputs.take(own, axis=1)
        change = np.sqrt(np.einsum("ie,ie->e", steps, steps) / len(steps))
        change += np.abs(np.log(fractions + 1e-30) - self._logs.take(own, axis=1)).max(axis=0)
        change += np.abs(moved.weight / np.where(stays, before, 1) - 1).clip(max=1)
        allowed = _VARIANCE * sum(value**2 for _, value in point) / len(self._analysis.shifts)
        chance = np.where(stays, np.clip(change**2 / allowed, self._least, 1), 1)
        factor = (self._luck[own] < chance) / chance
        rest[own[stays]] = (before * (1 - factor))[stays]
        return moved.weight * factor, rest

    def _standardised(self, events: Selected) -> np.ndarray:
        inputs = self._ratio.inputs
        return inputs.standardised(events.features) if inputs else events.features
