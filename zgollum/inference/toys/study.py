"""What a worker needs to know of a study, and how it draws and fits one toy."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.errors import FitError, InputError, ModelError
from zgollum.inference.toys import fitting
from zgollum.inference.toys.pool import Experiment, Pool
from zgollum.inference.toys.truth import AUXILIARY, EVENTS, Truth, toy_generator
from zgollum.likelihood.combination import Combination
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.sum import Likelihood, Sampler
from zgollum.likelihood.terms.region import RegionTerm

Row = dict[str, Any]
# The noise of a pool is the same for all toys, so the first few are enough to measure it.
POOL_PROBES = 10


@dataclass(frozen=True)
class Study:
    content: Combination
    truth: Truth
    # How every toy is fitted.
    parameters: Parameters
    total_intervals: bool
    redraw_auxiliary: bool
    # Each toy is fitted once for each: unbinned for None, or else in such bins.
    significances: tuple[float | None, ...]
    # For toys from simulation: each component's analysis, and whether that trained it.
    simulation: list[tuple[Analysis, bool]]

    def __reduce__(self) -> tuple[Any, ...]:
        # What it has cached is made again in each worker.
        return Study, tuple(getattr(self, field.name) for field in fields(self))

    def batch(self, toys: np.ndarray) -> list[list[Row]]:
        """Return the rows of some toys, as a list for each of the study's significances."""
        return [list(rows) for rows in zip(*map(self._toy, toys.tolist()), strict=True)]

    @cached_property
    def _pools(self) -> list[Pool]:
        pairs = zip(self.content.predictions, self.simulation, strict=False)
        probes = self.truth.probe() if self.simulation else []
        return [
            Pool(Simulation(p, analysis, trained_on=own), probes) for p, (analysis, own) in pairs
        ]

    @cached_property
    def _sampler(self) -> Callable[[bytes, float | None], Sampler]:
        """A sampler keeps its events' weights, which serve for as long as the truth stays."""
        return lru_cache(len(self.significances))(
            lambda theta, bins: self.content.outline(bins or False).sampler(np.frombuffer(theta))
        )

    def _toy(self, toy: int) -> list[Row]:
        given, values = self.truth(toy), dict[str, float]()
        for own in (self.content.parameters, *(pool.simulation.parameters for pool in self._pools)):
            values |= dict(zip(own.names, own.nominal.tolist(), strict=True))
        values |= given
        theta = np.array([values[name] for name in self.parameters.names])
        constraints, rng = (
            self.content.likelihood([]),
            toy_generator(self.truth.seed, toy, AUXILIARY),
        )
        constraints = constraints.sampler(theta)(rng, rng if self.redraw_auxiliary else None)
        drawn, rows = list[Experiment](), []
        for significance in self.significances:
            row: Row = {"toy": toy, **{f"{name}.true": value for name, value in values.items()}}
            rng = toy_generator(self.truth.seed, toy, EVENTS)
            try:
                drawn = drawn or [pool.draw(given, rng) for pool in self._pools]
                regions = self._regions(drawn, theta, rng, significance)
                row["events"] = round(sum(float(term.counts.sum()) for term in regions))
                likelihood = Likelihood.of([*regions, *constraints.terms], self.parameters)
                fitted, found = fitting.fit_toy(likelihood, theta, total=self.total_intervals)
                if drawn and toy < POOL_PROBES:
                    squared = self._observe([own.squared() for own in drawn], significance)
                    found |= fitting.pool_errors(fitted, squared)
                row |= found | {"converged": True}
            except (FitError, np.linalg.LinAlgError, ArithmeticError) as error:
                row |= {"converged": False, "failure": str(error)}
            rows.append(row)
        return rows

    def _observe(self, drawn: list[Experiment], significance: float | None) -> list[RegionTerm]:
        pairs = zip(self._pools, drawn, strict=True)
        return [term for pool, own in pairs for term in pool.evaluate(own, significance)]

    def _regions(
        self,
        drawn: list[Experiment],
        theta: np.ndarray,
        rng: np.random.Generator,
        significance: float | None,
    ) -> list[RegionTerm]:
        try:
            if not drawn:
                return self._sampler(theta.tobytes(), significance)(rng, None).regions
            regions = self._observe(drawn, significance)
            for term in regions:
                term.refuse_unexpected()
            return regions
        except InputError as error:
            # A negative or impossible count is one toy's failure; a model that lacks parts is not.
            raise error if isinstance(error, ModelError) else FitError(str(error)) from None
