"""The fit of one toy, without zfit."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from zgollum.inference.fit import fit_errors
from zgollum.inference.shared import Fit, Fits, minimised
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.results.base import LEVELS, threshold


def fit_toy(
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


def pool_errors(fitted: Fit, squared: Sequence[RegionTerm]) -> dict[str, float]:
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
