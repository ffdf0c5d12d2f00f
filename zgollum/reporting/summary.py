"""What a report says about the model itself."""

from collections.abc import Iterator

import numpy as np

from zgollum.inference.shared import feature_edges
from zgollum.likelihood.prediction import Prediction
from zgollum.model import Model, content_of
from zgollum.plot.page import Item, Text
from zgollum.results.base import Table

_FEATURES, _SUBSAMPLE = 3, 30_000
# Features that are more correlated than this show the same thing.
_ALIKE = 0.9


def summary(model: Model) -> Iterator[Item]:
    """Yield the parameters, the yields and the notes from training of each component."""
    content, expected = content_of(model), model.expected_yields()
    for prediction in content.predictions:
        analysis, provenance = prediction.analysis, prediction.surrogate.provenance
        if prediction.name:
            yield Text(prediction.name, "heading")
        parameters = []
        for name, p in prediction.declared.items():
            processes, bounds = ", ".join(p.processes or ["all"]), content.declared[name].limits
            parameters.append((name, p.kind, processes, p.nominal, bounds))
        yield Table("Parameters", ("name", "kind", "processes", "nominal", "bounds"), parameters)
        yields = [
            (name, region.kind, *(own := expected[prediction.label(name)].values()), sum(own))
            for name, region in analysis.regions.items()
        ]
        header = "region", "kind", *analysis.processes, "all processes"
        yield Table("Nominal yields", header, yields)
        if provenance.versions:
            versions = ", ".join(f"{name} {own}" for name, own in provenance.versions.items())
            yield Text(f"Trained with seed {provenance.seed}, by {versions}.")
        yield from (Text(f"Note from training: {note}") for note in provenance.notes)


def telling_features(prediction: Prediction, region: str) -> list[str]:
    """Return a few unlike features, whose histograms have the largest sums of S^2 / (S + B)."""
    analysis, reference = prediction.analysis, prediction.surrogate.reference(region)
    names = list(analysis.regions[region].features)
    if len(names) == 1 or len(reference.weight) < 2:
        return names[:_FEATURES]
    some = slice(None, None, 1 + len(reference.weight) // _SUBSAMPLE)
    values, weight = reference.features[:, some], np.abs(reference.weight[some])
    signals = [analysis.processes.index(name) for name in analysis.signals]
    signal = weight * prediction.reference(region).outputs[signals, some].sum(axis=0)

    def separation(row: int) -> float:
        place = np.searchsorted(feature_edges(values[row], weight, 20), values[row])
        total = np.maximum(np.bincount(place, weight), 1e-300)
        return float(np.sum(np.bincount(place, signal) ** 2 / total))

    with np.errstate(invalid="ignore", divide="ignore"):
        alike = np.abs(np.corrcoef(values)) > _ALIKE
    chosen: list[int] = []
    for row in sorted(range(len(names)), key=separation, reverse=True):
        if not alike[row, chosen].any():
            chosen.append(row)
    return [names[row] for row in chosen[:_FEATURES]]
