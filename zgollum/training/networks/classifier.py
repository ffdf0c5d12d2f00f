"""Training the class-balanced classifiers."""

from collections.abc import Mapping, Sequence

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.analysis.resolved import ResolvedRegion
from zgollum.errors import DataError
from zgollum.events.folds import SELECTION_SHARE
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.simulation.histogram import Count
from zgollum.surrogate.inputs import Inputs
from zgollum.surrogate.ratio import SelectionClassifier, Stage
from zgollum.training.features import fit_inputs
from zgollum.training.networks.losses import CrossEntropy
from zgollum.training.networks.optimiser import Lesson, Recipe, cross_fit, fit_network
from zgollum.training.networks.signs import net_shares
from zgollum.training.reference.subsample import gather, keep_probabilities

# Logits saturate here, where a class is all but absent.
_LOGIT_BOUND = 12.0
_RECIPE = Recipe(layers=[96, 48, 24], learning_rate=0.01, epochs=24, max_steps=7_000)
_LEAST_SHARE = 0.1
# With few events a network depends more on its seed, and costs little. So there are several.
_ENSEMBLE_ROWS, _MOST_MEMBERS = 200_000, 3


def train_stage(
    stream: EventStream,
    region: ResolvedRegion,
    inputs: Inputs,
    counts: Mapping[str, Count],
    earlier: list[str],
    stage: Stage,
) -> Stage:
    """Train a stage's processes against each other, and against the sum of `earlier` ones."""
    training = stream.analysis.spec.training
    classes = [earlier] * bool(earlier) + [[name] for name in stage.processes]
    events, label, weight = _sample(stream, region, counts, classes, 1.0)
    shares = _shares(classes, counts, stream.analysis.signals)
    lesson = _lesson(stream, inputs(events.features), events.ids, label, weight, shares)
    key, rows = (region.name, *stage.processes), len(events) * (1 - 1 / training.folds)
    if "ensemble" not in training.model_fields_set and not training.classifier.steps:
        members = int(np.clip(_ENSEMBLE_ROWS // max(rows, 1), 1, _MOST_MEMBERS))
        training = training.model_copy(update={"ensemble": members})
    networks = cross_fit(lesson, stream.fold(events.ids), training.classifier, training, *key)
    return stage.model_copy(update={"networks": networks})


def train_selection_classifier(
    stream: EventStream, domain: ResolvedRegion, counts: Mapping[str, Count]
) -> SelectionClassifier:
    training = stream.analysis.spec.training
    classes = [name for name, count in counts.items() if count.learnable and count.total > 0]
    if len(classes) < 2:
        raise DataError(
            f"classifiers.{domain.name}: fewer than two processes have enough events in its "
            "selection; loosen it or add simulation"
        )
    events, label, weight = _sample(stream, domain, counts, [[c] for c in classes], SELECTION_SHARE)
    inputs, rows = fit_inputs(events.features), np.arange(len(events))
    shares = np.ones(len(classes))
    lesson = _lesson(stream, inputs(events.features), events.ids, label, weight, shares)
    networks = [
        fit_network(lesson, rows, training.classifier, training.seed, domain.name, member)
        for member in range(training.ensemble)
    ]
    return SelectionClassifier(
        processes=stream.analysis.processes, classes=classes, inputs=inputs, networks=networks
    )


def _sample(
    stream: EventStream,
    region: ResolvedRegion,
    counts: Mapping[str, Count],
    classes: list[list[str]],
    share: float,
) -> tuple[Selected, np.ndarray, np.ndarray]:
    """Return shuffled events, their classes, and weights that give each class the same sum."""
    limit = int(stream.analysis.spec.training.classifier.max_events / share)
    keep = keep_probabilities({name: counts[name] for names in classes for name in names}, limit)
    parts, labels, weights = [], [], []
    for label, names in enumerate(classes):
        total = sum(counts[name].total for name in names) * share * len(classes)
        for name in names:
            parts += gather(stream, name, {region: keep[name]}, "classifier")
            labels.append(np.full(len(parts[-1]), label))
            weights.append(parts[-1].weight / (keep[name] * total))
    events = Selected.join(parts, region)
    order = np.argsort(uniform(events.ids, "order"))
    weight = np.concatenate(weights) * len(events)
    return events.take(order), np.concatenate(labels)[order], weight[order]


def _shares(
    classes: list[list[str]], counts: Mapping[str, Count], signals: Sequence[str]
) -> np.ndarray:
    """Return how much each class counts: a signal once, and the others by their yields.

    A POI's error comes from the large backgrounds, while a rare one would only be overfitted.
    """
    sizes = np.array([sum(counts[name].total for name in names) for names in classes])
    others = np.array([set(names).isdisjoint(signals) for names in classes])
    shares = np.ones(len(classes))
    if others.any():
        shares[others] = np.maximum(sizes[others] / sizes[others].mean(), _LEAST_SHARE)
    return shares / shares.mean()


def _lesson(
    stream: EventStream,
    inputs: np.ndarray,
    ids: np.ndarray,
    label: np.ndarray,
    weight: np.ndarray,
    shares: np.ndarray,
) -> Lesson:
    rows, own = np.ascontiguousarray(inputs.T), shares.astype(np.float32)
    for signed in np.unique(label[weight < 0]).tolist():
        index, seed = np.flatnonzero(label == signed), stream.analysis.spec.training.seed
        events = rows[index, None], weight[index], ids[index], stream.fold(ids[index])
        weight[index] = np.abs(weight[index]) * net_shares(*events, seed, signed)[:, 0]
    targets = (np.diag(shares)[label] * weight[:, None]).astype(np.float32)
    return Lesson(
        ids=ids,
        batch=lambda index: (rows.take(index, 0), CrossEntropy(targets.take(index, 0), own)),
        scale=np.ones(len(shares)),
        bound=np.full(len(shares), _LOGIT_BOUND),
        recipe=_RECIPE,
    )
