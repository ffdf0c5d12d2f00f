"""One zfit loss over all regions and constraints, computed by the compiled kernel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from zgollum.errors import InputError
from zgollum.fitting.bindings import Bindings
from zgollum.fitting.data import EventSampler, from_zfit
from zgollum.fitting.pdfs import BinnedPDF, UnbinnedPDF
from zgollum.fitting.problem import make_problem, through_zfit
from zgollum.fitting.stock import ConstraintLoss, listed, stock_loss
from zgollum.fitting.zfit_internals import LightLoss
from zgollum.likelihood.dataset import Dataset
from zgollum.likelihood.minimising.problem import Evaluation, Problem
from zgollum.likelihood.nll import Likelihood


class Loss(LightLoss):
    """The extended negative log-likelihood of a model, for any zfit minimizer.

    Twice its difference from the value at the nominal point is the paper's u. `model`, `data`
    and `constraints` list its parts as zfit objects, and `loss + other` adds a stock zfit loss.
    """

    is_extended = True

    def __init__(self, bindings: Bindings, dataset: Dataset, others: Sequence[Any] = ()) -> None:
        super().__init__()
        self._bindings, self._others = bindings, list(others)
        self._current = Likelihood(bindings.prediction, dataset)
        self._parameters = list(bindings.parameters.values())
        for other in self._others:
            known = set(map(id, self._parameters))
            self._parameters += [p for p in other.get_params(floating=None) if id(p) not in known]
        names = [parameter.name for parameter in self._parameters]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(
                f"two different parameters are named {twice!r}; to share one, "
                f"build your PDF with model.parameters[{twice!r}]"
            )
        self._terms = [through_zfit(other, self._parameters) for other in self._others]
        # Samplers among the data, each with the sample that the likelihood holds.
        self._samplers: dict[str, Any] = {}

    @property
    def model(self) -> list[Any]:
        pdfs = self._bindings.pdfs(self._current.dataset.significance)
        return [pdfs[name] for name in self._regions] + self._of_others("model")

    @property
    def data(self) -> list[Any]:
        return [self._own_data[name] for name in self._regions] + self._of_others("data")

    @property
    def constraints(self) -> list[Any]:
        return self._own_constraints + self._of_others("constraints")

    @property
    def fit_range(self) -> list[None]:
        return [None] * len(self.model)

    @property
    def is_weighted(self) -> bool:
        return any(other.is_weighted for other in self._others)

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
        if set(map(id, other.constraints)) & set(map(id, self.constraints)):
            raise InputError("both losses hold the model's constraints, which would count twice")
        return self._rebuilt(None, [*self._others, other])

    def create_new(
        self, model: Any = None, data: Any = None, constraints: Any = None, **_: Any
    ) -> Loss:
        """Return a loss like this one with other PDFs, data or constraints, as zfit's do."""
        pdfs = self.model if model is None else listed(model)
        datasets = self.data if data is None else listed(data)
        wanted = self.constraints if constraints is None else listed(constraints)
        if len(pdfs) != len(datasets):
            raise InputError(f"{len(pdfs)} PDF(s) need as many data sets, not {len(datasets)}")
        own, foreign = {}, {}
        for pdf, dataset in zip(pdfs, datasets, strict=True):
            ours = isinstance(pdf, UnbinnedPDF | BinnedPDF)
            if ours and pdf._prediction is self._bindings.prediction and pdf._region not in own:
                own[pdf._region] = dataset
            else:
                foreign[pdf] = dataset
        others = [other for other in self._others if not other.model and not other.constraints]
        others += [stock_loss(pdf, dataset, self._others) for pdf, dataset in foreign.items()]
        kept = [any(c is given for given in wanted) for c in self._own_constraints]
        added = [c for c in wanted if not any(c is mine for mine in self._own_constraints)]
        return self._rebuilt(own, others + [ConstraintLoss(c) for c in added], kept)

    def __repr__(self) -> str:
        return f"<zgollum.Loss of {', '.join(self._regions)}>"

    __str__ = __repr__

    def _independent_parameters(self) -> list[Any]:
        return self._parameters

    @property
    def _likelihood(self) -> Likelihood:
        """The model's own part, with the present sample of any sampler."""
        for name, seen in self._samplers.items():
            data = self._own_data[name]
            if not isinstance(data, EventSampler) or seen != data._generation:
                dataset = self._with_data(self._current.dataset, {name: data})
                self._current = Likelihood(self._bindings.prediction, dataset)
                self._samplers[name] = getattr(data, "_generation", None)
        return self._current

    def _problem(self) -> Problem:
        likelihood, nominal = self._likelihood, self._bindings.prediction.parameters.nominal

        def with_others(theta: np.ndarray, order: int) -> Evaluation:
            own, extra = likelihood(theta[: len(nominal)], order), (0, len(theta) - len(nominal))
            terms = [term(theta, order) for term in self._terms]
            return Evaluation(
                theta,
                own.value + sum(term.value for term in terms),
                np.pad(own.gradient, extra) + sum(term.gradient for term in terms),
                np.pad(own.hessian, extra) + sum(term.hessian for term in terms),
            )

        return make_problem(with_others if self._terms else likelihood, self._parameters, nominal)

    def _with_dataset(self, dataset: Dataset) -> Loss:
        return Loss(self._bindings, dataset, self._others)

    @property
    def _regions(self) -> list[str]:
        dataset = self._current.dataset
        every = self._bindings.prediction.analysis.regions
        return [name for name in every if name in dataset.events or name in dataset.counts]

    @cached_property
    def _own_data(self) -> dict[str, Any]:
        return self._bindings.data(self._current.dataset)

    @cached_property
    def _own_constraints(self) -> list[Any]:
        seen = self._current.dataset.auxiliary
        every = (
            self._bindings.constraints(np.nan_to_num(seen))
            if np.nan_to_num(seen).any()
            else self._bindings.nominal_constraints
        )
        return [
            constraint for constraint, value in zip(every, seen, strict=True) if not np.isnan(value)
        ]

    def _of_others(self, part: str) -> list[Any]:
        return [item for other in self._others for item in getattr(other, part)]

    def _rebuilt(
        self, data: Mapping[str, Any] | None, others: list[Any], kept: list[bool] | None = None
    ) -> Loss:
        data, dataset = self._own_data if data is None else data, self._likelihood.dataset
        auxiliary = dataset.auxiliary.copy()
        kept = [True] * len(self._own_constraints) if kept is None else kept
        auxiliary[np.flatnonzero(~np.isnan(auxiliary))[~np.array(kept, bool)]] = np.nan
        changed = {name: d for name, d in data.items() if d is not self._own_data.get(name)}
        dataset = self._with_data(dataset, changed)
        events = {name: rows for name, rows in dataset.events.items() if name in data}
        counts = {name: bins for name, bins in dataset.counts.items() if name in data}
        loss = Loss(
            self._bindings,
            replace(dataset, events=events, counts=counts, auxiliary=auxiliary),
            others,
        )
        loss._own_data = dict(data)
        loss._own_constraints = [
            c for c, keep in zip(self._own_constraints, kept, strict=True) if keep
        ]
        loss._samplers = {
            n: getattr(d, "_generation", None) for n, d in data.items() if hasattr(d, "resample")
        }
        return loss

    def _with_data(self, dataset: Dataset, data: Mapping[str, Any]) -> Dataset:
        prediction, pdfs = self._bindings.prediction, self._bindings.pdfs(dataset.significance)
        events, counts = dict(dataset.events), dict(dataset.counts)
        for name, given in data.items():
            if isinstance(pdfs[name], UnbinnedPDF):
                events[name] = from_zfit(given, prediction.layouts[name], pdfs[name].space)
            else:
                counts[name] = np.array(given.values(), dtype=float)
        dataset = replace(dataset, events=events, counts=counts)
        dataset.refuse_unexpected(prediction)
        return dataset

    def _derivatives(self, order: int, params: Any, values: Any) -> tuple[Any, ...]:
        if not tf.executing_eagerly():
            raise zfit.z.DoNotCompile
        problem = self._problem()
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
            else [problem.index(p) for p in listed(params)]
        )
        found = problem.function(theta, order)
        # zfit's minimizers back away from NaN, but not from infinity.
        results = (
            found.value if np.isfinite(found.value) else np.nan,
            found.gradient[wanted],
            found.hessian[np.ix_(wanted, wanted)],
        )
        return tuple(tf.constant(result, tf.float64) for result in results[: order + 1])
