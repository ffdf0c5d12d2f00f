"""Every use of zfit beyond its documented interface. Tests pin what is assumed here."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import zfit
from zfit.core.baseobject import BaseNumeric
from zfit.core.binnedpdf import BaseBinnedPDF
from zfit.core.data import LightDataset
from zfit.minimizers.baseminimizer import minimize_supports

from zgollum.likelihood.parameters import Parameters

__all__ = ["BaseBinnedPDF", "minimize_supports"]


class LightLoss(zfit.loss.BaseLoss):
    """A loss that skips BaseLoss's constructor, which needs PDFs and copies all data."""

    def __init__(self) -> None:
        BaseNumeric.__init__(self, name=type(self).__name__, params={})
        self._errordef = 0.5
        self._options = {"numgrad": False, "numhess": False, "subtr_const": False}

    def _independent_parameters(self) -> list[Any]:
        raise NotImplementedError

    def _get_params(
        self,
        floating: bool | None,
        is_yield: Any,
        extract_independent: Any,
        *,
        autograd: Any = None,
    ) -> Any:
        # The container type is zfit's choice, so one is borrowed from a parameter.
        every = self._independent_parameters()
        kept = [p for p in every if autograd is False or floating in (None, p.floating)]
        return type(every[0].get_params())(kept)

    def _loss_func(self, *args: Any, **kwargs: Any) -> Any:
        return self.value()

    def check_precompile(self, *, params: Any = None, force: bool = False) -> tuple[Any, bool]:
        return params, False


class CountedData(zfit.Data):
    """Data whose weights count repeated events.

    zfit corrects the errors of data that say they have weights. Counts need no correction,
    so these say that they have none, while every loss still finds them in `weights`.
    """

    @property
    def has_weights(self) -> bool:
        return False

    @property
    def samplesize(self) -> Any:
        return zfit.z.numpy.sum(self.weights)


def make_data(cls: type, space: Any, values: np.ndarray, weights: Any, name: str) -> Any:
    """Return an instance of a Data subclass; the public constructors always give plain Data."""
    tensor = zfit.z.numpy.asarray(values, dtype=np.float64)
    dataset = LightDataset.from_tensor(tensor, ndims=space.n_obs)
    return cls(dataset, obs=space, weights=weights, name=name, guarantee_limits=True)


def read(parameter: Any) -> float:
    """Return a parameter's stored value, unclipped; `value()` takes thirty times as long."""
    return float(parameter._read_variable_op())


def assign(parameters: Sequence[Any], values: Sequence[float] | np.ndarray) -> None:
    for parameter, value in zip(parameters, values, strict=True):
        parameter.assign(np.float64(value))


def state_of(parameters: Sequence[Any], nominal: Mapping[str, float]) -> Parameters:
    """Return values, bounds and what floats. Without a nominal value, the present one serves."""
    lower = np.array([-np.inf if p.lower is None else float(p.lower) for p in parameters])
    upper = np.array([np.inf if p.upper is None else float(p.upper) for p in parameters])
    names, start = [p.name for p in parameters], np.clip(list(map(read, parameters)), lower, upper)
    centre = np.array([nominal.get(name, value) for name, value in zip(names, start, strict=True)])
    free = np.array([p.floating for p in parameters])
    return Parameters(names, lower, upper, free, start, centre)


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Let zfit draw from a seed, and leave its generator as it was."""
    generator = zfit.z.random.get_prng()
    before = generator.state.numpy()
    generator.reset_from_seed(int(rng.integers(2**62)))
    try:
        yield
    finally:
        generator.reset(before)


# zfit offers no hook for these two. Both wrappers leave all work on its own objects as it was.
def _deferring(add: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """zfit's `stock + loss` raises an error, where Python would go on to ask the right side."""
    return lambda self, other: NotImplemented if isinstance(other, LightLoss) else add(self, other)


def _keeping_counts(concat: Callable[..., Any]) -> Callable[..., Any]:
    """zfit.data.concat drops the weights of data that say they have none."""

    @functools.wraps(concat)
    def joined(datasets: Sequence[Any], **options: Any) -> Any:
        if not any(isinstance(data, CountedData) for data in datasets):
            return concat(datasets=datasets, **options)
        plain = [make_data(zfit.Data, d.space, d.value(), d.weights, d.name) for d in datasets]
        data = concat(datasets=plain, **options)
        kind = zfit.Data if any(own.has_weights for own in datasets) else CountedData
        return make_data(kind, data.space, data.value(), data.weights, data.name)

    return joined


for _kind in (zfit.loss.BaseLoss, zfit.loss.SimpleLoss):
    _kind.__add__ = _deferring(_kind.__add__)
# For sum(), which starts from 0.
zfit.loss.BaseLoss.__radd__ = lambda self, other: self if other == 0 else NotImplemented
for _name in ("concat_data_index", "concat_data_obs"):
    setattr(zfit.core.data, _name, _keeping_counts(getattr(zfit.core.data, _name)))
