"""Any zfit loss as a function of an array, which the minimizer and all inference work on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zgollum.errors import InputError
from zgollum.fitting.zfit_internals import read, read_limits
from zgollum.likelihood.minimising.problem import Evaluation, Function, Problem


def problem_and_parameters(loss: Any) -> tuple[Problem, list[Any]]:
    """Return a loss as it now stands, and its parameters in the problem's order."""
    if hasattr(loss, "_problem"):
        return loss._problem(), loss._independent_parameters()
    if not hasattr(loss, "value_gradient"):
        raise InputError(f"expected a loss, such as model.loss(events), not {type(loss).__name__}")
    parameters = list(loss.get_params(floating=None))
    return make_problem(through_zfit(loss, parameters), parameters), parameters


def make_problem(
    function: Function, parameters: Sequence[Any], nominal: Sequence[float] | np.ndarray = ()
) -> Problem:
    """Take values, bounds and what floats from the parameters; the first few have a `nominal`."""
    lower, upper = np.array([read_limits(parameter) for parameter in parameters]).T
    start = np.clip([read(parameter) for parameter in parameters], lower, upper)
    return Problem(
        function=function,
        names=[parameter.name for parameter in parameters],
        lower=lower,
        upper=upper,
        free=np.array([parameter.floating for parameter in parameters]),
        start=start,
        nominal=np.concatenate([nominal, start[len(nominal) :]]),
    )


def assign(parameters: Sequence[Any], values: Sequence[float] | np.ndarray) -> None:
    for parameter, value in zip(parameters, values, strict=True):
        parameter.assign(np.float64(value))


def through_zfit(loss: Any, parameters: Sequence[Any]) -> Function:
    """Return a stock loss or a constraint, as -ln L, in terms of a longer list of parameters."""
    own = {id(parameter) for parameter in loss.get_params(floating=None)}
    index = [i for i, parameter in enumerate(parameters) if id(parameter) in own]
    scale = 0.5 / loss.errordef

    def function(theta: np.ndarray, order: int) -> Evaluation:
        used, free = [parameters[i] for i in index], [i for i in index if parameters[i].floating]
        floating, before = [parameters[i] for i in free], [read(p) for p in used]
        gradient, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        assign(used, theta[index])
        try:
            if order == 0 or not free:
                value = loss.value(full=True)
            else:
                value, gradient[free] = loss.value_gradient(floating, full=True)
            if order > 1 and free:
                hessian[np.ix_(free, free)] = loss.hessian(floating)
        finally:
            assign(used, before)
        return Evaluation(theta, scale * float(value), scale * gradient, scale * hessian)

    return function
