"""The first steps of most questions to a likelihood."""

from typing import Any

from zgollum.errors import InputError
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike, likelihood_of

Fit = Fitted[Likelihood]


def minimised(loss: LossLike) -> Fit:
    """Fit a loss from where its parameters stand, without changing them."""
    fitted = Fitted(likelihood_of(loss))
    fitted.require_converged()
    return fitted


def of_models(loss: LossLike, purpose: str, *, blinded: bool = False) -> Likelihood:
    """Return a loss that holds nothing but regions and the constraints that they declare."""
    likelihood = likelihood_of(loss, blinded=blinded)
    if len(likelihood.regions) + len(likelihood.observations) < len(likelihood.terms):
        raise InputError(
            f"{purpose} needs a loss from model.loss, model.asimov or model.toy, with no other "
            "loss or constraint added"
        )
    return likelihood


def in_bins(likelihood: Likelihood) -> bool:
    """Tell whether it was made with `binned=True`."""
    return any(term.significance is not None for term in likelihood.regions)


def one_poi(likelihood: Likelihood, poi: Any) -> int:
    """Return the place of the parameter that was asked for, or else of the only POI."""
    if poi is None and len(pois := likelihood.pois) != 1:
        raise InputError(f"name the parameter: the POIs are {', '.join(pois) or 'none'}")
    return likelihood.index(likelihood.pois[0] if poi is None else poi)
