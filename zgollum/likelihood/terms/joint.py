"""Regions whose likelihood is that of the data and of the simulation together.

In bins, that is Barlow and Beeston's. An unbinned region is its counts in cells, treated in the
same way, times the likelihood of where in its cell each event lies. That second factor has the
power 1 / (1 + noise), with which its curvature is its variance, the simulation's part included.
"""

from abc import abstractmethod
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from zgollum.kernel.rows import Rows
from zgollum.likelihood import simulated as of_model
from zgollum.likelihood.drawing.from_model import Expectation, draw_indices, possible
from zgollum.likelihood.terms.base import Draw, Noise, Term
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.simulation.barlow_beeston import UNIT
from zgollum.simulation.cell_scale import CellScale
from zgollum.simulation.counts import SimulatedCounts
from zgollum.simulation.merged_cells import MergedCells
from zgollum.simulation.weight_noise import inflation


@dataclass(frozen=True, eq=False)
class Joint(RegionTerm):
    simulated: SimulatedCounts = field(kw_only=True)
    # How many terms use this simulation, of which each has its part.
    sharing: int = field(kw_only=True)
    # The point whose noise it has, where that does not just follow the rates.
    tuned_at: np.ndarray | None = field(kw_only=True, default=None)

    def near(self, theta: np.ndarray) -> Self:
        """Return it with the noise that the simulation has at a point."""
        if not self.prediction.nonlinear:
            return self
        now, before = (self._inflation(at) for at in (theta, self.tuned_at))
        return replace(self, simulated=self.simulated.noisier(now / before), tuned_at=theta)

    def _inflation(self, theta: np.ndarray | None) -> Any:
        return 1.0 if theta is None else self.inflation(self.variables(theta))

    @abstractmethod
    def inflation(self, variables: np.ndarray) -> np.ndarray: ...

    @property
    def binned_counts(self) -> np.ndarray:
        return self.counts

    def fitted(self, theta: np.ndarray) -> tuple[SimulatedCounts, np.ndarray]:
        """Return the simulation as these data correct it at a point, and the events it expects."""
        factors, simulated = self._factors(theta), self.simulated
        if self.origin != "none":
            simulated = simulated.fitted(self.binned_counts, factors)
        return simulated, possible(self.label, simulated.expected(factors).round(10))

    def coarse_yields(self, theta: np.ndarray) -> np.ndarray:
        return np.maximum(self.simulated.expected(self._factors(theta)), 0)

    def sketch(self, theta: np.ndarray) -> Term:
        return self.plain().sketch(theta)

    def _factors(self, theta: np.ndarray) -> np.ndarray:
        return self.simulated.factors(self.variables(theta))


@dataclass(frozen=True, eq=False)
class JointBinned(Joint, BinnedTerm):
    def plain(self) -> RegionTerm:
        return BinnedTerm(**_fields(self, BinnedTerm))

    inflation = BinnedTerm.inflation

    def tables(self) -> list[Rows]:
        return []

    def add_rest(self, variables: np.ndarray, order: int, total: np.ndarray) -> None:
        self.simulated.add(self.count, variables, order, total)

    def asimov(self, theta: np.ndarray) -> Self:
        simulated, expected = self.fitted(theta)
        return replace(self, origin="asimov", count=expected, simulated=simulated).near(theta)

    def sampler(self, theta: np.ndarray, noise: Noise = None) -> Draw:
        simulated, expected = (tuned := self.near(theta)).fitted(theta)
        return lambda rng: replace(
            tuned, origin="toy", count=rng.poisson(expected) * 1.0, simulated=simulated.redrawn(rng)
        )

    def refuse_unexpected(self) -> None:
        room = self.simulated.table[..., UNIT].sum(axis=1)
        self._refuse(self.count, self.bins.rows.measure + room)


@dataclass(frozen=True, eq=False)
class JointUnbinned(Joint, UnbinnedTerm):
    # The cells' counts, where they are not those of the rows: in Asimov data and in an outline.
    given_counts: np.ndarray | None = None
    # The noise inside the cells and the events expected, if it is tuned to a point.
    tuned_noise: tuple[float, float] | None = None

    @property
    def cells(self) -> MergedCells:
        return of_model.merged_cells(self.prediction, self.region)

    @cached_property
    def _cell(self) -> np.ndarray:
        # An event outside the simulation counts among the least signal-like ones.
        return self.cells.place(self.rows) * self._trusted

    @property
    def _trusted(self) -> np.ndarray | bool:
        return True if self.outside is None else ~self.outside

    @cached_property
    def binned_counts(self) -> np.ndarray:
        if self.given_counts is not None:
            return self.given_counts
        return np.maximum(np.bincount(self._cell, self.rows.count, len(self.cells)), 0.0)

    @cached_property
    def _power(self) -> float:
        # The noise grows with the rates, which the number of events tells well enough.
        noise, expected = self.noise_inside
        return 1 / (1 + noise * self.binned_counts.sum() / max(expected, 1e-300) * self.sharing)

    @property
    def noise_inside(self) -> tuple[float, float]:
        """The simulation's variance over the data's inside the cells, and at how many events."""
        if self.tuned_noise:
            return self.tuned_noise
        return of_model.nominal_noise_inside(self.prediction, self.region), self.cells.sums.sum()

    def near(self, theta: np.ndarray) -> Self:
        if not self.prediction.nonlinear:
            return self
        # Where a root's slope is infinite or a square's is zero, the score says nothing.
        theta = theta + 1e-3 * self.prediction.units * (theta == 0)
        expected = self.prediction.yields(self.region, theta).sum()
        noise = of_model.noise_inside(self.prediction, self.region, theta)
        return replace(super().near(theta), tuned_noise=(noise, expected))

    def inflation(self, variables: np.ndarray) -> np.ndarray:
        averages, own = Rows(self.rows.layout, self.cells.averages), self.sample.own_weights
        return inflation(own, variables, averages, lambda events: self.cells.place(events.rows))

    def plain(self) -> UnbinnedTerm:
        return UnbinnedTerm(**_fields(self, UnbinnedTerm))

    def tables(self) -> list[Rows]:
        cells, cell, layout = self.cells, self._cell, self.rows.layout
        count, flat = self._counts_inside(), np.flatnonzero(cells.flat[cell])
        # Less the likelihood of the cells' counts, what remains is that inside the cells.
        tables = [Rows(layout, cells.averages, count=-self._inside)]
        if 4 * len(flat) > len(cell):
            return [Rows(layout, cells.flattened(self.rows, cell), count), *tables]
        # Few events change, so the others' outputs are not copied.
        changed = Rows(layout, cells.flattened(self.rows, cell, flat), count[flat])
        count[flat] = 0
        return [Rows(layout, self.rows.outputs, count), changed, *tables]

    def add_rest(self, variables: np.ndarray, order: int, total: np.ndarray) -> None:
        if scale := self._scale:
            scale.add(self.simulated, self.binned_counts, self._inside, variables, order, total)
        else:
            self.simulated.add(self.binned_counts, variables, order, total)

    @cached_property
    def _inside(self) -> np.ndarray:
        return np.bincount(self._cell, self._counts_inside(), len(self.cells)).astype(float)

    def _counts_inside(self) -> np.ndarray:
        """Return how much each row counts for where it lies in its cell."""
        count, cells = self.rows.count * self._trusted, self.cells
        if self.truth is not None:
            # Asimov data lie in a flat cell as this likelihood expects, not as the networks do.
            flat = np.flatnonzero(cells.flat[self._cell])
            rows = Rows(self.rows.layout, cells.flattened(self.rows, self._cell, flat))
            own, cell = (
                cells.weight[flat] * rows.ratio(self.variables(self.truth)),
                self._cell[flat],
            )
            sums = np.bincount(cell, own, len(cells)) + 1e-300
            count[flat] = own * self.binned_counts[cell] / sums[cell]
        return self._power * count

    @property
    def _scale(self) -> CellScale | None:
        # Asimov data must return their truth, and cost a sum over the reference events anyway.
        return of_model.cell_scale(self.prediction, self.region, self.truth is not None)

    def _cell_factors(self, variables: np.ndarray) -> np.ndarray:
        scale = self._scale
        return scale.factors(variables) if scale else np.ones(len(self.cells))

    def _factors(self, theta: np.ndarray) -> np.ndarray:
        return super()._factors(theta) * self._cell_factors(self.variables(theta))[:, None]

    def event_losses(self, theta: np.ndarray) -> np.ndarray:
        variables, cells, cell = self.variables(theta), self.cells, self._cell
        ratio = Rows(self.rows.layout, cells.flattened(self.rows, cell)).ratio(variables)
        mean = Rows(self.rows.layout, cells.averages).ratio(variables)
        inside = ratio / (mean * self._cell_factors(variables))[cell]
        losses = -np.log(np.maximum(self.fitted(theta)[1], 1e-300))[cell]
        losses -= self._power * np.log(np.maximum(inside, 1e-300)) * self._trusted
        return losses.reshape(self.copies, -1).mean(axis=0)

    def with_rows(self, rows: Rows, copies: int, outside: np.ndarray | None) -> Self:
        return replace(super().with_rows(rows, copies, outside), given_counts=None)

    def outline(self) -> Self:
        return replace(super().outline(), given_counts=self.binned_counts)

    def asimov(self, theta: np.ndarray) -> Self:
        found = replace(super().asimov(theta), simulated=self.fitted(theta)[0])
        return replace(found, given_counts=found.coarse_yields(theta)).near(theta)

    def sampler(self, theta: np.ndarray, noise: Noise = None) -> Draw:
        (simulated, expected), cells = (tuned := self.near(theta)).fitted(theta), self.cells
        reference, blank = self.prediction.reference(self.region), tuned.outline()
        noisy = blank.noise_inside[0] > self.prediction.policy.negligible_noise
        events = self.expectation(theta, "simulation" if noisy else None)
        # The networks may leave a cell empty in which the simulation allows for events.
        floor = 1e-9 * self.prediction.surrogate.reference(self.region).draw_weight
        events, cell = Expectation(events.mean + floor, events.variance), cells.place(reference)

        def draw(rng: np.random.Generator) -> RegionTerm:
            truth = events.truth(rng) + floor
            truth *= (expected / (np.bincount(cell, truth, len(cells)) + 1e-300))[cell]
            source, count = np.unique(draw_indices(truth.cumsum(), rng), return_counts=True)
            rows = reference.take(source).counting(count * 1.0)
            toy = replace(blank, origin="toy", rows=rows, source=source, given_counts=None)
            return replace(toy, simulated=simulated.redrawn(rng))

        return draw


def joint(term: RegionTerm, sharing: int = 1) -> RegionTerm:
    """Return a region with its simulation, which `sharing` terms use in all."""
    if not term.signature or (isinstance(term, Joint) and term.sharing == sharing):
        return term
    if isinstance(term, BinnedTerm):
        simulated = of_model.counts_of_bins(term.prediction, term.region, term.significance)
        return JointBinned(
            **_fields(term, BinnedTerm), simulated=simulated.noisier(sharing), sharing=sharing
        )
    assert isinstance(term, UnbinnedTerm)
    simulated = of_model.merged_cells(term.prediction, term.region).simulated.noisier(sharing)
    found = JointUnbinned(**_fields(term, UnbinnedTerm), simulated=simulated, sharing=sharing)
    if term.truth is None:
        return found
    # The cells of Asimov data hold what the simulation expects, not what the networks make of it.
    return replace(found, given_counts=found.coarse_yields(term.truth))


def _fields(term: RegionTerm, kind: type[RegionTerm]) -> dict[str, Any]:
    return {own.name: getattr(term, own.name) for own in fields(kind)}
