"""An unbinned region, with its events."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from zgollum.kernel.rows import Rows
from zgollum.likelihood.drawing.from_model import Expectation, possible
from zgollum.likelihood.simulated import sample
from zgollum.likelihood.terms.base import Draw, Noise, Term
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.simulation.weight_noise import Sample

_SKETCHED = 2000


@dataclass(frozen=True, eq=False)
class UnbinnedTerm(RegionTerm):
    """An observed event has a row for each fold, and those `copies` share its weight.

    The log-likelihood is thus the mean over the folds' networks, each calibrated on its own.
    """

    rows: Rows
    copies: int = 1
    features: np.ndarray | None = None
    # Which reference events these are, if they are.
    source: np.ndarray | slice | None = None
    # The point whose Asimov data these are, if they come from the learned ratio.
    truth: np.ndarray | None = None
    # Each observed event's row among all files, and each file's name and first row.
    entries: tuple[np.ndarray, list[tuple[str, int]]] | None = None
    # Which rows are of observed events that lie outside all simulation, if any are.
    outside: np.ndarray | None = None
    # What results should repeat of the warnings about these events.
    notes: tuple[str, ...] = ()
    draw_order = 1

    def locate(self, event: int) -> tuple[str, int]:
        """Return an observed event's file, and its entry there."""
        assert self.entries is not None
        row, files = int(self.entries[0][event]), self.entries[1]
        name, first = next(file for file in reversed(files) if file[1] <= row)
        return name, row - first

    def event_losses(self, theta: np.ndarray) -> np.ndarray:
        """Return what one more of each event would add to -ln L."""
        ratio = np.maximum(self.rows.ratio(self.variables(theta)), 1e-300)
        return -np.log(ratio).reshape(self.copies, -1).mean(axis=0)

    @property
    def counts(self) -> np.ndarray:
        return self.rows.count[: len(self.rows) // self.copies] * self.copies

    @property
    def feature_names(self) -> list[str]:
        return list(self.prediction.analysis.regions[self.region].features)

    @property
    def sample(self) -> Sample:
        return sample(self.prediction, self.region)

    def tables(self) -> list[Rows]:
        if self.region in self.prediction.splines or len(self.rows.measure):
            return [self.rows]
        reference = self.prediction.reference(self.region)
        if self.rows.outputs is reference.outputs:
            return [replace(self.rows, measure=reference.measure)]
        return [reference, self.rows]

    def add_rest(self, variables: np.ndarray, order: int, total: np.ndarray) -> None:
        if (csi := self.prediction.splines.get(self.region)) and not len(self.rows.measure):
            csi.add(variables, order, total)

    def expectation(self, theta: np.ndarray, noise: Noise = None) -> Expectation:
        rows, events, variance = self.sample.rows, self.sample.events, None
        variables, weight = self.variables(theta), events.draw_weight
        mean = weight * possible(self.label, rows.ratio(variables))
        if noise == "simulation":
            factors = rows.weight_factors(variables, events.process)
            variance = factors**2 * events.variance * self.sample.noise[events.process]
        elif noise == "reference":
            # Negative weights are not drawn, but they add to the noise.
            variance = mean**2 * (rows.measure @ rows.measure) / max(weight @ weight, 1e-300)
        return Expectation(mean, variance)

    def asimov(self, theta: np.ndarray) -> Self:
        rows = self.prediction.reference(self.region)
        count = rows.measure * possible(self.label, rows.ratio(self.variables(theta)))
        rows = rows.counting(count)
        return replace(self.outline(), origin="asimov", rows=rows, source=slice(None), truth=theta)

    def sampler(self, theta: np.ndarray, noise: Noise = None) -> Draw:
        expected, blank = self.expectation(theta, noise), self.outline()
        reference = self.prediction.reference(self.region)

        def draw(rng: np.random.Generator) -> RegionTerm:
            # A reference event that is drawn twice counts twice.
            source, count = np.unique(expected.indices(rng), return_counts=True)
            rows = reference.take(source).counting(count * 1.0)
            return replace(blank, origin="toy", rows=rows, source=source)

        return draw

    def sketch(self, theta: np.ndarray) -> Term:
        rows = self.prediction.kept((_SKETCHED, self.region), self._few_events)
        count = rows.measure * np.maximum(rows.ratio(self.variables(theta)), 0)
        return UnbinnedTerm(
            self.prediction, self.region, "asimov", None, replace(rows, count=count)
        )

    def _few_events(self) -> Rows:
        """Return reference events that lie evenly through the sum of the weights."""
        running = self.prediction.surrogate.reference(self.region).draw_weight.cumsum()
        share = running[-1:] / _SKETCHED
        places = np.searchsorted(running, np.outer(share, np.arange(_SKETCHED) + 0.5).ravel())
        index, times = np.unique(places, return_counts=True)
        return replace(self.prediction.reference(self.region).take(index), measure=times * share)

    def with_rows(self, rows: Rows, copies: int, outside: np.ndarray | None) -> Self:
        return replace(self.outline(), origin="observed", rows=rows, copies=copies, outside=outside)

    def outline(self) -> Self:
        none: dict[str, Any] = dict.fromkeys(("features", "source", "truth", "entries", "outside"))
        return replace(self, rows=self.rows.take(slice(0)), copies=1, notes=(), **none)

    def yield_variances(self, theta: np.ndarray) -> np.ndarray:
        return self.sample.variances(self.variables(theta), lambda rows: np.ones(1))

    def simulation_variances(self, variables: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self.sample.variances(variables, lambda rows: rows.score(variables, direction))

    def refuse_unexpected(self) -> None:
        nominal = self.prediction.surrogate.unbinned[self.region].nominal.sum()
        self._refuse(np.abs(self.counts).sum(keepdims=True), nominal)
