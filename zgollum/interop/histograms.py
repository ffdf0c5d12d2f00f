"""The bins of a loss as histograms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from zgollum._util.files import PathLike, atomic_path
from zgollum.errors import InputError
from zgollum.inference.losses import own_likelihood
from zgollum.likelihood.nll import Likelihood
from zgollum.likelihood.prediction import BinnedRegion, Prediction

if TYPE_CHECKING:
    import hist


def to_hists(loss: Any, values: Mapping[str, float] | None = None) -> dict[str, hist.Hist]:
    """Return the data, the prediction and its variations in every region of a binned loss.

    Parameters
    ----------
    loss
        A loss whose regions are all binned, as with `binned=True`.
    values
        The point of the prediction, such as `fit(loss).values`. The default is nominal.

    Returns
    -------
    dict
        `REGION/data`; `REGION/expected/PROCESS`, with the simulation's variances; and
        `REGION/up/PARAMETER/PROCESS` and `REGION/down/PARAMETER/PROCESS`, with a constrained
        parameter moved by 1, for each process that it acts on.
    """
    likelihood = binned_likelihood(loss, "exporting histograms")
    prediction, dataset = likelihood.prediction, likelihood.dataset
    analysis, parameters = prediction.analysis, prediction.parameters
    theta = parameters.point(values)
    points = [("expected", theta, analysis.processes)]
    for index in parameters.constrained:
        name, step = parameters.names[index], np.eye(len(theta))[index]
        touched = [process for process in analysis.processes if analysis.acts_on(name, process)]
        points += [(f"up/{name}", theta + step, touched), (f"down/{name}", theta - step, touched)]
    found = {}
    for region, bins in regions_of(likelihood).items():
        axis, count = _axis(prediction, region, bins), dataset.counts[region]
        found[f"{region}/data"] = _histogram(axis, "data", count, count)
        for folder, point, processes in points:
            yields = prediction.bin_yields(bins, point)
            variances = prediction.bin_variances(bins, point)
            for process, *content in zip(analysis.processes, yields, variances, strict=True):
                if process in processes:
                    found[f"{region}/{folder}/{process}"] = _histogram(axis, process, *content)
    return found


def write_root(loss: Any, path: PathLike, values: Mapping[str, float] | None = None) -> None:
    """Write `to_hists(loss, values)` as a ROOT file, with each key as the path of a TH1D.

    An existing file is replaced only once the new one is complete.
    """
    import uproot

    histograms = to_hists(loss, values)
    with atomic_path(path) as scratch, scratch.open("w+b") as raw, uproot.recreate(raw) as file:
        file.update(histograms)


def binned_likelihood(loss: Any, purpose: str) -> Likelihood:
    likelihood = own_likelihood(loss, purpose)
    if likelihood.dataset.events:
        raise InputError(
            f"{purpose} needs bins, but region {next(iter(likelihood.dataset.events))} is "
            "unbinned; make the loss with binned=True, as in model.loss(events, binned=True)"
        )
    return likelihood


def regions_of(likelihood: Likelihood) -> dict[str, BinnedRegion]:
    """Return the regions that the loss has, in the order of the analysis."""
    every = likelihood.prediction.bins(likelihood.dataset.significance)
    return {name: bins for name, bins in every.items() if name in likelihood.dataset.counts}


def _axis(prediction: Prediction, region: str, bins: BinnedRegion) -> Any:
    import hist

    declared = prediction.analysis.spec.regions[region]
    if bins.edges is not None:
        edges, label = np.array([0, *bins.edges, 1]), "signal fraction"
    else:
        edges, label = np.array(declared.edges or [0, 1]), str(declared.observable or "count")
    if not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        edges, label = np.arange(len(edges)), f"bin of {label}"
    return hist.axis.Variable(edges, name="x", label=label, flow=False)


def _histogram(axis: Any, label: str, values: np.ndarray, variances: np.ndarray) -> hist.Hist:
    import hist

    histogram = hist.Hist(axis, storage=hist.storage.Weight(), name=label, label=label)
    histogram[...] = np.column_stack([values, variances])
    return histogram
