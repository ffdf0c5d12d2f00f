"""The Newton method as a zfit minimizer."""

from dataclasses import replace
from typing import Any

import numpy as np
import zfit

from zgollum.bridge.loss import likelihood_now
from zgollum.bridge.zfit_internals import assign, minimize_supports
from zgollum.likelihood.minimising.minima import minimise
from zgollum.likelihood.minimising.problem import TOLERANCE


class Newton(zfit.minimize.BaseMinimizer):
    """A bounded, damped Newton method on exact Hessians, which falls back to Minuit.

    It takes any zfit loss, and is fast on zgollum's. As with every zfit minimizer, a result
    on a bound has `converged` set but not `valid`.

    Parameters
    ----------
    tol
        The estimated distance from the minimum of the loss at which it stops.

    Raises
    ------
    InputError
        From `minimize`, if the loss hides the value of a POI.

    Examples
    --------
    >>> result = zgollum.Newton().minimize(model.asimov({"mu": 1.5}))
    >>> print(result.converged, round(result.params["mu"]["value"], 2))
    True 1.5
    """

    def __init__(self, tol: float = TOLERANCE) -> None:
        super().__init__(tol=tol, name="Newton")

    @minimize_supports(init=True)
    def _minimize(self, loss: Any, params: list[Any], init: Any) -> Any:
        problem = likelihood_now(loss, whole=True)
        problem.require_showable()
        index = [problem.index(parameter) for parameter in params]
        free = np.isin(np.arange(len(problem.names)), index)
        found = minimise(replace(problem, free=free, tolerance=self.tol))
        assign(params, found.theta[index])
        # The problem is -ln L, whatever the loss's own units.
        units, criterion = 2 * loss.errordef, self.create_criterion(loss, params)
        criterion.last_value = found.edm * units
        gradient, hessian = found.gradient[index], found.hessian[np.ix_(index, index)]
        return zfit.result.FitResult(
            loss=loss,
            params=dict(zip(params, found.theta[index].tolist(), strict=True)),
            minimizer=self,
            valid=found.converged,
            converged=found.converged,
            edm=found.edm * units,
            fminopt=found.value * units,
            criterion=criterion,
            message="" if found.converged else "neither Newton's method nor Minuit converged",
            info={"method": found.method},
            approx={"gradient": gradient * units, "hessian": hessian * units},
        )
