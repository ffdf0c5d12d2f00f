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


def likelihood_of(loss: LossLike, *, whole: bool = False) -> Likelihood:
    """Return a loss as its parameters now stand. If `whole`, its value keeps its constant."""
    if isinstance(loss, Likelihood):
        return loss
    if not hasattr(loss, "value_gradient"):
        raise InputError(f"expected a loss, such as model.loss(events), not {type(loss).__name__}")
    from zgollum.bridge.loss import likelihood_now

    return likelihood_now(loss, whole=whole)


def leave_at(loss: LossLike, values: Mapping[str, float]) -> None:
    """Move the zfit parameters of a loss, if it has any."""
    if not isinstance(loss, Likelihood):
        from zgollum.bridge.zfit_internals import assign

        parameters = list(loss.get_params(floating=None))
        assign(parameters, [values[parameter.name] for parameter in parameters])
