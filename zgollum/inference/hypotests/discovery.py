"""The significance of an excess."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from zgollum._util.counts import require_count
from zgollum.errors import FitWarning, InputError
from zgollum.inference.hypotests.ensemble import Ensemble, quantile, tail
from zgollum.inference.hypotests.statistic import Statistic, warn_of_few_events
from zgollum.inference.shared import Question, warn_of_wilks
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.losses import LossLike
from zgollum.results.hypotests import Event, SignificanceResult

# An event drives a significance above `_NOTABLE` if it gives this share of q0.
_NOTABLE, _SHARE, _LISTED = 2.0, 0.1, 10


def significance(
    loss: LossLike,
    poi: Any = None,
    *,
    toys: int = 0,
    seed: int = 0,
    null: float = 0.0,
    alternative: float = 1.0,
    simulation_uncertainty: bool | None = None,
    cluster: Any = None,
    processes: int | None = None,
    progress: bool = True,
) -> SignificanceResult:
    """Return the observed and expected significance of an excess, from the statistic q0.

    The zfit parameters are left as they are.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`, with any zfit loss added. One for which no
        data can be drawn gives the observed asymptotic significance only.
    poi
        The parameter to test, if the analysis has several POIs.
    toys
        How many toys to fit for each of the two hypotheses; 0 takes the asymptotic formulas.
    seed
        The seed of the toys.
    null
        The POI's value without signal.
    alternative
        The POI's value for which the result is expected.
    simulation_uncertainty
        Test the joint likelihood of the data and the finite simulation. That is the default,
        wherever the simulation is known; False tests the data's likelihood alone.
    cluster
        A Dask client, cluster or scheduler address for the toys.
    processes
        Without a cluster, how many local processes work. The default is one a core.
    progress
        Show a progress bar.

    Returns
    -------
    SignificanceResult
        The p-value and significance of the loss's data, and those that are expected.

    Raises
    ------
    InputError
        If the POI is unknown or unnamed, or `alternative` is not above `null` and within
        the bounds.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> zgollum.significance(model.loss(data, binned=True)).expected_z > 3
    True
    """
    require_count("toys", toys, 0)
    question = Question(SignificanceResult, loss, simulation_uncertainty)
    data = Statistic.of(question.likelihood, poi, floor=null)
    if whole := bool(toys) or data.problem.can_draw:
        if not alternative > null:
            raise InputError(f"alternative must be above null, {null:g}, not {alternative:g}")
        data.require_within([alternative])
    q0, expected_at = data.q([null])[0], []
    if q0 == np.inf:
        question.warn(
            FitWarning,
            f"events are observed where {data.name} = {null:g} predicts none, so the significance "
            "has no bound; check that the background's simulation reaches there",
        )
    null_toys = alternative_toys = np.zeros(0)
    failed, p0_error = 0, None
    if toys:
        ensemble = Ensemble(data, seed, cluster, processes, progress)
        drawn = ensemble.run([(null, [null]), (alternative, [null])], toys)
        ensemble.warn_of_failures(question)
        null_toys, alternative_toys, failed = drawn[0].q[0], drawn[1].q[0], ensemble.failed
        seen = _counted(q0, null_toys)
        expected = _counted(quantile(alternative_toys, 0.5), null_toys)
        if not seen.is_bound:
            p0_error = (seen.p0 * (1 - seen.p0) / len(null_toys)) ** 0.5
    else:
        seen, expected = _asymptotic(q0), None
        warn_of_wilks(question, data.fitted, [data.index])
        if whole and q0 < np.inf:
            warn_of_few_events(question, data, null, data.best if q0 > 1 else alternative)
        if whole:
            asimov = data.asimov(alternative)
            expected, expected_at = _asymptotic(asimov.q([null])[0]), [asimov.conditional(null)]
    data.caution(question, [null], expected_at)
    return question.answer(
        poi=data.name,
        best=data.best,
        toys=toys,
        null=null,
        alternative=alternative,
        driving_events=_driving_events(data, null),
        failed_toys=failed,
        p0_error=p0_error,
        null_toys=null_toys.tolist(),
        alternative_toys=alternative_toys.tolist(),
        **seen._asdict(),
        **({f"expected_{key}": x for key, x in expected._asdict().items()} if expected else {}),
    )


class _Figures(NamedTuple):
    q0: float
    p0: float
    z: float
    is_bound: bool = False


def _asymptotic(q0: float) -> _Figures:
    return _Figures(q0, ndtr(-(q0**0.5)), q0**0.5)


def _counted(q0: float, null: np.ndarray) -> _Figures:
    share = tail(null, q0)
    p0 = max(share, 1 / len(null))
    # All toys reach a deficit, whose q0 is zero. Its significance is zero, as without toys.
    return _Figures(q0, p0, max(0.0, -ndtri(p0)), bool(share == 0))


def _driving_events(data: Statistic, null: float) -> tuple[Event, ...]:
    """Return the observed events without which q0 would fall most, to first order."""
    (q0,), found = data.q([null]), []
    for term in data.problem.every(UnbinnedTerm):
        if term.entries is None or not _NOTABLE**2 < q0 < np.inf:
            continue
        own = data.problem.places(term)
        gains = term.event_losses(data.conditional(null)[own])
        gains = 2 * term.counts * (gains - term.event_losses(data.fitted.best.theta[own]))
        # Among many events, each is less than a fluctuation, however they add up.
        for i in np.flatnonzero(gains > max(_SHARE * q0, 1.0)).tolist():
            file, entry = term.locate(i)
            found.append(Event(region=term.label, file=file, entry=entry, q0=gains[i]))
    return tuple(sorted(found, key=lambda event: -event.q0)[:_LISTED])
