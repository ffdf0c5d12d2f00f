"""What inference takes as a loss. zfit is touched only if the user gives one of its objects."""

from collections.abc import Mapping
from typing import Any, Protocol

from zgollum.errors import InputError
from zgollum.likelihood.sum import Likelihood


class ZfitLoss(Protocol):
    """A `zgollum.Loss`, or any other zfit loss."""

    def value_gradient(self, params: Any = None) -> Any: ...

    def get_params(self, floating: bool | None = True) -> Any: ...


LossLike = ZfitLoss | Likelihood


def unchecked_likelihood(loss: LossLike, *, whole: bool = False) -> Likelihood:
    """Return a loss as its parameters now stand. If `whole`, its value keeps its constant."""
    if isinstance(loss, Likelihood):
        return loss
    if not hasattr(loss, "value_gradient"):
        raise InputError(f"expected a loss, such as model.loss(events), not {type(loss).__name__}")
    from zgollum.bridge.loss import likelihood_now

    return likelihood_now(loss, whole=whole)


def likelihood_of(loss: LossLike, *, whole: bool = False) -> Likelihood:
    """Return the same, but refuse a loss with a value that must not be shown."""
    likelihood = unchecked_likelihood(loss, whole=whole)
    likelihood.require_showable()
    return likelihood


def of_models(loss: LossLike, purpose: str) -> Likelihood:
    likelihood = likelihood_of(loss)
    likelihood.require_only_models(purpose)
    return likelihood


def leave_at(loss: LossLike, values: Mapping[str, float]) -> None:
    """Move the zfit parameters of a loss, if it has any, but for those that must not be shown."""
    if not isinstance(loss, Likelihood):
        from zgollum.bridge.zfit_internals import assign

        showable = unchecked_likelihood(loss).showable
        parameters = [p for p in loss.get_params(floating=None) if p.name in showable]
        assign(parameters, [values[parameter.name] for parameter in parameters])
