"""Joining trained models into one."""

import itertools
import os
import re
from collections.abc import Mapping, Sequence

from pydantic import TypeAdapter, ValidationError

from zgollum._util.files import PathLike
from zgollum._util.names import require_name
from zgollum._util.warning import warn
from zgollum.errors import InputError, SimulationWarning
from zgollum.language.fields import Bounds, as_list, describe
from zgollum.likelihood.combination import Combination
from zgollum.likelihood.component import Component
from zgollum.likelihood.prediction import Prediction
from zgollum.model import Model, content_of, load


def combine(
    models: Mapping[str, Model | PathLike],
    *,
    rename: Mapping[str, Mapping[str, str]] | None = None,
    separate: Sequence[str] = (),
    bounds: Mapping[str, Sequence[float | None]] | None = None,
) -> Model:
    """Return one model of several, whose likelihood is the product of theirs.

    Parameters of one name are one parameter, which is constrained once. Nothing is retrained, and
    the given models stay as they are. Each is a *component* of the result.

    Parameters
    ----------
    models
        Models or their paths, by the names that they take in the combination.
    rename
        By model, new names for some of its parameters, as in `{"run1": {"lumi": "lumi_2016"}}`.
    separate
        Parameters that each model keeps for itself: `lumi` becomes `lumi_run1` and `lumi_run2`.
    bounds
        The bounds of parameters, where the models declare different ones.

    Returns
    -------
    Model
        It has zfit parameters of its own, with the declared bounds.

    Raises
    ------
    AnalysisError
        If parameters of one name are of different kinds, or have different bounds.
    InputError
        If `rename` or `separate` names an unknown model or parameter.

    Warns
    -----
    SimulationWarning
        If two models have learned a region from the same simulated events.

    Examples
    --------
    >>> import zgollum
    >>> def counting(events):
    ...     return zgollum.train({
    ...         "processes": {"signal": {"files": {"x": [0] * 10_000}, "weight": events / 10_000}},
    ...         "regions": {"all": {"kind": "counting"}},
    ...         "parameters": {"mu": {"kind": "poi", "processes": ["signal"]}},
    ...     }, progress=False)
    >>> both = zgollum.combine({"run1": counting(36), "run2": counting(64)})
    >>> round(zgollum.fit(both.asimov()).parameters["mu"].error, 3)
    0.1
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError('combine takes a dict of models by name, such as {"run1": a, "run2": b}')
    rename, separate, components = rename or {}, as_list(separate), []
    given = {
        _checked(name, "a model"): content_of(
            load(model) if isinstance(model, str | os.PathLike) else model
        )
        for name, model in models.items()
    }
    for name, own in rename.items():
        require_name("model", name, given)
        if not isinstance(own, Mapping):
            raise InputError(f"rename: {name} needs a dict from old names to new ones")
    known = {new for name, own in given.items() for new in _names(name, own, rename, []).values()}
    for parameter in separate:
        require_name("parameter", parameter, sorted(known))
    inherited: dict[str, Bounds] = {}
    for name, content in given.items():
        names = _names(name, content, rename, separate)
        if taken := {f"{parameter}_{name}" for parameter in separate} & known & set(names.values()):
            raise InputError(f"separate: there already is a parameter {min(taken)!r}; use rename")
        inherited |= {names[parameter]: own for parameter, own in content.bounds.items()}
        for component in content.components:
            old = component.prediction
            pairs = zip(old.analysis.spec.parameters, old.declared, strict=True)
            changed = {declared: names[now] for declared, now in pairs if names[now] != declared}
            label = f"{name}.{old.name}" if old.name else name
            components.append(
                Component(Prediction(old.surrogate, label, changed), component.source)
            )
    try:
        chosen = TypeAdapter(dict[str, Bounds]).validate_python(dict(bounds or {}))
    except ValidationError as error:
        raise InputError(f"bounds: {describe(error)}") from None
    combination = Combination(components, inherited | chosen)
    for first, second in itertools.combinations(combination.predictions, 2):
        _warn_of_shared_simulation(first, second)
    return Model(combination)


def _checked(name: object, what: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"{name!r} cannot name {what}; use letters, digits, _ and -")
    return name


def _names(
    model: str, content: Combination, rename: Mapping[str, Mapping[str, str]], separate: list[str]
) -> dict[str, str]:
    """Return what each parameter of a model is called in the combination."""
    own, names = rename.get(model, {}), dict[str, str]()
    for old in own:
        require_name(f"parameter of {model} named", old, content.declared)
    for old in content.declared:
        new = _checked(own[old], "a parameter") if old in own else old
        new = f"{new}_{model}" if new in separate else new
        if new in names.values():
            raise InputError(f"rename: two parameters of {model} would be named {new!r}")
        names[old] = new
    return names


def _warn_of_shared_simulation(first: Prediction, second: Prediction) -> None:
    files = [set(p.surrogate.provenance.inputs.values()) for p in (first, second)]
    shared, signatures = files[0] & files[1], set(second.surrogate.signatures.values())

    def selection(prediction: Prediction, region: str) -> tuple[str | None, str]:
        return prediction.analysis.spec.select, prediction.analysis.regions[region].select.digest

    theirs = {selection(second, region) for region in second.analysis.regions}
    # Regions that are the same in everything are known as such, and share their noise in a fit.
    for region, signature in first.surrogate.signatures.items():
        if signature not in signatures and shared and selection(first, region) in theirs:
            warn(
                f"{first.label(region)} and a region of {second.name} rest on the same simulated "
                "events, whose noise the combination takes as independent; its uncertainty from "
                "the finite simulation is too small, so train each on its own part of them",
                SimulationWarning,
            )
