"""Collecting the labels of a result from the analyses behind it."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from zgollum.analysis.resolved import Analysis
from zgollum.language.appearance import Appearance
from zgollum.likelihood.prediction import Prediction
from zgollum.results.base import Label, Labels


def labels_within(whole: Iterable[Prediction], *part: Prediction) -> Labels:
    """Return the labels of some components, told apart from those of the whole combination."""
    every = labels_of(*whole)
    apart = {"regions": every.regions, "parameters": every.parameters}
    return labels_of(*part).model_copy(update=apart)


def labels_of(*sources: Prediction | Analysis) -> Labels:
    """Return the labels of some analyses. Where two differ, the first holds."""
    found: dict[str, dict[str, Label]] = {}
    experiments = []
    for source in sources:
        own = source if isinstance(source, Prediction) else None
        spec = (source.analysis if isinstance(source, Prediction) else source).spec
        experiments.append(spec.experiment)
        declared: dict[str, Mapping[str, Appearance]] = {
            "processes": spec.processes,
            "regions": {own.label(n) if own else n: r for n, r in spec.regions.items()},
            "parameters": own.declared if own else spec.parameters,
            "features": spec.labels,
        }
        for kind, items in declared.items():
            known = found.setdefault(kind, {})
            for name, item in items.items():
                if keys := {k: getattr(item, k) for k in Label.model_fields if getattr(item, k)}:
                    known[name] = Label(**keys | known.get(name, Label()).model_dump())
    runs = dict.fromkeys((e.energy, e.luminosity) for e in experiments if e.energy or e.luminosity)
    return Labels(
        **{k: own if k == "features" else _told_apart(own) for k, own in found.items()},
        style=_first(e.style for e in experiments),
        experiment=_first(e.label for e in experiments),
        runs=tuple(runs),
    )


def _first(values: Iterable[Any]) -> Any:
    return next(filter(None, values), None)


def _told_apart(labels: dict[str, Label]) -> dict[str, Label]:
    """Add to a label that several share, as the parts of a split parameter do, what differs."""
    found = dict(labels)
    for label in {own.label for own in labels.values()} - {None}:
        if len(names := [name for name, own in labels.items() if own.label == label]) > 1:
            start = os.path.commonprefix(names).rfind("_") + 1  # noqa: RUF071
            for name in names:
                part = name.rpartition(".")[0] if "." in name else name[start:]
                parts = [other.rpartition(".")[0] for other in names]
                part = name if parts.count(part) > 1 else part
                found[name] = labels[name].model_copy(update={"label": f"{label} ({part})"})
    return found
