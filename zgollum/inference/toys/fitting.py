"""The fit of one toy, without zfit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zgollum.errors import FitError, InputError, ZgollumWarning
from zgollum.inference.fit import fit_errors
from zgollum.inference.levels import LEVELS, threshold
from zgollum.inference.notes import Notes
from zgollum.likelihood.dataset import Dataset
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.profile import movable
from zgollum.likelihood.nll import Likelihood
from zgollum.model import Model


@dataclass(frozen=True)
class Setting:
    """How every toy is fitted. Floating parameters start at their nominal values."""

    lower: np.ndarray
    upper: np.ndarray
    free: np.ndarray
    start: np.ndarray
    total_intervals: bool

    @classmethod
    def of(cls, model: Model, fixed: Mapping[str, float], *, total_intervals: bool) -> Self:
        own = model._prediction.parameters
        lower, upper, values = own.lower, own.upper, own.nominal
        free = np.ones(len(own.names), bool)
        # Asking for the zfit parameters would make them, and load TensorFlow for nothing.
        if "_bindings" in vars(model):
            from zgollum.fitting.zfit_internals import read, read_limits

            edited = list(model.parameters.values())
            lower, upper = np.array([read_limits(parameter) for parameter in edited]).T
            free = np.array([parameter.floating for parameter in edited])
            values = np.array([read(parameter) for parameter in edited])
        start = np.clip(np.where(free, own.nominal, values), lower, upper)
        for name, value in fixed.items():
            i = own.index(name)
            if not lower[i] <= value <= upper[i]:
                raise InputError(
                    f"{name} cannot be fixed at {value:g}, which is outside its bounds, "
                    f"{lower[i]:g} to {upper[i]:g}"
                )
            start[i], free[i] = value, False
        if not free.any():
            raise InputError("every parameter is fixed, so there is nothing to fit; let one float")
        if total_intervals and not model._surrogate.signatures:
            raise InputError(
                "an imported model does not know its simulation, so has no total intervals"
            )
        return cls(lower, upper, free, start, total_intervals)

    def fit(self, likelihood: Likelihood) -> Fitted:
        """Return the minimum, or raise FitError."""
        bounded = replace(likelihood.problem(), lower=self.lower, upper=self.upper)
        fitted = Fitted(replace(bounded, free=self.free, start=self.start), likelihood)
        fitted.require_converged()
        return fitted


def fit_toy(
    likelihood: Likelihood, setting: Setting, truth: np.ndarray
) -> tuple[Fitted, dict[str, float]]:
    """Return the fit, and its columns of the table."""
    fitted = setting.fit(likelihood)
    problem = fitted.problem

    def measure() -> dict[str, float]:
        found: dict[str, float] = {}
        for i in _floating_pois(fitted):
            columns = _profiled(fitted, i, truth[i], total=setting.total_intervals)
            found |= {f"{problem.names[i]}.{key}": value for key, value in columns.items()}
        errors = fit_errors(fitted, _Silent())[0]
        for name, value, error in zip(problem.names, fitted.best.theta, errors, strict=True):
            found |= {f"{name}.value": value, f"{name}.error": error}
        return found

    return fitted, fitted.settled(measure)


def pool_errors(fitted: Fitted, squared: Dataset) -> dict[str, float]:
    """Return how far the noise of a pool moves each POI, in all its toys alike.

    An event of weight w moves the estimate by w (a . s), with s its score and a the POI's row of
    the covariance. `squared` has events whose weights add up like the pool's squared weights.
    """
    assert fitted.likelihood
    prediction, found = fitted.likelihood.prediction, {}
    variables, jacobian, _, _ = prediction.parameters.variables(fitted.best.theta)
    bins = prediction.bins(squared.significance)
    tables = [(bins[name].rows, 1, count) for name, count in squared.counts.items()]
    tables += [(events.rows, events.copies, events.weight) for events in squared.events.values()]
    for i in _floating_pois(fitted):
        among = movable(fitted.problem, fitted.best)
        among[i] = True
        response, variance = fitted.covariance(among)[i], 0.0
        if np.isfinite(response).all():
            for rows, copies, weight in tables:
                score = rows.score(
                    variables, jacobian @ response, rows.parts(variables).sum(axis=0)
                )
                variance += weight @ score.reshape(copies, len(weight)).mean(axis=0) ** 2
            found[f"{fitted.problem.names[i]}.pool_error"] = variance**0.5
    return found


def _floating_pois(fitted: Fitted) -> list[int]:
    assert fitted.likelihood
    index = map(fitted.problem.index, fitted.likelihood.prediction.parameters.pois)
    return [i for i in index if fitted.problem.free[i]]


def _profiled(fitted: Fitted, index: int, truth: float, *, total: bool) -> dict[str, float]:
    profile, found = fitted.profile(index), {}
    for suffix, level in LEVELS.items():
        ends = fitted.interval(index, threshold(level), profile)
        found[f"low{suffix}"], found[f"high{suffix}"] = ends
    if fitted.problem.lower[index] <= truth <= fitted.problem.upper[index]:
        found["q_true"] = profile.q(truth)
    if total:
        if (simulation := fitted.simulation_variances(index)) is None:
            raise FitError(f"the data do not determine {fitted.problem.names[index]}")
        for suffix, level in LEVELS.items():
            ends = fitted.interval(index, threshold(level) * simulation[1], profile)
            found[f"total_low{suffix}"], found[f"total_high{suffix}"] = ends
    return found


class _Silent(Notes):
    """An undetermined parameter shows as an infinite error, which the summary counts."""

    def warn(self, category: type[ZgollumWarning], *messages: str) -> None:
        pass
