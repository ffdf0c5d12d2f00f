"""An unbinned region's cells, merged until the simulation in each means something."""

from functools import cached_property

import numpy as np

from zgollum.kernel.loops import ROUGH
from zgollum.kernel.rows import Rows
from zgollum.likelihood.finite_simulation.counts import SimulatedCounts, weights_nearby
from zgollum.likelihood.finite_simulation.weight_noise import noisy_events
from zgollum.likelihood.prediction import Prediction

# From the purest end, a cell grows until it has this many effective background events, and this
# share of all above it; or else until it holds this share of its signal.
_BACKGROUND, _GROWTH, _SIGNAL_SHARE = 20, 1 / 3, 0.44
# With fewer effective background events, the networks are not trusted inside a cell.
_TRUSTED = 40
# A signal with a smaller share of such a cell lies only in a part of it, so its shape is left out.
_OWN_SHAPE = 0.2
_SUBSAMPLE = 50_000


class MergedCells:
    def __init__(self, prediction: Prediction, region: str) -> None:
        self._prediction, self._region, fine = prediction, region, prediction.cells(region)
        assert fine is not None
        self._reference, size = prediction.reference(region), fine.edges.shape[2] + 1
        self._noise = prediction.noise(prediction.surrogate.unbinned[region])
        uncertain = self._noise > 0
        # The merged cell of each stored one, and each merged cell's signal.
        self._merged, signals, sparse = np.zeros(fine.sums.shape[1], int), list[int](), []
        for kind, signal in enumerate(fine.signals):
            own, others = slice(kind * size, (kind + 1) * size), np.arange(len(uncertain)) != signal
            noise = (others & uncertain) @ fine.variance[:, own]
            ends = _merge(fine.sums[signal, own], others @ fine.sums[:, own], noise)
            for start, stop, effective in ends:
                self._merged[own][start:stop] = len(signals)
                signals.append(signal)
                # The purest cell has no upper edge that would bound what the networks claim.
                sparse.append((effective < _TRUSTED or stop == size) and (others & uncertain).any())
        self.signal, self.sparse = np.array(signals), np.array(sparse)
        joined = np.arange(len(signals)) == self._merged[:, None]
        self.sums, self.variance = fine.sums @ joined, fine.variance @ joined
        self._cell = self.place(self._reference)
        self._describe()
        least_unit = weights_nearby(prediction, self.sums, self.variance)
        coefficients = self.averages[len(uncertain) :]
        self.simulated = SimulatedCounts.of(
            self._noise,
            self._reference.layout,
            (self.sums, self.variance),
            coefficients,
            least_unit,
        )

    def __len__(self) -> int:
        return len(self.signal)

    def place(self, rows: Rows) -> np.ndarray:
        """Return each row's merged cell, or -1 for an event outside the simulation."""
        stored = np.minimum(rows.outputs[-1], len(self._merged) - 1).astype(np.int32)
        return np.append(self._merged, -1).astype(np.int32)[stored]

    def flattened(
        self, rows: Rows, cell: np.ndarray, order: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the outputs without what the simulation cannot vouch for inside a cell.

        In a `flat` cell the signal's fraction is one number. In a `sparse` one, nothing else varies
        either, but for the signal's own shape coefficients where the cell is rich in it.
        """
        order, count = np.arange(len(rows)) if order is None else order, len(self.sums)
        outputs, cell = np.take(rows.outputs[:-1], order, axis=1), cell[order]
        for k in np.flatnonzero(self.flat):
            index, signal = np.flatnonzero(cell == k), self.signal[k]
            others = np.flatnonzero(np.arange(count) != signal)
            if self.sparse[k]:
                rich = self.averages[signal, k] >= _OWN_SHAPE
                kept = count + np.flatnonzero((rows.layout.owner == signal) & rich)
                own = outputs[np.ix_(kept, index)] + self._shift[kept, k, None]
                outputs[:, index] = self.averages[:, k, None]
                outputs[np.ix_(kept, index)] = own
            else:
                rest = outputs[np.ix_(others, index)] + np.float32(1e-30)
                share = self.averages[signal, k]
                outputs[np.ix_(others, index)] = rest * ((1 - share) / rest.sum(axis=0))
                outputs[signal, index] = share
        return outputs

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell, values, len(self)).astype(float)

    def _describe(self) -> None:
        """Average the networks' outputs over each cell, so that the cell is one row."""
        rows, layout, count = self._reference, self._reference.layout, len(self.sums)
        # The few events of a sparse cell may cancel, so there the weights' sizes serve.
        self.reference_sums = self._sum(rows.measure)
        self.sparse |= self.reference_sums <= 0
        self.weight = weight = np.where(self.sparse[self._cell], np.abs(rows.measure), rows.measure)
        total = self._sum(weight) + 1e-300
        self.averages, self._shift = np.zeros((2, len(rows.outputs) - 1, len(self)))
        for p in range(count):
            self.averages[p] = np.maximum(self._sum(rows.outputs[p] * weight) / total, 1e-9)
            own = weight * (rows.outputs[p] + np.float32(1e-12))
            # Where the process's own share cancels, its sizes serve too.
            own = np.where(
                (self._sum(own) > 0.2 * self._sum(np.abs(own)))[self._cell], own, np.abs(own)
            )
            own /= self._sum(own)[self._cell] + 1e-300
            self.averages[slots := count + np.flatnonzero(layout.owner == p)] = self._means(p, own)
            # In a sparse cell, a process is spread as all events are, and must keep its yield.
            self._shift[slots] = self.averages[slots] - self._means(p, weight / total[self._cell])
        self.flat = self.sparse | (self._events_behind_the_fraction() < _BACKGROUND)

    def _means(self, process: int, share: np.ndarray) -> np.ndarray:
        """Return the coefficients of the logarithm of a process's mean factor in each cell."""
        layout, outputs = self._reference.layout, self._reference.outputs[len(self.sums) :]
        row = {layout.slots[s][1]: s for s in np.flatnonzero(layout.owner == process)}
        means = {term: self._sum(outputs[s] * share) for term, s in row.items()}
        # The logarithm of a mean of exponentials has their covariance as its second order.
        for term in (t for t in row if t[0] not in self._prediction.analysis.coefficients):
            a, b = term[: term.count(term[0])], term[term.count(term[0]) :]
            a, b = (a, b) if b else (term[:1], term[1:] if len(term) == 2 else ())
            if a in row and b in row:
                product = self._sum(outputs[row[a]] * outputs[row[b]] * share)
                means[term] += (product - means[a] * means[b]) / (1 + (a == b))
        return np.reshape(list(means.values()), (len(row), len(self)))

    def _events_behind_the_fraction(self) -> np.ndarray:
        """Return on how many background events the variation of the signal's fraction rests."""
        events, signal = self._prediction.surrogate.reference(self._region), self.signal[self._cell]
        fraction = self._reference.outputs[signal, np.arange(len(signal))]
        spread = (fraction - self.averages[signal, self._cell]) ** 2 * (events.process != signal)
        uncertain = self._noise[events.process] > 0
        noise = self._sum(events.variance * uncertain * spread**2)
        whole = self._sum(events.weight * spread)
        return np.divide(
            whole * np.abs(whole), noise, out=np.full(len(self), np.inf), where=noise > 0
        )

    @cached_property
    def nominal_noise(self) -> float:
        return self.noise(self._prediction.parameters.nominal)

    def noise(self, theta: np.ndarray) -> float:
        """Return the simulation's variance over the data's, for what a POI learns inside cells."""
        prediction, rows, declared = self._prediction, self._reference, self._prediction.declared
        variables, jacobian, *_ = prediction.variables[self._region].derivatives(theta)
        few = slice(None, None, step := 1 + len(rows) // _SUBSAMPLE)
        some = rows.take(few)
        count = np.abs(some.measure) * np.maximum(some.ratio(variables), 0) * step
        some = Rows(rows.layout, some.outputs, count).take(np.flatnonzero(count))
        total = some.add((0, len(some)), variables, ROUGH)
        information = jacobian.T @ (total[:-2] + np.tril(total[:-2], -1).T) @ jacobian
        # Other regions may measure a free rate, so it has a loose constraint too.
        loose = np.array([1.0 if p.constrained else 0.1 for p in declared.values()])
        covariance = np.linalg.inv(information + np.diag(loose / prediction.units**2))
        pois = [i for i, p in enumerate(declared.values()) if p.kind == "poi"]
        # Where each set of data has its own noise, a part of the events must do.
        few = few if prediction.nonlinear else slice(None)
        noisy, found = noisy_events(prediction, self._region, variables, few), 0.0
        cells = [self.place(own.rows) for own in noisy]
        flat = [
            Rows(rows.layout, self.flattened(own.rows, cell))
            for own, cell in zip(noisy, cells, strict=True)
        ]
        weight = noisy[0].rows.measure * np.maximum(noisy[0].rows.ratio(variables), 0)
        size = np.abs(weight := weight * (few.step or 1))
        variance = np.concatenate([own.variance * self._noise[own.process] for own in noisy])
        for direction in (jacobian @ covariance[i] for i in pois or range(len(declared))):
            score = np.concatenate([own.score(variables, direction) for own in flat])
            # The reference events come first, and only they stand for the data.
            first = score[: len(size)]
            centre, total = (np.bincount(cells[0], a, len(self)) for a in (size * first, size))
            inside = (score - (centre / (total + 1e-300))[np.concatenate(cells)]) ** 2
            # Where the cells hold all that a POI learns, the whole region's ratio serves.
            inside += 1e-4 * (size @ first**2) / max(size.sum(), 1e-300)
            first = inside[: len(size)]
            found = max(found, variance @ inside / max(weight @ first, 0.01 * size @ first, 1e-300))
        return float(found)


def _merge(
    signal: np.ndarray, background: np.ndarray, variance: np.ndarray
) -> list[tuple[int, int, float]]:
    """Return the start, stop and effective background events of each merged cell, rising."""
    found, stop, above = list[tuple[int, int, float]](), len(signal), 0.0
    while stop > 0:
        s, b, v = (np.cumsum(a[:stop][::-1]) for a in (signal, background, variance))
        effective = np.divide(b * np.abs(b), v, out=np.where(b > 0, np.inf, 0), where=v > 0)
        full = effective >= max(_BACKGROUND, _GROWTH * above)
        full |= (s >= _SIGNAL_SHARE * signal.sum()) & (s > 0) & (b >= 0)
        size = int(full.argmax()) + 1 if full.any() else stop
        if not full.any() and found and effective[-1] < _BACKGROUND:
            # What is left cannot stand alone.
            return [(0, *found[0][1:]), *found[1:]]
        # A dense stored cell must not lend its events to the nearly empty ones above it.
        size -= (
            size > 1 and effective[size - 2] < _BACKGROUND and effective[size - 1] > 2 * _TRUSTED
        )
        found.insert(0, (stop - size, stop, float(effective[size - 1])))
        stop, above = stop - size, above + np.nan_to_num(effective[size - 1], posinf=0)
    return found


def merged_cells(prediction: Prediction, region: str) -> MergedCells:
    return prediction.kept((MergedCells, region), lambda: MergedCells(prediction, region))
