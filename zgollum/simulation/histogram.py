"""A process's sums of weights in bins, at the nominal point and at each base point."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from zgollum._util.stored import Float64, Stored, require
from zgollum.effects.learned import Learned
from zgollum.effects.terms import Point, ShapeGroup, Term
from zgollum.simulation.policy import TODAY, Policy
from zgollum.simulation.support import Modes

Pair = tuple[Term, Term, float]
"""Two terms of different groups, and what their product adds to the logarithm of the yield."""


class Variations(Stored):
    """What is known of each point beside its sums, the nominal one first."""

    # The variance of an independent sample over the nominal one's; 0 where the events are shared.
    noise: Float64
    # The factor of the yield that the sample supports: here, and in all regions of the nuisance.
    factor: Float64
    whole: Float64
    pairs: list[Pair] = []
    # Where the events are shared: the level of noise of each term of each group, by `Modes`' block.
    scatter: Float64 | None = None


class Direction(NamedTuple):
    """A combination of a group's base points whose change of shape has a noise of its own."""

    group: ShapeGroup
    rows: slice
    parameter: str
    # From the changes at the points to this one, and from it to those.
    into: np.ndarray
    back: np.ndarray
    levels: np.ndarray
    # The point, if it is that of an independent sample.
    point: Point | None = None


class Histogram(Stored):
    groups: list[ShapeGroup]
    sums: Float64
    variance: Float64
    variations: Variations | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        size, known = len(self.points), self.variations
        require(self.sums.shape == (size, *self.variance.shape), "sums do not match the points")
        require(all(self.points[1:]), "a base point is the nominal one")
        arrays = (known.noise, known.factor, known.whole) if known else ()
        require(all(array.shape == (size,) for array in arrays), "bad variations")
        if known and known.scatter is not None:
            terms = sum(len(group.terms) for group in self.groups)
            require(known.scatter.ndim == 2 and len(known.scatter) == terms, "bad variations")
        return self

    @property
    def points(self) -> list[Point]:
        return [(), *(point for group in self.groups for point in group.points)]

    @property
    def noise(self) -> dict[Point, float]:
        """That of each point whose events are independent of the nominal ones."""
        noise = self.variations.noise.tolist() if self.variations else []
        return {point: own for point, own in zip(self.points, noise, strict=False) if own}

    def rows(self) -> Iterator[tuple[ShapeGroup, slice]]:
        """Yield each group with the rows of its points."""
        first = 1
        for group in self.groups:
            yield group, slice(first, first := first + len(group.points))

    def directions(self) -> list[Direction]:
        """Return all that is noisy: the points of independent samples, and other groups' terms."""
        found, noise = [], self.noise
        scatter = self.variations.scatter if self.variations else None
        by_term = iter(() if scatter is None else scatter)
        for group, rows in self.rows() if noise or scatter is not None else ():
            for position, point in enumerate(group.points):
                if point in noise:
                    unit, level = np.eye(1, len(group.points), position)[0], [1 + noise[point]]
                    found.append(
                        Direction(group, rows, point[0][0], unit, unit, np.array(level), point)
                    )
            if (own := np.array(list(itertools.islice(by_term, len(group.terms))))).any():
                every = zip(group.terms, group.solution, group.design.T, own, strict=True)
                found += [
                    Direction(group, rows, term[0].parameter, into, back, levels)
                    for term, into, back, levels in every
                    if levels.any()
                ]
        return found

    def only(self, groups: Sequence[ShapeGroup], variations: Variations | None = None) -> Self:
        row = {point: position for position, point in enumerate(self.points)}
        sums = self.sums[[0, *(row[point] for group in groups for point in group.points)]]
        return self.model_copy(update={"groups": groups, "sums": sums, "variations": variations})

    def merged(self, starts: np.ndarray) -> Self:
        """Return it with the bins from each start to the next added up."""
        sums, variance = (np.add.reduceat(a, starts, axis=-1) for a in (self.sums, self.variance))
        return self.model_copy(update={"sums": sums, "variance": variance})

    def kept(
        self, effects: Mapping[str, Learned], policy: Policy
    ) -> tuple[np.ndarray, dict[int, float]]:
        """Return the sums with only the effects that are supported by the samples, and wanted.

        For each of the `directions`, the share of its noise that remains follows.
        """
        sums, known, nominal, shares = self.sums.copy(), self.variations, self.sums[0], {}
        if known is None:
            return sums, {}
        yields = self.sums.sum(axis=1) / (nominal.sum() or np.inf)
        changes = self.sums / np.where(yields > 0, yields, np.inf)[:, None] - nominal
        changes[yields <= 0] = 0
        shared = cache(lambda least: Modes(nominal, self.variance, policy, least))
        for position, own in enumerate(self.directions()):
            if effects[own.parameter].variation.keeps == "rate":
                continue
            modes = shared(max(own.levels[0] - 1, 1) * policy.merged_events if own.point else 1e-9)
            real, noise, shares[position] = modes.split(own.into @ changes[own.rows], own.levels)
            if own.point:
                row = own.rows.start + own.into.argmax()
                sums[row] = nominal * (1 + real) * known.factor[row]
            else:
                sums[own.rows] -= np.outer(own.back * yields[own.rows], nominal * noise)
        for row, point in enumerate(self.points[1:], 1):
            if (keeps := effects[point[0][0]].variation.keeps) == "rate":
                sums[row] = nominal * known.whole[row]
            elif keeps == "shape":
                sums[row] /= known.whole[row]
        return sums, shares

    def noise_factor(self, kept: Mapping[int, float], effects: Mapping[str, Learned]) -> float:
        """Return by what the simulation's variance grows, with these shares of the `directions`.

        What remains of an effect's noise counts as it would with the nuisance at 1. A measured
        parameter may lie at any base point, where an independent sample's noise is all there is.
        """
        most, paired = dict[str, float](), 0.0
        for position, own in enumerate(self.directions()):
            level, constrained = own.levels.max(), effects[own.parameter].constrained
            remains = kept.get(position, 0) * level
            if not own.point:
                paired += remains * constrained
            elif len(own.point) == 1:
                remains = remains / max(own.point[0][1] ** 2, 1) if constrained else level - 2
                most[own.parameter] = max(most.get(own.parameter, 0), remains)
        return 1 + paired + sum(most.values())


@dataclass(frozen=True)
class Count:
    """One process in one region, while a model is trained."""

    histogram: Histogram
    events: int
    negative: int
    # The histogram's sums in random batches of the events: (points, batches, bins).
    batches: np.ndarray | None = None

    @property
    def total(self) -> float:
        return float(self.histogram.sums[0].sum())

    @property
    def variance(self) -> float:
        return float(self.histogram.variance.sum())

    @property
    def effective(self) -> float:
        return self.total**2 / self.variance if self.variance else 0.0

    @property
    def learnable(self) -> bool:
        return self.effective >= TODAY.learnable_events

    def kept(self, effects: Mapping[str, Learned]) -> np.ndarray:
        return self.histogram.kept(effects, TODAY)[0]

    def knowing(self, variations: Variations) -> "Count":
        histogram = self.histogram.model_copy(update={"variations": variations})
        return replace(self, histogram=histogram, batches=None)


Counts = dict[str, dict[str, Count]]
"""By region, then by process."""
