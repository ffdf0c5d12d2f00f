"""A binned loss as a pyhf workspace."""

from itertools import count
from typing import Any

import numpy as np

from zgollum._util.warning import warn
from zgollum.errors import DataWarning, InputError, ModelError
from zgollum.inference.shared import Fit
from zgollum.interop.fidelity import Channel, warn_of_differences
from zgollum.interop.histograms import binned_likelihood
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.losses import LossLike, likelihood_of


def to_pyhf(loss: LossLike, *, simulation_uncertainty: bool = False) -> dict[str, Any]:
    """Return a binned loss as a pyhf workspace: a dict that `json.dump` can write.

    Rates are exact, and so are shape nuisances with `interpolation: histfactory`. Any other is
    exact at -1, 0 and 1 while the rest are nominal. A parameter `lumi` becomes `lumi_`. Both
    forms are fitted, and a `FitWarning` tells if a POI or an end of its interval differs by more
    than 0.05 standard deviations.

    Parameters
    ----------
    loss
        A loss whose regions are all binned, as with `binned=True`. Its parameters give the
        starting values, the bounds and what is fixed.
    simulation_uncertainty
        Add a `staterror` for the finite simulation in each bin, which the loss does not have. A
        loss that has it gets a `shapesys` for each process instead, which is its own form.

    Returns
    -------
    dict
        With a channel for each region, and a measurement for each POI.

    Raises
    ------
    InputError
        If a region is unbinned, or HistFactory has no modifier for a parameter or a `rate`.
    ModelError
        If the model lacks the simulation's variances that are asked for.

    Examples
    --------
    >>> workspace = zgollum.interop.to_pyhf(model.loss(data, binned=True))
    >>> [channel["name"] for channel in workspace["channels"]]
    ['signal', 'sideband', 'control']
    """
    likelihood = binned_likelihood(loss, "a pyhf workspace")
    for own in (p.analysis for p in likelihood.predictions):
        every = (name for effects in own.effects.values() for e in effects for name in e.unexported)
        if names := [*own.nonlinear, *every]:
            raise InputError(
                f"HistFactory has no modifier for {', '.join(names)}, so no workspace can hold "
                "this model; use to_roofit, or to_hists at the values that you need"
            )
    finite = "shapesys" if likelihood_of(loss).is_joint else "staterror" * simulation_uncertainty
    channels = list(map(Channel, likelihood.every(BinnedTerm)))
    for channel in (channel for channel in channels if not channel.keep.all()):
        message = (
            f"the workspace leaves out bin(s) {', '.join(map(str, np.flatnonzero(~channel.keep)))} "
            f"of region {channel.term.label}, where no events are observed or predicted"
        )
        warn(message, DataWarning)
    if not (channels := [channel for channel in channels if channel.keep.any()]):
        raise InputError("a pyhf workspace needs a bin in which events are predicted")
    fitted = Fitted(likelihood)
    settings = _settings(fitted)
    samples = [
        {"name": c.term.label, "samples": _samples(c, finite, likelihood.names)} for c in channels
    ]
    warn_of_differences(fitted, channels)
    return {
        "channels": samples,
        "observations": [{"name": c.term.label, "data": c.count.tolist()} for c in channels],
        "measurements": [
            {
                "name": poi or "measurement",
                "config": {"poi": _exported(poi, likelihood.names), "parameters": settings},
            }
            for poi in likelihood.pois or [""]
        ],
        "version": "1.0.0",
    }


def _exported(name: str, taken: list[str]) -> str:
    """pyhf keeps the name lumi for a modifier of its own, which is linear in its parameter."""
    return (
        name if name != "lumi" else next(n for i in count(1) if (n := name + "_" * i) not in taken)
    )


def _samples(channel: Channel, finite: str, taken: list[str]) -> list[dict[str, Any]]:
    prediction, bins, region = channel.term.prediction, channel.term.bins, channel.term.label
    analysis, samples = prediction.analysis, []
    for p, process in enumerate(analysis.processes):
        nominal, modifiers = channel.nominal[p], list[tuple[str, str, Any]]()
        for effect in analysis.effects[process]:
            if analysis.acts_in(effect.name, channel.term.region):
                index = channel.term.names.index(prediction.rename.get(effect.name, effect.name))
                name = _exported(channel.term.names[index], taken)
                modifiers += [(name, *own) for own in effect.modifiers(channel.templates(index, p))]
        if finite and prediction.analysis.uncertain[p]:
            if bins.yields.variance is None:
                raise ModelError(
                    f"the model lacks the simulation's variances in region {region}; export "
                    "without simulation_uncertainty"
                )
            errors = np.sqrt(
                bins.yields.variance[p, channel.keep] * prediction.noise(bins.yields)[p]
            )
            name = f"{finite}_{region}" + f"_{process}" * (finite == "shapesys")
            modifiers.append((name, finite, errors.tolist()))
        listed = [{"name": name, "type": kind, "data": data} for name, kind, data in modifiers]
        samples.append({"name": process, "data": nominal.tolist(), "modifiers": listed})
    return samples


def _settings(fitted: Fit) -> list[dict[str, Any]]:
    problem, seen = fitted.problem, fitted.problem.observations
    constrained = {
        n for p in problem.predictions for n, own in p.declared.items() if own.constrained
    }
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
            "name": _exported(name, problem.names),
            "inits": [float(problem.start[index])],
            "bounds": [bounds[index].tolist()],
            "fixed": not problem.free[index],
        }
        if name in constrained:
            if index not in seen and problem.free[index]:
                raise InputError(
                    f"the loss has no constraint on {name}, and pyhf always constrains such a "
                    "parameter; keep the constraint, or fix the parameter"
                )
            setting["auxdata"] = [float(seen.get(index, 0))]
        settings.append(setting)
    return settings
