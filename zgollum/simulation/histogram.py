"""A process's sums of weights in bins, at the nominal point and at each base point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import model_validator

from zgollum._util.stored import Float64, Stored, require
from zgollum.effects.learned import Learned
from zgollum.effects.terms import Point, ShapeGroup, Term
from zgollum.simulation.policy import TODAY, Policy
from zgollum.simulation.support import supported_shape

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


class Histogram(Stored):
    groups: list[ShapeGroup]
    sums: Float64
    variance: Float64
    variations: Variations | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        size, known = len(self.points), self.variations
        require(self.sums.shape == (size, *self.variance.shape), "sums do not match the points")
        arrays = (known.noise, known.factor, known.whole) if known else ()
        require(all(array.shape == (size,) for array in arrays), "bad variations")
        return self

    @property
    def points(self) -> list[Point]:
        return [(), *(point for group in self.groups for point in group.points)]

    @property
    def noise(self) -> dict[Point, float]:
        """That of each point whose events are independent of the nominal ones."""
        noise = self.variations.noise.tolist() if self.variations else []
        return {point: own for point, own in zip(self.points, noise, strict=False) if own}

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
    ) -> tuple[np.ndarray, dict[Point, tuple[float, float]]]:
        """Return the sums with only the effects that are supported by the samples, and wanted.

        For each independent sample, the shares of `supported_shape` follow.
        """
        sums, known, noise, shares = self.sums.copy(), self.variations, self.noise, {}
        for row, point in enumerate(self.points):
            if known is None or not point:
                continue
            keeps = effects[point[0][0]].variation.keeps
            if point in noise and keeps != "rate":
                shape, *own = supported_shape(
                    sums[0], self.variance, sums[row], noise[point], policy
                )
                sums[row], shares[point] = sums[0] * shape * known.factor[row], (own[0], own[1])
            if keeps == "rate":
                sums[row] = sums[0] * known.whole[row]
            elif keeps == "shape":
                sums[row] /= known.whole[row]
        return sums, shares

    def noise_factor(self, kept: Mapping[Point, float], effects: Mapping[str, Learned]) -> float:
        """Return by what the simulation's variance grows, with these shares of noisy effects.

        An effect that is kept brings its sample's noise, which a nuisance at 1 would bring whole.
        A measured parameter may lie at any base point, where that sample's noise is all there is.
        """
        most: dict[str, float] = {}
        for point, noise in self.noise.items():
            name, value = point[0]
            own = kept.get(point, 0) * (1 + noise) / max(value**2, 1)
            own = own if effects[name].constrained else noise - 1
            most[name] = max(most.get(name, 0), own if len(point) == 1 else 0)
        return 1 + sum(most.values())


@dataclass(frozen=True)
class Count:
    """One process in one region, while a model is trained."""

    histogram: Histogram
    events: int
    negative: int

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
        return replace(self, histogram=self.histogram.model_copy(update={"variations": variations}))


Counts = dict[str, dict[str, Count]]
"""By region, then by process."""
