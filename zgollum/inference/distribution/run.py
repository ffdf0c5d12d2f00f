"""Expected events by process in bins, before or after a fit, beside the data."""

from collections.abc import Sequence

import numpy as np

from zgollum._util.names import require_name
from zgollum.errors import InputError
from zgollum.inference.distribution.bands import post_fit, pre_fit
from zgollum.inference.distribution.bins import in_feature, in_own_bins
from zgollum.inference.distribution.result import DistributionResult, Outside
from zgollum.inference.fit import FitResult
from zgollum.inference.labels import described
from zgollum.inference.notes import Notes
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.losses import LossLike, likelihood_of


def distribution(
    loss: LossLike,
    region: str | None = None,
    feature: str | None = None,
    *,
    bins: int | Sequence[float] = 20,
    fit: FitResult | None = None,
) -> DistributionResult:
    """Return the expected events of each process in a region's bins, with the loss's data.

    Parameters
    ----------
    region
        It may be left out if there is only one.
    feature
        What to show of an unbinned region. Other regions have their own bins, and so have all
        regions of a loss made with `binned=True`.
    bins
        The feature's edges, or a number of equal bins over the bulk of its events.
    fit
        Use this fit's values and covariance. Without one, the free parameters are nominal, and
        the band adds each constrained one's variation by one standard deviation in quadrature.
    """
    likelihood, notes = likelihood_of(loss), Notes()
    if not (known := [term.label for term in likelihood.regions]):
        raise InputError("a distribution needs a loss from model.loss, model.asimov or model.toy")
    if region is None and len(known) != 1:
        raise InputError(f"name the region with region=, or --region: they are {', '.join(known)}")
    region = known[0] if region is None else region
    for prediction in likelihood.predictions if region not in known else ():
        if region in (
            prediction.label(n) for n, r in prediction.analysis.spec.regions.items() if r.blind
        ):
            raise InputError(f"{region} is blind; show it with Asimov data")
    require_name("region", region, known)
    if known.count(region) > 1:
        raise InputError(f"the loss holds {region} with several data sets; show each on its own")
    term = likelihood.regions[known.index(region)]
    if isinstance(term, UnbinnedTerm):
        binned = in_feature(term, feature, bins)
    elif isinstance(term, BinnedTerm) and feature is None:
        binned = in_own_bins(term)
    else:
        raise InputError(f"in this loss, region {region} has bins of its own; name no feature")
    own, analysis = likelihood.places(term), term.prediction.analysis

    def total(theta: np.ndarray) -> np.ndarray:
        return binned.expected(theta).sum(axis=0)[1:-1]

    if fit is None:
        theta, band = pre_fit(likelihood, lambda theta: total(theta[own]))
        theta = theta[own]
    else:
        theta, band = post_fit(term.prediction.parameters, fit, total, notes)
    expected, data = binned.expected(theta), binned.data
    below, above = (
        Outside(
            expected=dict(zip(analysis.processes, expected[:, end].tolist(), strict=True)),
            data=None if data is None else data[end],
        )
        for end in (0, -1)
    )
    return DistributionResult(
        region=region,
        post_fit=fit is not None,
        expected=dict(zip(analysis.processes, expected[:, 1:-1].tolist(), strict=True)),
        signals=tuple(analysis.signals),
        band=band.T.tolist(),
        simulation_error=np.sqrt(binned.variance(theta)[1:-1]).tolist()
        if binned.variance
        else None,
        data=None if data is None else data[1:-1].tolist(),
        below=below,
        above=above,
        warnings=notes.given,
        **binned.description,
        **described(likelihood.with_terms([term])),
    )
