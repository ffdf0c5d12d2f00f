"""The best fit, with errors, correlations and profile intervals."""

import contextlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Literal

import numpy as np

from zgollum._util.text import decimal_places
from zgollum.errors import FitError, FitWarning, InputError, SimulationWarning
from zgollum.inference.blinding import Blinding
from zgollum.inference.cells import Measured, Rounded, Span, Words
from zgollum.inference.labels import described
from zgollum.inference.levels import ONE_SIGMA, percent, threshold
from zgollum.inference.losses import Fit, minimised
from zgollum.inference.measurement import ErrorParts, Measurement, split, uncertainties
from zgollum.inference.notes import Notes
from zgollum.inference.result import (
    ByName,
    Interval,
    Number,
    Numbers,
    Record,
    Result,
    since_format_2,
)
from zgollum.inference.simulation_error import simulation_error, with_simulation
from zgollum.inference.table import Table
from zgollum.inference.under_signal import is_sparse
from zgollum.inference.wilks import warn_of_wilks
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.profile import LowerMinimumError, Profile, movable
from zgollum.likelihood.terms.base import Term
from zgollum.losses import LossLike, leave_at

_SHOWN_CORRELATIONS = 12
# Other minima are listed up to this value of the test statistic.
_LISTED = 25.0


class Estimate(Record):
    """One fitted parameter.

    `value`, `error` and `interval` are those of the loss that was fitted. `error` is from the
    Hessian; on a bound, it is the distance to a rise of 1 in q. `total_value` and `total_interval`
    are those of the joint likelihood of the data and the finite simulation. `simulation_error` is
    a Gaussian estimate of what the simulation adds, which a joint loss does not need.
    `parts` splits the distances from `total_value` to the ends of `total_interval` into
    `statistical`, `systematic` and `simulation`; if the simulation is not known, it splits those
    of `interval`. A constrained parameter has none, and nor has a region with gaps.

    With several minima, a confidence region may have gaps. `pieces` and `total_pieces` list its
    parts, and an interval then runs from the first to the last.
    """

    value: Number
    error: Number | None = None
    interval: Interval | None = None
    simulation_error: Number | None = None
    total_interval: Interval | None = None
    total_value: Number | None = since_format_2(None)
    pieces: tuple[Interval, ...] = since_format_2(())
    total_pieces: tuple[Interval, ...] = since_format_2(())
    parts: ErrorParts | None = since_format_2(None)
    at_bound: bool = False
    fixed: bool = False


class OtherMinimum(Record):
    """A further local minimum, where -2 ln L is higher by `q`."""

    q: Number
    values: ByName[Number]


class FitResult(Result):
    """The result of `fit`.

    Attributes
    ----------
    converged
        Whether a minimum was found. If not, the values mean nothing.
    u_min
        -2 ln L at the minimum, less that at the nominal point. NaN if a POI is blinded.
    level
        The confidence level of the intervals.
    parameters
        By name. Each has the `value`, Hessian `error` and profile `interval` of the loss that was
        fitted, and the flags `at_bound` and `fixed`. Quote `total_value` and `total_interval`,
        which include the finite simulation. `parts` splits that total error into (down, up) pairs:
        `statistical`, `systematic` and `simulation`. `simulation_error` is a Gaussian estimate of
        the last. Where a confidence region has gaps, `pieces` and `total_pieces` list its parts.
    correlation
        The correlation matrix, in the order of `parameters`.
    simulation_uncertainty
        Whether the loss itself was the joint one with the finite simulation.
    blinded
        The POIs whose values have a secret offset.
    other_minima
        Further local minima, each with its `values` and the `q` by which it is higher.

    Examples
    --------
    >>> mu = zgollum.fit(model.asimov({"mu": 2}, binned=True)).parameters["mu"]
    >>> low, high = mu.total_interval
    >>> round(mu.total_value, 1), low < 2 < high
    (2.0, True)
    """

    kind: Literal["fit"] = "fit"
    converged: bool
    u_min: Number
    level: float
    parameters: ByName[Estimate]
    correlation: tuple[Numbers, ...]
    simulation_uncertainty: bool = since_format_2(False)
    blinded: tuple[str, ...] = since_format_2(())
    other_minima: tuple[OtherMinimum, ...] = since_format_2(())

    @property
    def values(self) -> dict[str, float]:
        """The best-fit point, as `model.asimov` and `model.toy` take it."""
        return {name: estimate.value for name, estimate in self.parameters.items()}

    def _answer(self) -> list[Words]:
        if not self.converged:
            return [Words(f"The fit to the {self._data} FAILED, and its values mean nothing.")]
        lines = [own.line() for own in measurements(self) if own.name.name.name in self._leading]
        return [Words(self._title), *lines] if lines else []

    @property
    def _leading(self) -> list[str]:
        """Nuisances that were profiled beside a measurement are left to the tables."""
        profiled = {name: p for name, p in self.parameters.items() if p.interval}
        return [
            n for n, p in profiled.items() if p.parts or len(p.total_pieces or p.pieces) > 1
        ] or list(profiled)

    @property
    def _title(self) -> str:
        known = all(p.total_interval for p in self.parameters.values() if p.interval)
        title = f"Fit to the {self._data}, with errors at {percent(self.level)}"
        if any(p.total_interval and p.total_value is None for p in self.parameters.values()):
            return f"{title}, and a Gaussian estimate of the finite simulation"
        return title + ", without the finite simulation, which is not known" * (not known)

    def _tables(self) -> list[Table]:
        rows = []
        for name, p in self.parameters.items():
            places = decimal_places(p.error)
            rows.append(
                (
                    self._named("parameters", name),
                    Rounded(p.value, places),
                    Measured(None, p.error, places),
                    Span(p.pieces or [p.interval], places),
                    "fixed" if p.fixed else "at bound" if p.at_bound else None,
                )
            )
        title = f"All parameters, {'with' if self.simulation_uncertainty else 'without'} the "
        title += "finite simulation" + ", of a fit that FAILED" * (not self.converged)
        title += "" if self.blinded else f" (u_min = {self.u_min:z.2f})"
        header = "parameter", "value", "Hessian error", f"{percent(self.level)} interval", "state"
        if not any(row[-1] for row in rows):
            header, rows = header[:-1], [row[:-1] for row in rows]  # type: ignore[assignment,misc]
        tables = [Table(title, header, rows, "parameters")]
        if found := measurements(self):
            tables.insert(
                0, uncertainties(f"Uncertainties, on the {self._data}", found, self.level)
            )
        if self.other_minima:
            moved = [name for name, p in self.parameters.items() if p.interval] or list(self.values)
            others = [
                (
                    Rounded(own.q, 2),
                    *(Rounded.by(own.values[n], self.parameters[n].error) for n in moved),
                )
                for own in self.other_minima
            ]
            names = [self._named("parameters", name) for name in moved]
            tables.append(Table("Other minima", ["q", *names], others, "minima"))
        if 1 < len(self.correlation) <= _SHOWN_CORRELATIONS:
            labels = [self._name("parameters", name) for name in self.parameters]
            pairs = zip(labels, self.correlation, strict=True)
            cells = [(name, *(Rounded(r, 2) for r in row)) for name, row in pairs]
            tables.append(Table("Correlations", ["", *labels], cells, "correlations"))
        return tables


def measurements(result: FitResult) -> list[Measurement]:
    """Return each profiled parameter, with the finite simulation wherever that is known."""
    return [
        Measurement(
            result._named("parameters", name),  # noqa: SLF001
            p.value if p.total_value is None else p.total_value,
            (p.total_pieces or [p.total_interval])
            if p.total_interval
            else p.pieces or [p.interval],
            p.parts,
        )
        for name, p in result.parameters.items()
        if p.interval
    ]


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
