"""What a worker needs to know of a study, and how it draws and fits one toy."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.errors import FitError, InputError, ModelError
from zgollum.inference.fit import fit_errors
from zgollum.inference.shared import Fit, Fits, minimised
from zgollum.inference.toys.pool import Experiment, Pool
from zgollum.inference.toys.truth import AUXILIARY, EVENTS, Truth, toy_generator
from zgollum.likelihood.combination import Combination
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.sum import Likelihood, Sampler
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.results.base import LEVELS, threshold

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
        constraints = self.content.likelihood([])
        rng = toy_generator(self.truth.seed, toy, AUXILIARY)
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
                fitted, found = _fit_toy(likelihood, theta, total=self.total_intervals)
                if drawn and toy < POOL_PROBES:
                    squared = self._observe([own.squared() for own in drawn], significance)
                    found |= _pool_errors(fitted, squared)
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


def _fit_toy(
    likelihood: Likelihood, truth: np.ndarray, *, total: bool
) -> tuple[Fit, dict[str, float]]:
    """Return the fit, and its columns of the table."""
    fitted, problem = minimised(likelihood), likelihood

    def measure() -> dict[str, Any]:
        found: dict[str, Any] = {}
        for i in fitted.problem.floating_pois:
            columns = _profiled(fitted, i, truth[i], total=total)
            found |= {f"{problem.names[i]}.{key}": value for key, value in columns.items()}
        errors = fit_errors(fitted).errors
        for name, value, error in zip(problem.names, fitted.best.theta, errors, strict=True):
            found |= {f"{name}.value": value, f"{name}.error": error}
        return found

    return fitted, fitted.settled(measure)


def _pool_errors(fitted: Fit, squared: Sequence[RegionTerm]) -> dict[str, float]:
    """Return how far the noise of a pool moves each POI, in all its toys alike.

    An event of weight w moves the estimate by w (a . s), with s its score and a the POI's row of
    the covariance. `squared` has events whose weights add up like the pool's squared weights.
    """
    likelihood, found = fitted.problem, {}
    for i in fitted.problem.floating_pois:
        if (response := fitted.response(i)) is None:
            continue
        variance = 0.0
        for term in squared:
            own = likelihood.places(term)
            variables, jacobian, *_ = term.variables.derivatives(fitted.best.theta[own])
            if len(score := term.tables()[-1].score(variables, jacobian @ response[own])):
                variance += term.counts @ score.reshape(-1, len(term.counts)).mean(axis=0) ** 2
        found[f"{likelihood.names[i]}.pool_error"] = variance**0.5
    return found


def _profiled(fitted: Fit, index: int, truth: float, *, total: bool) -> dict[str, float]:
    profile, found = fitted.profile(index), dict[str, float]()
    for suffix, level in LEVELS.items():
        found |= _columns("", suffix, fitted.pieces(index, threshold(level), profile), truth)
    if fitted.problem.lower[index] <= truth <= fitted.problem.upper[index]:
        found["q_true"] = profile.q(truth)
    if total:
        joint = Fits(fitted).required_joint()
        for suffix, level in LEVELS.items():
            pieces = joint.settled(partial(joint.pieces, index, threshold(level)))
            found |= _columns("total_", suffix, pieces, truth)
    return found


def _columns(
    kind: str, level: str, pieces: list[tuple[float, float]], truth: float
) -> dict[str, float]:
    gaps = [(first[1], second[0]) for first, second in itertools.pairwise(pieces)]
    return {
        f"{kind}low{level}": pieces[0][0],
        f"{kind}high{level}": pieces[-1][1],
        f"{kind}gaps{level}": sum(high - low for low, high in gaps) * 1.0,
        f"{kind}in_gap{level}": any(low < truth < high for low, high in gaps) * 1.0,
    }
