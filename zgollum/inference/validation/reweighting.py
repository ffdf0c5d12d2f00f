"""Checks of the parametric networks: nominal events times S against really varied ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from zgollum._util.hashing import uniform
from zgollum.effects.terms import Point, describe_point
from zgollum.events.selection import Selected
from zgollum.inference.validation.discrepancy import Discrepancy, compare_bins, equal_bins, place
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.results.validation import Check, Curve, judged

_EVENTS, _KEPT_FEATURES = 60_000, 2
_REMEDY = (
    "train the parametric networks longer or wider (training.shapes), raise the group's order, "
    "or add simulation"
)


@dataclass(frozen=True)
class Reweighted:
    """One process in one region, as the model predicts it at a point and as it is simulated."""

    region: str
    features: list[str]
    process: str
    point: Point
    nominal: Selected
    predicted: np.ndarray
    varied: Selected
    # Each event's number, which its nominal and varied copies share, and so their noise.
    nominal_event: np.ndarray
    varied_event: np.ndarray
    # What scales its weights to the whole sample, and the share of the process in the region.
    scale: float
    share: float

    @property
    def subject(self) -> str:
        return f"{self.process} in {self.region}, {describe_point(self.point)}"

    @property
    def effect(self) -> float:
        """The predicted change of shape, as a root mean square of S."""
        weight = self.nominal.weight
        factor = np.divide(self.predicted, weight, out=np.ones(len(weight)), where=weight != 0)
        return float(np.sqrt(np.cov(factor, aweights=np.abs(weight), ddof=0)))

    def by_event(self, nominal: np.ndarray, varied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.nominal) + len(self.varied)
        return np.bincount(self.nominal_event, nominal, size), np.bincount(
            self.varied_event, varied, size
        )


def pairs(simulation: Simulation, process: str, point: Point) -> list[Reweighted]:
    """Return a subsample of a process in each unbinned region where it has enough events."""
    surrogate, found = simulation.prediction.surrogate, []
    p = simulation.analysis.processes.index(process)
    values = dict(simulation.analysis.values(point))
    references = {name: surrogate.reference(name) for name in surrogate.unbinned}
    sizes = [np.count_nonzero(events.process == p) for events in references.values()]
    weights = [
        (e.weight[e.process == p] ** 2).sum() / max(e.variance[e.process == p].sum(), 1e-300)
        for e in references.values()
    ]
    keep = min(1.0, _EVENTS / max(np.max(np.multiply(sizes, weights), initial=0), 1))
    samples = [_subsample(simulation, process, at, keep) for at in ((), point)]
    for name, region in surrogate.unbinned.items():
        nominal, varied = (sample[name] for sample in samples)
        if not simulation.analysis.acts_in(point[0][0], name):
            continue
        weight, least = nominal.weight, surrogate.policy.learnable_events
        if weight.sum() <= np.sqrt(least * (weight @ weight)) or not len(varied):
            continue
        prediction = simulation.prediction
        rows = prediction.evaluate(name, nominal.features, [simulation.stream.fold(nominal.ids)])
        variables = prediction.variables[name](
            prediction.parameters.point(prediction.renamed(values))
        )
        predicted = weight * rows.weight_factors(variables)[p]
        event = np.unique(np.concatenate([nominal.ids, varied.ids]), return_inverse=True)[1]
        events, share = np.split(event, [len(nominal)]), region.nominal[p] / region.nominal.sum()
        found.append(
            Reweighted(
                simulation.prediction.label(name),
                list(simulation.analysis.regions[name].features),
                process,
                tuple(simulation.prediction.renamed(values).items()),
                nominal,
                predicted,
                varied,
                events[0],
                events[1],
                1 / keep,
                share,
            )
        )
    return found


def by_feature(pair: Reweighted, tries: int) -> tuple[Check, list[Curve]]:
    results = [_one_feature(pair, position, name) for position, name in enumerate(pair.features)]
    tries *= len(pair.features)
    # A feature that the nuisance hardly moves has no effect of its own to be a share of.
    largest = max(effect for _, effect, _ in results)
    judgements = [
        (compare_bins(difference, variance, own, largest, data), effect, curve)
        for (difference, variance, own, data), effect, curve in results
    ]
    judgements.sort(key=lambda item: (-item[0].size(tries), -item[1]))
    found, _, curve = judgements[0]
    size = found.size(tries)
    finding = (
        f"{size:.0%} of the effect is missed, in {curve.feature}"
        if size
        else "every feature closes within noise"
    )
    check = judged(
        "reweighting", pair.subject, found.status(0.3, 0.6, tries), finding, size, _REMEDY
    )
    return check, [curve for _, _, curve in judgements[:_KEPT_FEATURES]]


def two_sample_test(pair: Reweighted, tries: int) -> Check:
    """Train boosted trees to tell the two apart on half the events, and test on the rest."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    features = np.concatenate([pair.nominal.features, pair.varied.features], axis=1).T
    sides = pair.predicted / pair.predicted.sum(), pair.varied.weight / pair.varied.weight.sum()
    signed = np.concatenate([-sides[0], sides[1]])
    event = np.concatenate([pair.nominal_event, pair.varied_event])
    train = uniform(event.astype(np.uint64), "two-sample") < 0.5
    trees = HistGradientBoostingClassifier(
        max_iter=30,
        max_depth=3,
        max_bins=32,
        min_samples_leaf=50,
        early_stopping=False,
        random_state=0,
    )
    # OpenMP's threads spin while they wait, which is ten times slower on a busy machine.
    with threadpool_limits(1, user_api="openmp"):
        trees.fit(features[train], signed[train] > 0, np.abs(signed[train]) * len(signed))
        score, weight = trees.decision_function(features[~train]), signed[~train]
    score -= np.average(score, weights=np.abs(weight))
    spread = np.sqrt(np.average(score**2, weights=np.abs(weight))) + 1e-12
    by_event = np.bincount(event[~train], weight * score)
    separation = max(2 * by_event.sum() / np.abs(weight).sum() / spread, 0)
    found = Discrepancy(
        chance=float(ndtr(-by_event.sum() / (np.sqrt(by_event @ by_event) + 1e-300))),
        share=separation / (np.hypot(separation, pair.effect) + 1e-300),
        visible=separation * np.sqrt(pair.nominal.weight.sum() * pair.scale * pair.share),
    )
    # Where all events are only scaled, the trees find the rounding of their weights.
    found = found if found.visible > 1e-3 else replace(found, chance=1.0)
    size = found.size(tries)
    finding = (
        f"a classifier finds {size:.0%} of the effect left"
        if size
        else "a classifier cannot tell them apart"
    )
    return judged(
        "two-sample test", pair.subject, found.status(0.4, 0.7, tries), finding, size, _REMEDY
    )


def _subsample(
    simulation: Simulation, process: str, point: Point, keep: float
) -> dict[str, Selected]:
    regions, parts = [r for r in simulation.regions if r.kind == "unbinned"], []
    for chunk in simulation.stream.simulation(process, regions, [point]):
        some = chunk.take(np.flatnonzero(uniform(chunk.frame.ids, "validate") < keep))
        parts.append(some.select(regions, point))
    return {r.name: Selected.join([part[r.name] for part in parts], r).merged() for r in regions}


def _one_feature(
    pair: Reweighted, position: int, name: str
) -> tuple[tuple[np.ndarray, ...], float, Curve]:
    nominal, varied, scale = pair.nominal, pair.varied, pair.scale
    edges = equal_bins(nominal.features[position], nominal.weight)
    before, after = (place(edges, events.features[position]) for events in (nominal, varied))

    def sums(index: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.bincount(index, weight, len(edges) - 1)

    total, predicted, simulated = (
        scale * sums(i, w)
        for i, w in ((before, nominal.weight), (before, pair.predicted), (after, varied.weight))
    )
    # An event that stays in its bin is on both sides, and only the difference fluctuates.
    bin_before, bin_after = pair.by_event(before + 1.0, after + 1.0)
    first, second = pair.by_event(pair.predicted, varied.weight)
    stays = (bin_before == bin_after) & (bin_before > 0)
    common = sums(bin_before[stays].astype(int) - 1, (first * second)[stays])
    variance = sums(before, pair.predicted**2) + sums(after, varied.weight**2) - 2 * common
    variance = scale**2 * np.maximum(variance, 1e-12 * sums(before, nominal.weight**2))
    filled = total > 0
    effect = float(((simulated - total)[filled] ** 2 / total[filled]).sum())
    curve = Curve.model_validate(
        {
            "kind": "shape",
            "region": pair.region,
            "process": pair.process,
            "feature": name,
            "point": dict(pair.point),
            "edges": edges,
            "total": total,
            "simulated": simulated,
            "predicted": predicted,
            "error": np.sqrt(variance),
        }
    )
    return (simulated - predicted, variance, total, total / pair.share), effect, curve
