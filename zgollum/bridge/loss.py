"""A likelihood as a zfit loss."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from zgollum.bridge import summands as parts
from zgollum.bridge.zfit_internals import LightLoss, state_of
from zgollum.errors import InputError
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.base import Term


class Loss(LightLoss):
    """The extended negative log-likelihood of a model, for any zfit minimizer.

    Twice its difference from the value at the nominal point is the paper's u. `model`, `data`
    and `constraints` list its parts as zfit objects. It can be added to any zfit loss, and the
    sum holds each constraint once.

    Examples
    --------
    Its methods are those of zfit's losses.

    >>> loss = model.asimov()
    >>> float(loss.value(params={"mu": 2})) > float(loss.value(params={"mu": 1}))
    True
    >>> loss.hessian().numpy().shape
    (5, 5)
    """

    is_extended = True

    def __init__(self, summands: Iterable[parts.Summand], first: Iterable[Any] = ()) -> None:
        super().__init__()
        self._summands, named = list(summands), {parameter.name: parameter for parameter in first}
        for parameter in (p for summand in self._summands for p in summand.parameters):
            if named.setdefault(parameter.name, parameter) is not parameter:
                raise InputError(
                    f"two different parameters are named {parameter.name!r}; to share one, build "
                    f"your PDF with model.parameters[{parameter.name!r}], or join two models "
                    "with zgollum.combine"
                )
        self._parameters = list(named.values())
        self._likelihood: Likelihood | None = None
        self._terms: list[Term] = []
        own = (p.parameters for summand in self._summands for p in summand.term.predictions)
        self._nominal = {n: v for p in own for n, v in zip(p.names, p.nominal, strict=True)}

    @property
    def model(self) -> list[Any]:
        return [summand.pdf for summand in self._summands if summand.pdf is not None]

    @property
    def data(self) -> list[Any]:
        # zfit's stock losses would fit them as they are.
        self._now().require_showable()
        return [summand.data for summand in self._summands if summand.pdf is not None]

    @property
    def constraints(self) -> list[Any]:
        return [s.constraint for s in self._summands if s.constraint is not None]

    @property
    def fit_range(self) -> list[None]:
        return [None] * len(self.model)

    @property
    def is_weighted(self) -> bool:
        return any(summand.term.weighted for summand in self._summands)

    def value(self, *, params: Any = None, full: bool | None = None) -> Any:
        return self._derivatives(0, [], params)[0]

    def gradient(self, params: Any = None, *, paramvals: Any = None, **_: Any) -> Any:
        return self._derivatives(1, params, paramvals)[1]

    def value_gradient(self, params: Any = None, *, paramvals: Any = None, **_: Any) -> Any:
        return self._derivatives(1, params, paramvals)

    def hessian(
        self, params: Any = None, hessian: Any = None, *, paramvals: Any = None, **_: Any
    ) -> Any:
        return self.value_gradient_hessian(params, hessian=hessian, paramvals=paramvals)[2]

    def value_gradient_hessian(
        self, params: Any = None, *, hessian: Any = None, paramvals: Any = None, **_: Any
    ) -> Any:
        value, gradient, matrix = self._derivatives(2, params, paramvals)
        return value, gradient, tf.linalg.diag_part(matrix) if hessian == "diag" else matrix

    def __add__(self, other: Any) -> Loss:
        if not isinstance(other, zfit.loss.BaseLoss):
            return NotImplemented
        return Loss(parts.counted_once(self._summands + as_loss(other)._summands), self._parameters)

    def __radd__(self, other: Any) -> Loss:
        if isinstance(other, zfit.loss.BaseLoss):
            return as_loss(other) + self
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def add_constraints(self, constraints: Any) -> list[Any]:
        """Add constraints to this very loss, as zfit's losses do."""
        added = _listed(constraints)
        whole = self + Loss(map(parts.of_constraint, added))
        self._summands, self._parameters = whole._summands, whole._parameters
        self._likelihood = None
        return added

    def create_new(
        self, model: Any = None, data: Any = None, constraints: Any = None, **_: Any
    ) -> Loss:
        """Return a loss like this one with other PDFs, data or constraints, as zfit's do."""
        kept = [s for s in self._summands if s.pdf is None and s.constraint is None]
        pdfs = self.model if model is None else _listed(model)
        datasets = self.data if data is None else _listed(data)
        if len(pdfs) != len(datasets):
            raise InputError(f"{len(pdfs)} PDF(s) need as many data sets, not {len(datasets)}")
        for pdf, given in zip(pdfs, datasets, strict=True):
            before = [summand for summand in self._summands if summand.pdf is pdf]
            same = [summand for summand in before if summand.data is given]
            kept += same[:1] or [parts.of_pdf(pdf, given, before[0].term if before else None)]
        wanted = self.constraints if constraints is None else _listed(constraints)
        once = parts.counted_once([parts.of_constraint(constraint) for constraint in wanted])
        used = {id(parameter) for summand in kept + once for parameter in summand.parameters}
        return Loss(kept + once, [p for p in self._parameters if id(p) in used])

    def __repr__(self) -> str:
        return f"<zgollum.Loss of {', '.join(term.label for term in self._now().regions)}>"

    __str__ = __repr__

    def _independent_parameters(self) -> list[Any]:
        return self._parameters

    def _now(self) -> Likelihood:
        """Return the likelihood, with the parameters and any samplers as they stand."""
        terms = [summand.current() for summand in self._summands]
        state, before = state_of(self._parameters, self._nominal), self._likelihood
        if before is None or list(map(id, terms)) != list(map(id, self._terms)):
            before = Likelihood.of(terms, state)
            before = self._likelihood = before.reshared()
            self._terms = terms
        return replace(before, **state.state)

    def _derivatives(self, order: int, params: Any, values: Any) -> tuple[Any, ...]:
        if not tf.executing_eagerly():
            raise zfit.z.DoNotCompile
        problem = self._now()
        problem.require_showable()
        theta = problem.start
        if isinstance(values, zfit.result.FitResult):
            values = {parameter: found["value"] for parameter, found in values.params.items()}
        elif values is not None and not isinstance(values, Mapping):
            values = dict(zip(problem.names, values, strict=True))
        for key, value in (values or {}).items():
            theta[problem.index(key)] = value
        wanted = (
            np.flatnonzero(problem.free).tolist()
            if params is None
            else [problem.index(p) for p in _listed(params)]
        )
        found = problem.function(theta, order)
        # zfit's minimizers back away from NaN, but not from infinity.
        results = (
            found.value if np.isfinite(found.value) else np.nan,
            found.gradient[wanted],
            found.hessian[np.ix_(wanted, wanted)],
        )
        return tuple(tf.constant(result, tf.float64) for result in results[: order + 1])


def as_loss(loss: Any) -> Loss:
    return (
        loss
        if isinstance(loss, Loss)
        else Loss(parts.of_stock_loss(loss), loss.get_params(floating=None))
    )


def likelihood_now(loss: Any, *, whole: bool = False) -> Likelihood:
    """Return any zfit loss as a likelihood. If `whole`, a stock one keeps its own constant."""
    if whole and not isinstance(loss, Loss):
        loss = Loss([parts.of_function(loss)])
    return as_loss(loss)._now()


def on_expected_data(loss: Loss, theta: np.ndarray) -> Loss:
    pairs = zip(loss._summands, loss._now().asimov(theta).terms, strict=True)
    return Loss([parts.like(*pair) for pair in pairs], loss.get_params(floating=None))


def _listed(items: Any) -> list[Any]:
    """Return one zfit object, or any collection of them, as a list."""
    single = hasattr(items, "name") or hasattr(items, "axes") or isinstance(items, str)
    return [items] if single else list(items)
