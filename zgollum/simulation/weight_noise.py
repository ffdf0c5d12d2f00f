"""The variance of the simulated events' weights at a point, event by event and in bins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zgollum.effects.terms import Term, Variable, products
from zgollum.kernel.rows import Rows
from zgollum.simulation.events import Reference, TermWeights


@dataclass(frozen=True, eq=False)
class OwnWeights:
    """The `TermWeights` of one process, of which the first `terms` count."""

    process: int
    events: TermWeights
    terms: Sequence[Term]
    variables: Sequence[Variable]
    # What gives their outputs, in an unbinned region.
    evaluate: Callable[[], Rows]

    @cached_property
    def rows(self) -> Rows:
        return self.evaluate()

    def at(self, variables: np.ndarray) -> np.ndarray:
        known = dict(zip(self.variables, variables[-len(self.variables) :], strict=True))
        values = np.r_[1, products(self.terms, [known])[0]].astype(np.float32)
        return (values @ self.events.weights[: len(values)]).astype(float)

    def other_factors(self, variables: np.ndarray) -> np.ndarray:
        """Return the model's factor of each weight, less the terms that the weights have."""
        others = np.where(self.rows.layout.summed, 0, variables)
        return self.rows.weight_factors(others, np.full(len(self.rows), self.process))


class NoisyEvents(NamedTuple):
    """Events of an unbinned region, each with its share of its process's variance."""

    rows: Rows
    process: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Sample:
    """The simulation of an unbinned region, as its networks see it."""

    events: Reference
    rows: Rows
    own_weights: Sequence[OwnWeights]
    # What multiplies the variance of each process; 0 if it is exact.
    noise: np.ndarray

    def noisy_events(self, variables: np.ndarray, among: slice = slice(None)) -> list[NoisyEvents]:
        """Return the reference events, or those `among` them; and `own_weights` in their place."""
        rows = self.rows.take(among) if among.step else self.rows
        process = self.events.process[among]
        variance = rows.weight_factors(variables, process) ** 2 * self.events.variance[among]
        found = [NoisyEvents(rows, process, variance * (among.step or 1))]
        for own in self.own_weights:
            found[0].variance[process == own.process] = 0
            squares = (own.other_factors(variables) * own.at(variables)) ** 2
            of = np.full(len(squares), own.process)
            found.append(NoisyEvents(own.rows, of, squares * own.events.multiplicity))
        return found

    def variances(
        self, variables: np.ndarray, function: Callable[[Rows], np.ndarray]
    ) -> np.ndarray:
        """Return the variance of each process's weighted sum of a function."""
        found = [
            np.bincount(own.process, own.variance * function(own.rows) ** 2, len(self.noise))
            for own in self.noisy_events(variables)
        ]
        return np.sum(found, axis=0) * self.noise

    def noise_of_step(self, start: np.ndarray, end: np.ndarray) -> float:
        """Return the variance that the spread of `own_weights` gives to a test of two points.

        Its unit is that in which the data's own variance is the test statistic.
        """
        total = 0.0
        for own in self.own_weights:
            a, b = (np.abs(own.rows.ratio(at)) for at in (start, end))
            change = (own.at(end) - own.at(start)) * own.other_factors(end)
            total += (2 * (b - a) / (a + b + 1e-300) * change) ** 2 @ own.events.multiplicity
        return total


def inflation(
    own_weights: Sequence[OwnWeights],
    variables: np.ndarray,
    bins: Rows,
    place: Callable[[OwnWeights], np.ndarray],
) -> np.ndarray:
    """Return by what each variance exceeds that of events with their bin's mean factor.

    It is (processes, bins). `place` gives the bin of each event.
    """
    count = len(bins.layout.starts) - 1
    found = np.ones((count, len(bins)))
    for own in own_weights:
        alone = np.where(bins.layout.summed, variables, np.arange(len(variables)) < count)
        index, factors = place(own), bins.weight_factors(alone)[own.process]
        true, assumed = (
            np.bincount(index, weight**2 * own.events.multiplicity, len(bins))
            for weight in (own.at(variables), own.events.weights[0] * factors[index])
        )
        np.divide(true, assumed, out=found[own.process], where=(assumed > 1e-6 * true) & (true > 0))
    return found
