"""A binned loss as a pyhf workspace."""

from typing import Any

import numpy as np

from zgollum.errors import InputError, ModelError
from zgollum.inference.losses import problem_of
from zgollum.interop.fidelity import warn_of_differences
from zgollum.interop.histfactory import HistFactory
from zgollum.interop.histograms import binned_likelihood, regions_of
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.nll import Likelihood


def to_pyhf(loss: Any, *, simulation_uncertainty: bool = False) -> dict[str, Any]:
    """Return a binned loss as a pyhf workspace: a dict that `json.dump` can write.

    Rates are exact. A shape nuisance is exact at -1, 0 and 1 while the others are nominal, and
    follows HistFactory's interpolation elsewhere. Both forms are fitted, and a `FitWarning`
    tells if a POI or an end of its interval differs by more than 0.05 standard deviations.

    Parameters
    ----------
    loss
        A loss whose regions are all binned, as with `binned=True`. Its parameters give the
        starting values, the bounds and what is fixed.
    simulation_uncertainty
        Add a parameter for the finite simulation in each bin, which the loss does not have.
    """
    likelihood = binned_likelihood(loss, "a pyhf workspace")
    templates = HistFactory.of(likelihood)
    fitted = Fitted(problem_of(loss), likelihood)
    settings = _settings(fitted, likelihood)
    channels = [
        {"name": region, "samples": _samples(likelihood, templates, region, simulation_uncertainty)}
        for region in templates.places
    ]
    warn_of_differences(fitted, likelihood, templates)
    return {
        "channels": channels,
        "observations": [
            {"name": region, "data": templates.count[place].tolist()}
            for region, place in templates.places.items()
        ],
        "measurements": [
            {"name": poi or "measurement", "config": {"poi": poi, "parameters": settings}}
            for poi in likelihood.prediction.parameters.pois or [""]
        ],
        "version": "1.0.0",
    }


def _samples(
    likelihood: Likelihood, templates: HistFactory, region: str, simulation_uncertainty: bool
) -> list[dict[str, Any]]:
    analysis, parameters = likelihood.prediction.analysis, likelihood.prediction.parameters
    place, bins, samples = templates.places[region], regions_of(likelihood)[region], []
    for p, process in enumerate(analysis.processes):
        nominal, modifiers = templates.nominal[p, place], list[tuple[str, str, Any]]()
        for index, name in enumerate(parameters.names):
            if not analysis.acts_on(name, process):
                continue
            if parameters.linear[index]:
                modifiers.append((name, "normfactor", None))
                continue
            factors = np.exp(parameters.log_slopes[index] * [-1, 1])
            if name in parameters.shape_names:
                shape = parameters.shape_names.index(name)
                factors = templates.factors[:, shape, p, place.start]
                changes = templates.changes[:, shape, p, place]
                if np.any(np.abs(changes) > 1e-12 * np.abs(nominal)):
                    low, high = (nominal + changes).tolist()
                    modifiers.append((name, "histosys", {"lo_data": low, "hi_data": high}))
            modifiers.append((name, "normsys", {"lo": float(factors[0]), "hi": float(factors[1])}))
        if simulation_uncertainty:
            if bins.yields.variance is None:
                raise ModelError(
                    f"the model lacks the simulation's variances in region {region}; export "
                    "without simulation_uncertainty"
                )
            errors = np.sqrt(bins.yields.variance[p, bins.rows.measure > 0])
            modifiers.append((f"staterror_{region}", "staterror", errors.tolist()))
        listed = [{"name": name, "type": kind, "data": data} for name, kind, data in modifiers]
        samples.append({"name": process, "data": nominal.tolist(), "modifiers": listed})
    return samples


def _settings(fitted: Fitted, likelihood: Likelihood) -> list[dict[str, Any]]:
    problem, parameters = fitted.problem, likelihood.prediction.parameters
    seen = dict(zip(parameters.constrained, likelihood.dataset.auxiliary, strict=True))
    # JSON has no infinity, so an open end becomes one that no fit of these data reaches.
    reach = np.maximum(np.abs(problem.start), 1)
    if fitted.best.converged:
        errors = np.nan_to_num(np.sqrt(fitted.covariance().diagonal()), posinf=0)
        reach = np.maximum(reach, np.abs(fitted.best.theta) + 5 * errors)
    far = np.ceil(10 * reach)
    bounds = np.column_stack([problem.lower, problem.upper])
    bounds = np.where(np.isfinite(bounds), bounds, np.column_stack([-far, far]))
    settings = []
    for index, name in enumerate(problem.names):
        setting = {
            "name": name,
            "inits": [float(problem.start[index])],
            "bounds": [bounds[index].tolist()],
            "fixed": not problem.free[index],
        }
        if index in seen:
            if np.isnan(seen[index]) and problem.free[index]:
                raise InputError(
                    f"the loss has no constraint on {name}, and pyhf always constrains such a "
                    "parameter; keep the constraint, or fix the parameter"
                )
            setting["auxdata"] = [float(np.nan_to_num(seen[index]))]
        settings.append(setting)
    return settings
