"""An analyst's own zfit PDFs and constraints, as terms beside the model's likelihood."""

from collections.abc import Sequence
from typing import Any

import zfit


class ConstraintLoss(zfit.loss.SimpleLoss):
    """One constraint as a loss."""

    def __init__(self, constraint: Any) -> None:
        self._constraint = constraint
        parameters = list(constraint.get_params(floating=None))
        super().__init__(
            lambda _: constraint.value(), parameters, errordef=0.5, gradient="zfit", hessian="zfit"
        )

    def get_params(self, *args: Any, autograd: bool | None = None, **kwargs: Any) -> Any:
        # SimpleLoss would say that none of its parameters can be differentiated.
        return super().get_params(*args, autograd=None if autograd else autograd, **kwargs)

    @property
    def constraints(self) -> list[Any]:
        return [self._constraint]


def stock_loss(pdf: Any, data: Any, earlier: Sequence[Any]) -> Any:
    """Return a loss of one PDF: of the kind that it was in before, or else of the natural one."""
    for loss in earlier:
        if any(pdf is other for other in loss.model):
            return loss.create_new(model=[pdf], data=[data], constraints=[])
    if pdf.space.is_binned:
        return (zfit.loss.ExtendedBinnedNLL if pdf.is_extended else zfit.loss.BinnedNLL)(pdf, data)
    return (zfit.loss.ExtendedUnbinnedNLL if pdf.is_extended else zfit.loss.UnbinnedNLL)(pdf, data)


def listed(items: Any) -> list[Any]:
    """Return one zfit object, or any collection of them, as a list."""
    single = hasattr(items, "name") or hasattr(items, "axes") or isinstance(items, str)
    return [items] if single else list(items)
