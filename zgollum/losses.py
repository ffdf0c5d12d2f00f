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


def likelihood_of(loss: LossLike, *, whole: bool = False, blinded: bool = False) -> Likelihood:
    """Return a loss as its parameters now stand. If `whole`, its value keeps its constant.

    A loss with a blinded POI is refused, unless the caller says that it may be `blinded`.
    """
    if not isinstance(loss, Likelihood):
        if not hasattr(loss, "value_gradient"):
            kind = type(loss).__name__
            raise InputError(f"expected a loss, such as model.loss(events), not {kind}")
        from zgollum.bridge.loss import likelihood_now

        loss = likelihood_now(loss, whole=whole)
    if not blinded:
        loss.refuse_blinded()
    return loss


def leave_at(loss: LossLike, values: Mapping[str, float]) -> None:
    """Move the zfit parameters of a loss, if it has any, but for those that are blinded."""
    if not isinstance(loss, Likelihood):
        from zgollum.bridge.zfit_internals import assign

        hidden = likelihood_of(loss, blinded=True).blinded
        parameters = [p for p in loss.get_params(floating=None) if p.name not in hidden]
        assign(parameters, [values[parameter.name] for parameter in parameters])
