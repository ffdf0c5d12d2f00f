"""The expected events of each process in each region, with their errors."""

from typing import Literal

import numpy as np

from zgollum._util.text import decimal_places
from zgollum.errors import InputError
from zgollum.inference.cells import Measured, Rounded
from zgollum.inference.distribution.bands import post_fit, pre_fit
from zgollum.inference.fit import FitResult
from zgollum.inference.labels import described
from zgollum.inference.notes import Notes
from zgollum.inference.result import ByName, Number, Record, Result
from zgollum.inference.table import Table
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.losses import LossLike, likelihood_of


class Yield(Record):
    """Expected events, with the error from the parameters and that from the finite simulation."""

    value: Number
    error: Number
    simulation_error: Number | None


class RegionYields(Record):
    """`total` has all processes. Its error is not the sum of theirs, which a fit correlates."""

    processes: ByName[Yield]
    total: Yield
    data: Number


class YieldsResult(Result):
    """The result of `yields`.

    Attributes
    ----------
    post_fit
        Whether the values are a fit's.
    regions
        By name. Each has its `processes` by name, their sum `total`, and the number of events in
        the `data`. A yield has a `value`, an `error` from the parameters, and a `simulation_error`
        from the finite simulation.

    Examples
    --------
    >>> result = zgollum.yields(model.asimov())
    >>> round(result.regions["signal"].processes["bkg"].value, -2)
    4200.0
    """

    kind: Literal["yields"] = "yields"
    post_fit: bool
    regions: ByName[RegionYields]

    def _tables(self) -> list[Table]:
        when, regions = "Post-fit" if self.post_fit else "Pre-fit", self.regions.values()
        columns = [{**region.processes, None: region.total} for region in regions]
        names: dict[str | None, object] = {
            name: self._name("processes", name) for region in regions for name in region.processes
        }
        names[None] = "all processes"
        rows = [
            [
                label,
                *(
                    Measured(y.value, _total(y)) if (y := own.get(name)) else None
                    for own in columns
                ),
            ]
            for name, label in names.items()
        ]
        rows.append(
            [self._data, *(_count(region.data, _total(region.total)) for region in regions)]
        )
        header = "process", *(self._name("regions", name) for name in self.regions)
        errors = []
        for region, own in zip(header[1:], columns, strict=True):
            for name, y in own.items():
                sizes = y.error, y.simulation_error, _total(y)
                places = decimal_places(*sizes)
                parts = (Measured(None, size, places) for size in sizes)
                errors.append((region, names[name], Rounded(y.value, places), *parts))
        title = f"{when} yields, with total errors"
        if any(region.total.simulation_error is None for region in regions):
            title += ", without the finite simulation where it is not known"
        return [
            Table(title, header, rows, "yields"),
            Table(
                f"Uncertainties of the {when.lower()} yields",
                ("region", "process", "events", "parameters", "simulation", "total"),
                errors,
                "uncertainties",
            ),
        ]


def _total(own: Yield) -> float:
    return float(np.hypot(own.error, own.simulation_error or 0))


def _count(events: float, error: float) -> Rounded:
    """Counted events are never rounded."""
    return Rounded(events, 0) if events.is_integer() else Rounded.by(events, error)


def yields(loss: LossLike, fit: FitResult | None = None) -> YieldsResult:
    """Return the expected events of each process in each region, beside the loss's data.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`.
    fit
        Use this fit's values and covariance. Without one, the free parameters are nominal, and the
        error adds each constrained one's variation by one standard deviation in quadrature.

    Returns
    -------
    YieldsResult
        The yields with their errors. Its tables are "yields" and "uncertainties".

    Raises
    ------
    InputError
        If the loss is not a model's, a POI is blinded, or `fit` failed or is of another model.

    Examples
    --------
    >>> list(zgollum.yields(model.loss(data)).to_frame().index)
    ['sig', 'bkg', 'top', 'all processes', 'observed data']
    """
    likelihood, notes = likelihood_of(loss), Notes()
    regions = {term.label: _of_region(likelihood, term, fit, notes) for term in likelihood.regions}
    if not regions or len(regions) < len(likelihood.regions):
        raise InputError(
            "yields need a loss from model.loss, model.asimov or model.toy, with each region once"
        )
    notes.about_blind_regions(likelihood)
    return YieldsResult(
        post_fit=fit is not None, regions=regions, warnings=notes.given, **described(likelihood)
    )


def _of_region(
    likelihood: Likelihood, term: RegionTerm, fit: FitResult | None, notes: Notes
) -> RegionYields:
    prediction, own = term.prediction, likelihood.places(term)

    def expected(theta: np.ndarray) -> np.ndarray:
        if isinstance(term, BinnedTerm):
            found = prediction.bin_yields(term.bins, theta).sum(axis=1)
        else:
            found = prediction.yields(term.region, theta)
        return np.append(found, found.sum())

    if fit is None:
        theta, band = pre_fit(likelihood, lambda theta: expected(theta[own]))
        theta = theta[own]
    else:
        theta, band = post_fit(prediction.parameters, fit, expected, notes)
    noise = [None] * band.shape[1]
    if term.signature:
        variances = term.yield_variances(theta)
        noise = np.sqrt(np.append(variances, variances.sum())).tolist()
    *processes, total = (
        Yield(value=value, error=error, simulation_error=simulation)
        for value, error, simulation in zip(expected(theta), band.mean(axis=0), noise, strict=True)
    )
    named = dict(zip(prediction.analysis.processes, processes, strict=True))
    return RegionYields(processes=named, total=total, data=term.counts.sum())
