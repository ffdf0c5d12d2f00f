"""The significance of an excess."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from zgollum._util.counts import require_count
from zgollum.errors import FitWarning, InputError
from zgollum.inference.hypotests import caveats
from zgollum.inference.hypotests.ensemble import Ensemble, quantile, tail
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.inference.shared.labels import described
from zgollum.inference.shared.question import Notes
from zgollum.inference.shared.wilks import warn_of_wilks
from zgollum.losses import LossLike, likelihood_of
from zgollum.results.hypotests import SignificanceResult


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
        If the POI is unknown, unnamed or blinded, or `alternative` is not above `null` and within
        the bounds.
    FitError
        If a fit does not converge.

    Examples
    --------
    >>> zgollum.significance(model.loss(data, binned=True)).expected_z > 3
    True
    """
    require_count("toys", toys, 0)
    data, notes = (
        Statistic.of(likelihood_of(loss).with_simulation(simulation_uncertainty), poi, floor=null),
        Notes(),
    )
    if whole := bool(toys) or data.has_asimov():
        if not alternative > null:
            raise InputError(f"alternative must be above null, {null:g}, not {alternative:g}")
        data.require_within([alternative])
    q0, expected_at = data.q([null])[0], []
    if q0 == np.inf:
        notes.warn(
            FitWarning,
            f"events are observed where {data.name} = {null:g} predicts none, so the significance "
            "has no bound; check that the background's simulation reaches there",
        )
    if toys:
        where: dict[str, Any] = {"cluster": cluster, "processes": processes}
        ensemble = Ensemble(data, seed, progress=progress, **where)
        drawn = ensemble.run([(null, [null]), (alternative, [null])], toys)
        ensemble.warn_of_failures(notes)
        found = _from_toys(q0, *(some.q[0] for some in drawn))
        found["failed_toys"] = ensemble.failed
    else:
        found = {"failed_toys": 0, **_asymptotic(q0)}
        warn_of_wilks(notes, data.fitted, [data.index])
        if whole and q0 < np.inf:
            caveats.warn_of_few_events(notes, data, null, data.best if q0 > 1 else alternative)
        if whole:
            expected = data.asimov(alternative)
            found |= _expected(_asymptotic(expected.q([null])[0]))
            expected_at = [expected.conditional(null)]
    caveats.warn_if_simulation_is_left_out(notes, data)
    data.warn_of_range(notes, [null], expected_at)
    return SignificanceResult(
        poi=data.name,
        best=data.best,
        toys=toys,
        simulation_uncertainty=data.problem.is_joint,
        null=null,
        alternative=alternative,
        driving_events=caveats.driving_events(data, null),
        warnings=notes.given,
        **described(data.problem),
        **found,
    )


def _asymptotic(q0: float) -> dict[str, Any]:
    return {"q0": q0, "p0": ndtr(-(q0**0.5)), "z": q0**0.5}


def _counted(q0: float, null: np.ndarray) -> dict[str, Any]:
    share = tail(null, q0)
    p0 = max(share, 1 / len(null))
    # All toys reach a deficit, whose q0 is zero. Its significance is zero, as without toys.
    return {"q0": q0, "p0": p0, "z": max(0.0, -ndtri(p0)), "is_bound": bool(share == 0)}


def _expected(figures: dict[str, Any]) -> dict[str, Any]:
    return {f"expected_{name}": value for name, value in figures.items()}


def _from_toys(q0: float, null: np.ndarray, alternative: np.ndarray) -> dict[str, Any]:
    observed = _counted(q0, null)
    error = (observed["p0"] * (1 - observed["p0"]) / len(null)) ** 0.5
    return {
        **observed,
        **_expected(_counted(quantile(alternative, 0.5), null)),
        "p0_error": None if observed["is_bound"] else error,
        "null_toys": null.tolist(),
        "alternative_toys": alternative.tolist(),
    }
