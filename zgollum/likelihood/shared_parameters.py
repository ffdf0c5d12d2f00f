"""One declaration for each parameter that the components of a combination share."""

from collections.abc import Mapping, Sequence

from zgollum._util.names import require_name
from zgollum.analysis.spec import SHARED_KEYS, Parameter, edges_of
from zgollum.effects.weight_set import is_direction
from zgollum.errors import AnalysisError
from zgollum.likelihood.prediction import Prediction

Bounds = Mapping[str, tuple[float | None, float | None]]
_APART = "or make them two parameters with separate= or rename= (--separate, --rename)"


def shared_parameters(predictions: Sequence[Prediction], bounds: Bounds) -> dict[str, Parameter]:
    """Return each parameter's kind and bounds, or refuse all that conflict.

    What a parameter does to each component may differ, as a luminosity's size does by year.
    """
    every: dict[str, dict[str, Parameter]] = {}
    for prediction in predictions:
        for name, parameter in prediction.declared.items():
            every.setdefault(name, {})[prediction.name] = parameter
    for name in bounds:
        require_name("parameter", name, every)
    found, conflicts = {}, []
    for name, own in every.items():
        first, declared = next(iter(own.values())), [p for p in own.values() if p.bounds]
        if len({"constrained" if p.constrained else p.kind for p in own.values()}) > 1:
            kinds = ", ".join(f"{p.kind} in {where}" for where, p in own.items())
            conflicts.append(f"{name} is {kinds}; declare it alike, {_APART}")
        elif len({p.nominal for p in own.values()}) > 1:
            listed = ", ".join(f"{p.nominal:g} in {where}" for where, p in own.items())
            conflicts.append(f"{name} has the nominal values {listed}; declare it alike, {_APART}")
        elif len({tuple(edges_of(p.bins)) for p in own.values()} - {()}) > 1:
            conflicts.append(
                f"{name} is a bin of spectra with other edges; make them alike, {_APART}"
            )
        elif name not in bounds and declared and len({p.limits for p in own.values()}) > 1:
            listed = ", ".join(f"{list(p.limits)} in {where}" for where, p in own.items())
            conflicts.append(
                f"{name} has the bounds {listed}; choose them with bounds= (--bounds), {_APART}"
            )
        if len({str(p.weights) for p in own.values() if is_direction(p)}) > 1:
            conflicts.append(
                f"{name} is a direction of a set of weights, and each model has found its own; "
                f"copy one model's declaration of it into the others and train again, {_APART}"
            )
        lows, highs = zip(*(p.limits for p in own.values()), strict=True)
        update: dict[str, object] = {"bounds": bounds.get(name, (max(lows), min(highs)))}
        for key in SHARED_KEYS:
            if len(given := {getattr(p, key) for p in own.values()} - {None}) > 1:
                conflicts.append(
                    f"{name} has different values of {key}; declare it alike, {_APART}"
                )
            update[key] = min(given, default=None)
        found[name] = first.model_copy(update=update)
        low, high = found[name].limits
        if name in bounds and not (low <= first.nominal <= high and low < high):
            conflicts.append(f"the bounds of {name} must rise and include {first.nominal:g}")
    if conflicts:
        raise AnalysisError("the models cannot be combined: " + ". ".join(conflicts))
    return found
