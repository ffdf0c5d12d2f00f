"""The best fit, with errors, correlations and profile intervals."""

import contextlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from zgollum.errors import FitError, FitWarning, InputError, SimulationWarning
from zgollum.inference.shared.blinding import Blinding
from zgollum.inference.shared.fits import Fit, minimised
from zgollum.inference.shared.labels import described
from zgollum.inference.shared.question import Notes
from zgollum.inference.shared.simulation_error import simulation_error, with_simulation
from zgollum.inference.shared.wilks import warn_of_wilks
from zgollum.inference.under_signal import is_sparse
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.profile import LowerMinimumError, Profile, movable
from zgollum.likelihood.terms.base import Term
from zgollum.losses import LossLike, leave_at
from zgollum.results.base import ONE_SIGMA, ErrorParts, split, threshold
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
    q, blinding, notes = threshold(level), Blinding(loss), Notes()
    fitted = Fitted(blinding.likelihood)
    problem = fitted.problem
    wanted = problem.pois if intervals is None else intervals
    index = [problem.index(name) for name in ([wanted] if isinstance(wanted, str) else wanted)]
    if intervals is not None and not problem.free[index].all():
        raise InputError("a fixed parameter has no interval")
    profiled: dict[int, dict[str, Any]] = {}
    joint = cache(lambda: with_simulation(fitted))
    plain = cache(lambda: minimised(problem.with_simulation(False)) if problem.is_joint else fitted)
    try:
        with blinding.discreet():
            fitted.require_converged()
            profiled = fitted.settled(
                lambda: {
                    i: _intervals(fitted, plain, joint, i, q, notes, correct_weights)
                    for i in index
                    if problem.free[i]
                }
            )
            warn_of_wilks(notes, fitted, profiled, q)
        converged = True
    except FitError as error:
        converged = False
        notes.warn(FitWarning, str(error))
    best = fitted.best
    errors, correlation = (
        fit_errors(fitted, notes, correct_weights) if converged else ([None] * len(best.theta), [])
    )
    total = joint() if any("total_value" in found for found in profiled.values()) else None
    if converged or not blinding.names:
        notes.about(fitted, fitted.reached + (total.reached if total else []), weights=False)
    for i, found in profiled.items():
        places = found.keys() - {"simulation_error", "parts"}
        found |= {key: blinding.shown(i, found[key]) for key in places}
    if converged:
        leave_at(loss, dict(zip(problem.names, best.theta, strict=True)))
    on_bound = problem.free & ~movable(problem, best)
    return FitResult(
        converged=converged,
        u_min=np.nan
        if blinding.names
        else 2 * (best.value - problem.function(problem.nominal, 0).value),
        blinded=blinding.names,
        level=level,
        simulation_uncertainty=problem.is_joint,
        parameters={
            name: Estimate(
                value=blinding.shown(i, best.theta[i])
                if converged or not blinding.names
                else np.nan,
                error=errors[i],
                at_bound=bool(on_bound[i]),
                fixed=not problem.free[i],
                **profiled.get(i, {}),
            )
            for i, name in enumerate(problem.names)
        },
        correlation=tuple(correlation),
        other_minima=tuple(
            OtherMinimum(q=max(rise, 0), values=dict(zip(problem.names, own.theta, strict=True)))
            for own in fitted.others
            if (rise := 2 * (own.value - best.value)) < _LISTED and not blinding.names
        ),
        warnings=notes.given,
        **described(problem),
    )


def _intervals(
    fitted: Fit,
    plain: Callable[[], Fit],
    joint: Callable[[], Fit | None],
    index: int,
    q: float,
    notes: Notes,
    correct_weights: bool,
) -> dict[str, Any]:
    profile = fitted.profile(index)
    widening, row = 0.0, fitted.response(index) if correct_weights and _weighted(fitted) else None
    if row is not None:
        widening = row @ _weight_correction(fitted) @ row / row[index]
    found = _region("", fitted.pieces(index, q * (1 + widening), profile))
    if simulation := simulation_error(fitted, index):
        found["simulation_error"], widening = simulation.error, widening / simulation.inflation
        if simulation.error > simulation.statistical / 2:
            notes.warn(SimulationWarning, simulation.message("quote the total interval"))
    if simulation and _of_format_1(fitted):
        wider = q * (1 + widening) * simulation.inflation
        found |= _region("total_", fitted.pieces(index, wider, profile))
    elif total := joint():
        pieces = (
            found["pieces"]
            if total is fitted
            else total.settled(lambda: total.pieces(index, q * (1 + widening)))
        )
        found |= {"total_value": total.best.theta[index], **_region("total_", pieces)}
    # The parts of an error that is corrected for weights would each need their own correction.
    if row is None and index not in fitted.problem.constrained:
        try:
            found["parts"] = _parts(fitted, plain, index, q, found)
        except LowerMinimumError:
            raise
        except FitError:
            name = fitted.problem.names[index]
            notes.warn(FitWarning, f"a fit to split the error of {name} failed; quote its total")
    return found


def _parts(
    fitted: Fit, plain: Callable[[], Fit], index: int, q: float, found: dict[str, Any]
) -> ErrorParts | None:
    if len(found["pieces"]) > 1 or len(found.get("total_pieces", ())) > 1:
        return None
    problem, own = fitted.problem, plain()

    def errors(held: list[int]) -> tuple[float, float]:
        if own is fitted and not problem.free[held].any():
            return found["interval"]
        profile = Profile(own.problem.fixing(held), own.best, [index])
        return profile.crossing(q, -1)[0], profile.crossing(q, 1)[0]

    def both() -> np.ndarray:
        return np.array([errors(problem.constrained), errors([])])

    inner = both() if own is fitted else own.settled(both)
    outer = np.array(found.get("total_interval", found["interval"]))
    joint = np.abs(outer - found.get("total_value", fitted.best.theta[index]))
    bounds = problem.lower[index], problem.upper[index]
    statistical, without = np.abs(inner - own.best.theta[index]).tolist()
    return split(
        statistical,
        without,
        joint.tolist() if "total_interval" in found else None,
        ((outer == bounds) | (inner[1] == bounds)).tolist(),
    )


def _region(prefix: str, pieces: list[tuple[float, float]]) -> dict[str, Any]:
    return {f"{prefix}interval": (pieces[0][0], pieces[-1][1]), f"{prefix}pieces": pieces}


def _of_format_1(fitted: Fit) -> bool:
    """Such models keep the Gaussian interval that they gave, where their simulation is dense."""
    return not any(
        term.prediction.surrogate.mean_weights or is_sparse(term.prediction, term.region)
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


def fit_errors(
    fitted: Fit, notes: Notes, correct_weights: bool = False
) -> tuple[list[Any], list[Any]]:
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
    correlation[np.ix_(known, known)] = covariance[np.ix_(known, known)] / np.outer(
        errors[known], errors[known]
    )
    if lost := [name for name, error in zip(problem.names, errors, strict=True) if error == np.inf]:
        notes.warn(FitWarning, f"the data do not determine {', '.join(lost)}; fix or constrain one")
    for i in np.flatnonzero(problem.free & ~movable(problem, best)).tolist():
        inward = 1 if best.theta[i] == problem.lower[i] else -1
        distance = fitted.profile(i).distance(1.0, inward)
        if i in problem.nonlinear:
            # A root's slope at zero is far from that a little further on.
            with contextlib.suppress(FitError):
                distance = abs(fitted.profile(i).crossing(1.0, inward)[0] - best.theta[i])
        errors[i] = min(distance, problem.upper[i] - problem.lower[i])
    free_errors = [float(e) if free else None for e, free in zip(errors, problem.free, strict=True)]
    return free_errors, correlation.tolist()
