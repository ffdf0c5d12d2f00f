"""The bins of a loss as histograms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from zgollum._util.files import PathLike, atomic_path
from zgollum.errors import InputError
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.losses import LossLike, of_models

if TYPE_CHECKING:
    import hist


def to_hists(loss: LossLike, values: Mapping[str, float] | None = None) -> dict[str, hist.Hist]:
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

    Raises
    ------
    InputError
        If a region of the loss is unbinned, or `values` names an unknown parameter.

    Examples
    --------
    >>> histograms = zgollum.interop.to_hists(model.loss(data, binned=True))
    >>> histograms["sideband/expected/sig"].axes[0].edges.tolist()
    [-3.0, 0.0, 1.0, 3.0]
    """
    likelihood = binned_likelihood(loss, "exporting histograms")
    found = {}
    for term in likelihood.every(BinnedTerm):
        prediction, analysis = term.prediction, term.prediction.analysis
        theta, axis = likelihood.point(values)[likelihood.places(term)], _axis(term)
        points = [("expected", theta, analysis.processes)]
        for step, (name, parameter) in zip(
            np.eye(len(theta)), prediction.declared.items(), strict=True
        ):
            touched = parameter.processes or analysis.processes
            here = term.region in (parameter.regions or [term.region])
            for side, sign in (("up", 1), ("down", -1)) if parameter.constrained and here else ():
                points.append((f"{side}/{name}", theta + sign * step, touched))
        found[f"{term.label}/data"] = _histogram(axis, "data", term.counts, term.counts)
        for folder, point, processes in points:
            yields = prediction.bin_yields(term.bins, point)
            variances = prediction.bin_variances(term.bins, point)
            for process, *content in zip(analysis.processes, yields, variances, strict=True):
                if process in processes:
                    found[f"{term.label}/{folder}/{process}"] = _histogram(axis, process, *content)
    return found


def write_root(loss: LossLike, path: PathLike, values: Mapping[str, float] | None = None) -> None:
    """Write `to_hists(loss, values)` as a ROOT file, with each key as the path of a TH1D.

    An existing file is replaced only once the new one is complete.

    Parameters
    ----------
    loss
        A loss whose regions are all binned, as with `binned=True`.
    path
        The file to write.
    values
        The point of the prediction. The default is nominal.

    Raises
    ------
    InputError
        If a region of the loss is unbinned, or `values` names an unknown parameter.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import uproot
    >>> zgollum.interop.write_root(model.loss(data, binned=True), "histograms.root")
    >>> with uproot.open("histograms.root") as file:
    ...     print(file["control/data"].values().sum() == (data["z"] >= 0.9).sum())
    True
    """
    import uproot

    histograms = to_hists(loss, values)
    with atomic_path(path) as scratch, scratch.open("w+b") as raw, uproot.recreate(raw) as file:
        file.update(histograms)


def binned_likelihood(loss: LossLike, purpose: str) -> Likelihood:
    likelihood = of_models(loss, purpose)
    for term in likelihood.every(UnbinnedTerm):
        raise InputError(
            f"{purpose} needs bins, but region {term.label} is unbinned; make the loss with "
            "binned=True, as in model.loss(events, binned=True)"
        )
    if len({term.label for term in likelihood.regions}) < len(likelihood.regions):
        raise InputError(
            f"{purpose} needs each region once, but the loss has one with two data sets"
        )
    return likelihood.with_simulation(False)


def _axis(term: BinnedTerm) -> Any:
    import hist

    bins, declared = term.bins, term.prediction.analysis.spec.regions[term.region]
    if bins.edges is not None:
        edges, label = np.array(bins.axis[0]), bins.axis[1] or "signal fraction"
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
