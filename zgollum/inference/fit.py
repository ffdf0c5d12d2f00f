"""The best fit, with errors, correlations and profile intervals."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from zgollum.errors import FitError, FitWarning, InputError, SimulationWarning
from zgollum.inference.shared import Fit, Fits, Notes, Question, simulation_error, warn_of_wilks
from zgollum.inference.under_signal import is_sparse
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.profile import LowerMinimumError, Profile, movable
from zgollum.likelihood.terms.base import Term
from zgollum.losses import LossLike, leave_at
from zgollum.results.base import ONE_SIGMA, ErrorParts, split, threshold
from zgollum.results.base.record import changed
from zgollum.results.fit import Estimate, FitResult, OtherMinimum

# Other minima are listed up to this value of the test statistic.
_LISTED = 25.0


def fit(
    loss: LossLike,
    *,
    level: float = ONE_SIGMA,
    intervals: Sequence[Any] | None = None,
    correct_weights: bool = True,
) -> FitResult:
    """Minimise a loss, and profile the POIs.

    The zfit parameters are left at the minimum. A fit that fails warns, and returns a result whose
    `converged` is False.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`; or any other zfit loss.
    level
        The confidence level of the intervals.
    intervals
        The parameters to profile, in place of the POIs.
    correct_weights
        Correct errors and intervals for weighted data in your own zfit loss, as zfit's `hesse`
        does. False takes those weights as counts, as the weights of `Model.loss` always are.

    Returns
    -------
    FitResult
        The values, errors and correlations, and the intervals with the parts of their errors.

    Raises
    ------
    InputError
        If `level` is not between 0 and 1, or `intervals` names an unknown or fixed parameter.

    Examples
    --------
    >>> print(zgollum.fit(model.asimov({"mu": 2})))
    Fit to the Asimov data, with errors at 68.27 %
    mu = 2.0... (stat) ... (syst) ... (sim)
    ...
    """
    q, question = threshold(level), Question(FitResult, loss)
    problem = question.likelihood
    fitted = Fitted(problem)
    wanted = problem.pois if intervals is None else intervals
    index = [problem.index(name) for name in ([wanted] if isinstance(wanted, str) else wanted)]
    if intervals is not None and not problem.free[index].all():
        raise InputError("a fixed parameter has no interval")
    fits, index = Fits(fitted), [i for i in index if problem.free[i]]
    profiled: dict[int, Estimate] = {}
    try:
        with question.discreet():
            fitted.require_converged()
            profiled = fitted.settled(
                lambda: {i: _profiled(fits, i, q, question, correct_weights) for i in index}
            )
            warn_of_wilks(question, fitted, profiled, q)
        converged = True
    except FitError as error:
        converged = False
        question.warn(FitWarning, str(error))
    best = fitted.best
    found = fit_errors(fitted, correct_weights) if converged else Errors([None] * len(best.theta))
    if lost := ", ".join(found.undetermined):
        question.warn(FitWarning, f"the data do not determine {lost}; fix or constrain one")
    joint = fits.joint if any(own.total_value is not None for own in profiled.values()) else None
    question.about(fitted, fitted.reached + (joint.reached if joint else []), weights=False)
    if converged:
        leave_at(loss, dict(zip(problem.names, best.theta, strict=True)))
    on_bound = problem.free & ~movable(problem, best)
    return question.answer(
        converged=converged,
        u_min=2 * (best.value - problem.function(problem.nominal, 0).value),
        level=level,
        parameters={
            name: changed(
                profiled.get(i) or Estimate(value=best.theta[i]),
                error=found.errors[i],
                at_bound=bool(on_bound[i]),
                fixed=not problem.free[i],
            )
            for i, name in enumerate(problem.names)
        },
        correlation=found.correlation,
        other_minima=tuple(
            OtherMinimum(q=max(rise, 0), values=dict(zip(problem.names, own.theta, strict=True)))
            for own in fitted.others
            if (rise := 2 * (own.value - best.value)) < _LISTED
        ),
    )


def _profiled(fits: Fits, index: int, q: float, notes: Notes, correct_weights: bool) -> Estimate:
    """Return a parameter's intervals, as the loss gives them and with the finite simulation."""
    fitted, profile = fits.given, fits.given.profile(index)
    row = fitted.response(index) if correct_weights and _weighted(fitted) else None
    widening = 0.0 if row is None else row @ _weight_correction(fitted) @ row / row[index]
    pieces = fitted.pieces(index, q * (1 + widening), profile)
    if simulation := simulation_error(fitted, index):
        widening /= simulation.inflation
        if simulation.error > simulation.statistical / 2:
            notes.warn(SimulationWarning, simulation.message("quote the total interval"))
    total, total_value, total_q = [], None, q * (1 + widening)
    if simulation and _quotes_gaussian(fitted):
        total = fitted.pieces(index, total_q * simulation.inflation, profile)
    elif joint := fits.joint:
        total = pieces if joint is fitted else joint.settled(lambda: joint.pieces(index, total_q))
        total_value = joint.best.theta[index]
    found = Estimate(
        value=fitted.best.theta[index],
        interval=(pieces[0][0], pieces[-1][1]),
        pieces=tuple(pieces),
        simulation_error=simulation.error if simulation else None,
        total_value=total_value,
        total_interval=(total[0][0], total[-1][1]) if total else None,
        total_pieces=tuple(total),
    )
    # The parts of an error that is corrected for weights would each need their own correction.
    has_gaps = len(pieces) > 1 or len(total) > 1
    if row is None and index not in fitted.problem.constrained and not has_gaps:
        try:
            return changed(found, parts=_parts(fits, index, q, found))
        except LowerMinimumError:
            raise
        except FitError:
            name = fitted.problem.names[index]
            notes.warn(FitWarning, f"a fit to split the error of {name} failed; quote its total")
    return found


def _parts(fits: Fits, index: int, q: float, found: Estimate) -> ErrorParts:
    problem, plain = fits.given.problem, fits.plain

    def ends(held: list[int]) -> Sequence[float] | None:
        if plain is fits.given and not problem.free[held].any():
            return found.interval
        profile = Profile(plain.problem.fixing(held), plain.best, [index])
        return [profile.crossing(q, side)[0] for side in (-1, 1)]

    inner = fits.settled(plain, lambda: np.array([ends(problem.constrained), ends([])]))
    outer = np.array(found.total_interval or found.interval)
    total = np.abs(outer - (found.value if found.total_value is None else found.total_value))
    bounds = problem.lower[index], problem.upper[index]
    at_bound = ((outer == bounds) | (inner[1] == bounds)).tolist()
    statistical, without = np.abs(inner - plain.best.theta[index]).tolist()
    return split(statistical, without, total.tolist() if found.total_interval else None, at_bound)


def _quotes_gaussian(fitted: Fit) -> bool:
    return all(
        term.prediction.policy.gaussian_interval and not is_sparse(term.prediction, term.region)
        for term in fitted.problem.regions
    )


def _weighted(fitted: Fit) -> list[Term]:
    return [term for term in fitted.problem.terms if term.weighted]


def _weight_correction(fitted: Fit) -> np.ndarray:
    total = np.zeros(fitted.best.hessian.shape)
    for term in _weighted(fitted):
        own = fitted.problem.places(term)
        total[np.ix_(own, own)] += term.weight_correction(fitted.best.theta[own])
    return total


class Errors(NamedTuple):
    """From the Hessian. A fixed parameter has no error."""

    errors: Sequence[float | None]
    correlation: Sequence[Sequence[float]] = ()
    undetermined: Sequence[str] = ()


def fit_errors(fitted: Fit, correct_weights: bool = False) -> Errors:
    problem, best = fitted.problem, fitted.best
    # A rate on its bound still has its correlations, if the likelihood is curved there.
    rates = np.isin(np.arange(len(best.theta)), problem.constrained, invert=True)
    covariance = fitted.covariance(movable(problem, best) | (problem.free & rates))
    if not np.isfinite(covariance).all():
        covariance = fitted.covariance()
    if correct_weights and _weighted(fitted):
        finite = np.nan_to_num(covariance, posinf=0)
        covariance = covariance + finite @ _weight_correction(fitted) @ finite
    errors = np.sqrt(covariance.diagonal())
    known = np.isfinite(errors) & (errors > 0)
    correlation = np.eye(len(errors))
    block = np.ix_(known, known)
    correlation[block] = covariance[block] / np.outer(errors[known], errors[known])
    lost = list(itertools.compress(problem.names, errors == np.inf))
    for i in np.flatnonzero(problem.free & ~movable(problem, best)).tolist():
        inward = 1 if best.theta[i] == problem.lower[i] else -1
        distance = fitted.profile(i).distance(1.0, inward)
        if i in problem.nonlinear:
            # A root's slope at zero is far from that a little further on.
            with contextlib.suppress(FitError):
                distance = abs(fitted.profile(i).crossing(1.0, inward)[0] - best.theta[i])
        errors[i] = min(distance, problem.upper[i] - problem.lower[i])
    free_errors = [float(e) if free else None for e, free in zip(errors, problem.free, strict=True)]
    return Errors(free_errors, correlation.tolist(), lost)
