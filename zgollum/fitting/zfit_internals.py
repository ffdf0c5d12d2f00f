"""Every use of zfit beyond its documented interface. Tests pin what is assumed here."""

from typing import Any

import numpy as np
import zfit
from zfit.core.baseobject import BaseNumeric
from zfit.core.binnedpdf import BaseBinnedPDF
from zfit.core.data import LightDataset
from zfit.minimizers.baseminimizer import minimize_supports

__all__ = ["BaseBinnedPDF", "LightLoss", "make_data", "minimize_supports", "read", "read_limits"]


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


def make_data(cls: type, space: Any, values: np.ndarray, weights: Any, name: str) -> Any:
    """Return an instance of a Data subclass; the public constructors always give plain Data."""
    tensor = zfit.z.numpy.asarray(values, dtype=np.float64)
    dataset = LightDataset.from_tensor(tensor, ndims=space.n_obs)
    return cls(dataset, obs=space, weights=weights, name=name, guarantee_limits=True)


def read(parameter: Any) -> float:
    """Return a parameter's stored value, unclipped; `value()` takes thirty times as long."""
    return float(parameter._read_variable_op())


def read_limits(parameter: Any) -> tuple[float, float]:
    low, high = parameter.lower, parameter.upper
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)
