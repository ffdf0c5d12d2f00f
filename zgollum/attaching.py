"""Giving an imported model the reference events that it lacks."""

from functools import partial

import numpy as np

from zgollum._util.warning import warn
from zgollum.analysis.resolved import Analysis, AnalysisLike
from zgollum.effects.terms import Point
from zgollum.errors import ModelError, SimulationWarning
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.prediction import Prediction
from zgollum.model import Model, content_of, only_component
from zgollum.training.attach import attachment
from zgollum.training.tasks.runner import Runner

# In standard deviations: how far an Asimov fit may end from its truth without a warning.
_CLOSURE = 0.1


def attach(model: Model, analysis: AnalysisLike, *, progress: bool = True) -> Model:
    """Return a copy of an imported model with reference events, from an analysis's simulation.

    Asimov data, toys and the binned reference need them. The weights of the events are
    adjusted until they give the model's yields at every base point. The unbinned likelihood
    of observed data stays the same, bit for bit.

    Parameters
    ----------
    model
        A model without reference events, as from `zgollum.interop.import_gollum`.
    analysis
        The path of an analysis file, or the same content as a dict, with the model's processes
        and shape parameters. Its samples, `define`, `select` and variations are used; the
        features, regions and base points are the model's.
    progress
        Show progress bars.

    Returns
    -------
    Model
        The given one stays as it is.

    Raises
    ------
    ModelError
        If the model has reference events already, or is a combination.
    AnalysisError
        If the analysis lacks a process or a shape parameter of the model.
    DataError
        If the simulation cannot be read, or has no events where the model expects some.

    Warns
    -----
    SimulationWarning
        If the simulation's yields are far from the model's, or cannot be made to match them.

    Examples
    --------
    >>> attached = zgollum.attach(zgollum.load("imported.zg"), "analysis.yaml", progress=False)
    >>> round(zgollum.fit(attached.asimov({"mu": 2})).values["mu"], 1)
    2.0
    """
    component = only_component(model, "given reference events")
    surrogate = component.prediction.surrogate
    if not surrogate.unbinned or any(region.reference for region in surrogate.unbinned.values()):
        raise ModelError(
            "the model lacks no reference events; attach simulation only to a model as it was "
            "imported"
        )
    found = attachment(
        surrogate,
        Analysis.read(analysis),
        partial(_yields, component.prediction),
        Runner(progress=progress),
    )
    # Without signatures, nothing takes these events for those that trained the networks.
    attached = surrogate.model_copy(
        update={"regions": surrogate.regions | found.regions, "signatures": {}}
    )
    attached.check()
    notes = ["its reference events were attached, and did not train it", *found.notes]
    if not (bias := _asimov_bias(Model(attached))) <= _CLOSURE:
        notes.append(
            "the attached events cannot be weighted to the model's yields: an Asimov fit ends "
            f"{bias:.2g} standard deviations from its truth, and toys share that bias; attach "
            "more events, or a simulation more like the one that trained the model"
        )
        warn(notes[-1], SimulationWarning)
    old = surrogate.provenance
    provenance = old.model_copy(
        update={"inputs": old.inputs | found.inputs, "notes": old.notes + notes}
    )
    return Model(attached.model_copy(update={"provenance": provenance}), component.source)


def _yields(prediction: Prediction, region: str, point: Point) -> np.ndarray:
    # The base points of an even nuisance may lie outside its bounds.
    theta = prediction.parameters.nominal.copy()
    for name, value in point:
        theta[prediction.parameters.names.index(name)] = value
    return prediction.yields(region, theta)


def _asimov_bias(model: Model) -> float:
    likelihood = content_of(model).asimov()
    gain = likelihood.function(likelihood.nominal, 0).value - Fitted(likelihood).best.value
    return float(np.sqrt(2 * abs(gain)))
