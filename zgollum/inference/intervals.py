"""The limits on many parameters, one at a time and profiled, as effective field theories need."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from zgollum._util.progress import progress_bar
from zgollum._util.text import decimal_places
from zgollum.errors import InputError
from zgollum.inference import wilks
from zgollum.inference.cells import Rounded, Span, Words
from zgollum.inference.fisher import describe_direction
from zgollum.inference.labels import described
from zgollum.inference.levels import ONE_SIGMA, percent, threshold
from zgollum.inference.losses import Fit, minimised
from zgollum.inference.notes import Notes
from zgollum.inference.result import ByName, Interval, Number, Numbers, Record, Result
from zgollum.inference.table import Table
from zgollum.language.fields import as_list
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike, likelihood_of

# In units where each parameter alone has the information 1, a flat direction has less than this.
_FLAT = 1e-9


class Limits(Record):
    """A best fit, and for each of the levels the pieces of its confidence region."""

    value: Number
    pieces: tuple[tuple[Interval, ...], ...]


class Direction(Record):
    """A combination of the parameters, with its expected error. That of a flat one is infinite."""

    components: Numbers
    error: Number


class IntervalsResult(Result):
    """The result of `intervals`. Nuisances float in all its fits.

    Attributes
    ----------
    levels
        The confidence levels, rising.
    simulation_uncertainty
        Whether the likelihood was the joint one of the data and the finite simulation.
    nominal
        The nominal value of each listed parameter.
    individual
        By name, with the other listed parameters nominal: the best `value`, and for each level the
        `pieces` of the confidence region.
    profiled
        The same, with the others floating.
    directions
        The eigenvectors of the expected information at the nominal point, where only linear terms
        count; the best measured comes first. Each has `components` and an `error`, which is
        infinite if it is flat.

    Examples
    --------
    >>> result = zgollum.intervals(model.asimov(binned=True), levels=[0.95])
    >>> [(low, high)] = result.profiled["mu"].pieces[0]
    >>> low < 1 < high
    True
    """

    kind: Literal["intervals"] = "intervals"
    levels: tuple[float, ...]
    simulation_uncertainty: bool
    nominal: ByName[Number]
    individual: ByName[Limits]
    profiled: ByName[Limits]
    directions: tuple[Direction, ...]

    def _answer(self) -> list[Words]:
        lines = [Words(f"Profiled limits at {percent(self.levels[-1])}, on the {self._data}")]
        for name, own in self.profiled.items():
            lines.append(Words(self._named("parameters", name), " in ", _cells(own)[-1]))
        return lines

    def _tables(self) -> list[Table]:
        header = "parameter", "value", *(f"{percent(level)} interval" for level in self.levels)
        which = "with" if self.simulation_uncertainty else "without"
        tables = [
            Table(
                f"{title}, {which} the finite simulation",
                header,
                [
                    (self._named("parameters", n), *_cells(own))
                    for n, own in getattr(self, key).items()
                ],
                key,
            )
            for key, title in (("profiled", "Profiled"), ("individual", "One at a time"))
        ]
        rows = [
            (
                describe_direction(own.components, list(self.nominal)),
                Rounded.by(own.error, own.error) if own.error < np.inf else "flat",
            )
            for own in self.directions
        ]
        title = "Directions, to linear order"
        return [*tables, Table(title, ("direction", "error"), rows, "directions")]


def _cells(own: Limits) -> list[Rounded | Span]:
    # Each side counts on its own, since a limit may be open on the other.
    centres = (min(max(own.value, low), high) for low, high in own.pieces[0])
    places = decimal_places(
        *(np.subtract(*pair).tolist() for pair in zip(own.pieces[0], centres, strict=True))
    )
    return [Rounded(own.value, places), *(Span(pieces, places) for pieces in own.pieces)]


def intervals(
    loss: LossLike,
    parameters: Sequence[Any] | None = None,
    *,
    levels: Sequence[float] = (ONE_SIGMA, 0.95),
    simulation_uncertainty: bool | None = None,
    progress: bool = True,
) -> IntervalsResult:
    """Return each parameter's limits alone and profiled, and the directions that the data measure.

    The zfit parameters are left as they are.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`, with any zfit loss added.
    parameters
        The default is all POIs that float.
    levels
        The confidence levels.
    simulation_uncertainty
        Use the joint likelihood of the data and the finite simulation. That is the default,
        wherever the simulation is known.
    progress
        Show a progress bar.

    Returns
    -------
    IntervalsResult
        The limits of each parameter at each level, and the directions.

    Raises
    ------
    InputError
        If a parameter is unknown, fixed or blinded, or a level is not between 0 and 1.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> result = zgollum.intervals(model.asimov(binned=True), ["mu", "top_rate"])
    >>> list(result.to_frame("profiled").index)
    ['mu', 'top_rate']
    """
    levels, notes = sorted(as_list(levels)), Notes()
    rises, likelihood = list(map(threshold, levels)), likelihood_of(loss)
    floating = [name for name in likelihood.pois if likelihood.free[likelihood.index(name)]]
    index = list(dict.fromkeys(map(likelihood.index, as_list(parameters or floating))))
    if not index or not rises or not likelihood.free[index].all():
        raise InputError("intervals needs a level, and parameters that float; a fixed one has none")
    likelihood, names = likelihood.with_simulation(simulation_uncertainty), likelihood.names
    nominal = {names[i]: float(likelihood.clip(likelihood.nominal)[i]) for i in index}
    whole, individual, doubts = minimised(likelihood), {}, dict[str, list[str]]()
    for i in progress_bar("Intervals", len(index), show=progress, over=index, delay=2):
        others = {name: value for name, value in nominal.items() if name != names[i]}
        alone = minimised(likelihood.fixed_at(others))
        individual[names[i]] = alone.settled(partial(_limits, alone, i, rises))
        notes.about(alone)
        doubts[f"{names[i]} alone"] = wilks.doubts(alone, i, rises[-1])
    profiled = whole.settled(lambda: {names[i]: _limits(whole, i, rises) for i in index})
    notes.about(whole)
    if len(index) > 1:
        doubts |= {f"{names[i]} profiled": wilks.doubts(whole, i, rises[-1]) for i in index}
    wilks.warn_of(notes, doubts)
    return IntervalsResult(
        levels=tuple(levels),
        simulation_uncertainty=likelihood.is_joint,
        nominal=nominal,
        individual=individual,
        profiled=profiled,
        directions=_directions(whole, index),
        warnings=notes.given,
        **described(likelihood),
    )


def _limits(fitted: Fit, index: int, rises: list[float]) -> Limits:
    profile = fitted.profile(index)
    pieces = tuple(tuple(fitted.pieces(index, q, profile)) for q in rises)
    return Limits(value=fitted.best.theta[index], pieces=pieces)


def _directions(fitted: Fit, index: list[int]) -> tuple[Direction, ...]:
    likelihood: Likelihood = fitted.problem
    theta = np.where(likelihood.free, likelihood.nominal, likelihood.start)
    # An analyst's own loss may have no Asimov data; then the data's own curvature serves.
    expected = all(term.can_draw for term in likelihood.terms)
    hessian = likelihood.asimov(theta).function(theta).hessian if expected else fitted.best.hessian
    rest = np.setdiff1d(np.flatnonzero(likelihood.free), index)
    across = hessian[index][:, rest]
    absorbed = across @ np.linalg.pinv(hessian[np.ix_(rest, rest)], hermitian=True) @ across.T
    information = hessian[np.ix_(index, index)] - absorbed
    unit = np.sqrt(
        np.maximum(hessian.diagonal()[index], 1e-12 * np.abs(information).max()) + 1e-300
    )
    flat = np.sum(np.linalg.eigvalsh(information / np.outer(unit, unit)) < _FLAT)
    values, axes = np.linalg.eigh(information)
    return tuple(
        Direction(
            components=(axis * np.sign(axis[np.abs(axis).argmax()])).tolist(),
            error=np.inf if k < flat or values[k] <= 0 else values[k] ** -0.5,
        )
        for k, axis in reversed(list(enumerate(axes.T)))
    )
