"""Checks of a region's classifier, on reference events that it has not seen."""

import numpy as np

from zgollum.inference.validation.discrepancy import Discrepancy, compare_bins, equal_bins, place
from zgollum.likelihood.prediction import Prediction
from zgollum.results.validation import Check, Curve, grade, judged, worst

_RETRAIN = "train the classifier longer or wider (training.classifier), or add simulation"
_KEPT_FEATURES = 3


class ClassifierChecks:
    def __init__(self, prediction: Prediction, region: str) -> None:
        self._region, self._processes = prediction.label(region), prediction.analysis.processes
        self._features = list(prediction.analysis.regions[region].features)
        self._events = prediction.surrogate.reference(region)
        self._ratio = prediction.surrogate.unbinned[region].ratio
        self._fractions = prediction.reference(region).outputs[: len(self._processes)]
        self._raw = self._ratio.raw_fractions(self._events.features, self._events.fold)
        weights = (self._events.weight[self._events.process == p] for p in range(len(self._raw)))
        least = prediction.policy.learnable_events
        self._learned = [p for p, w in enumerate(weights) if w.sum() > np.sqrt(least * (w @ w))]
        self.curves: list[Curve] = []

    def run(self) -> list[Check]:
        if len(self._learned) < 2:
            return []
        return [
            *worst([self._calibration(p) for p in self._learned]),
            *worst([self._closure(p) for p in self._learned]),
            *self._overtraining(),
        ]

    def _calibration(self, p: int) -> Check:
        found, curve = self._compare(p, self._fractions[p], "calibration", "fraction")
        self.curves.append(curve)
        size = found.size(len(self._learned))
        return judged(
            "calibration",
            f"{self._processes[p]} in {self._region}",
            found.status(0.03, 0.10, len(self._learned)),
            f"its fraction is off by {size:.1%}" if size else "its fraction is right within noise",
            size,
            f"set training.calibration to matching; {_RETRAIN}",
        )

    def _closure(self, p: int) -> Check:
        tries = len(self._features) * len(self._learned)
        pairs = zip(self._events.features, self._features, strict=True)
        results = [self._compare(p, values, "fractions", name) for values, name in pairs]
        results.sort(key=lambda result: (-result[0].size(tries), result[0].chance))
        self.curves += [curve for _, curve in results[:_KEPT_FEATURES]]
        (found, curve), size = results[0], results[0][0].size(tries)
        return judged(
            "classifier closure",
            f"{self._processes[p]} in {self._region}",
            found.status(0.05, 0.15, tries),
            f"off by {size:.1%} in {curve.feature}"
            if size
            else "every feature closes within noise",
            size,
            _RETRAIN,
        )

    def _compare(
        self, p: int, values: np.ndarray, kind: str, name: str
    ) -> tuple[Discrepancy, Curve]:
        weight, own, fraction = self._events.weight, self._events.process == p, self._fractions[p]
        edges = equal_bins(values[own], weight[own])
        index = place(edges, values)
        total, simulated, predicted, raw, variance = (
            np.bincount(index, summand, len(edges) - 1)
            for summand in (
                *(weight * factor for factor in (1, own, fraction, self._raw[p])),
                (weight * (own - fraction)) ** 2,
            )
        )
        curve = Curve.model_validate(
            {
                "kind": kind,
                "region": self._region,
                "process": self._processes[p],
                "feature": name,
                "edges": edges,
                "total": total,
                "simulated": simulated,
                "predicted": predicted,
                "error": np.sqrt(variance),
                "uncalibrated": raw if kind == "calibration" else None,
            }
        )
        return compare_bins(
            simulated - predicted, variance, simulated, simulated.sum(), total
        ), curve

    def _overtraining(self) -> list[Check]:
        events, folds = self._events, self._ratio.folds
        if folds < 2:
            return []
        seen = self._ratio.raw_fractions(events.features, (events.fold + 1) % folds)
        totals = np.bincount(events.process, events.weight, len(seen))[self._learned]
        use = np.isin(events.process, self._learned)
        label = np.searchsorted(self._learned, events.process[use])
        weight = events.weight[use] / totals[label] / len(totals)

        def entropies(fractions: np.ndarray) -> np.ndarray:
            balanced = fractions[self._learned][:, use] / totals[:, None] + 1e-30
            return -weight * np.log(balanced[label, np.arange(len(label))] / balanced.sum(axis=0))

        unseen, gaps = entropies(self._raw), entropies(self._raw) - entropies(seen)
        learned = max(np.log(len(totals)) - unseen.sum(), 0) + max(gaps.sum(), 0)
        share = gaps.sum() / learned if gaps.sum() > 4 * np.sqrt(gaps @ gaps) else 0.0
        return [
            judged(
                "overtraining",
                self._region,
                grade(share, 0.1, 0.5),
                f"{share:.1%} of what it learned holds only for events that it has seen",
                share,
                "use a smaller classifier or fewer steps, or add simulation; it costs precision",
            )
        ]
