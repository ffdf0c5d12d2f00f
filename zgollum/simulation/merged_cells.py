"""An unbinned region's cells, merged until the simulation in each means something."""

import numpy as np

from zgollum.kernel.loops import ROUGH
from zgollum.kernel.rows import Rows
from zgollum.simulation.cells import Cells
from zgollum.simulation.counts import SimulatedCounts, weights_nearby
from zgollum.simulation.policy import Policy
from zgollum.simulation.weight_noise import Sample


class MergedCells:
    def __init__(
        self, sample: Sample, fine: Cells, mean_weights: np.ndarray, policy: Policy
    ) -> None:
        self._sample, self._reference, self._noise = sample, sample.rows, sample.noise
        self.policy, size = policy, fine.edges.shape[2] + 1
        uncertain = self._noise > 0
        # The merged cell of each stored one, and each merged cell's signal.
        self._merged, signals, sparse = np.zeros(fine.sums.shape[1], int), list[int](), []
        for kind, signal in enumerate(fine.signals):
            own, others = slice(kind * size, (kind + 1) * size), np.arange(len(uncertain)) != signal
            noise = (others & uncertain) @ fine.variance[:, own]
            ends = _merge(fine.sums[signal, own], others @ fine.sums[:, own], noise, policy)
            for start, stop, effective in ends:
                self._merged[own][start:stop] = len(signals)
                signals.append(signal)
                # The purest cell has no upper edge that would bound what the networks claim.
                few = effective < policy.trusted_events or stop == size
                sparse.append(few and (others & uncertain).any())
        self.signal, self.sparse = np.array(signals), np.array(sparse)
        joined = np.arange(len(signals)) == self._merged[:, None]
        self.sums, self.variance = fine.sums @ joined, fine.variance @ joined
        self._cell = self.place(self._reference)
        self._describe()
        least_unit = weights_nearby(self.sums, self.variance, mean_weights, policy)
        sums, coefficients = (self.sums, self.variance), self.averages[len(uncertain) :]
        self.simulated = SimulatedCounts.of(
            self._noise, sample.rows.layout, sums, coefficients, least_unit
        )

    def __len__(self) -> int:
        return len(self.signal)

    def place(self, rows: Rows) -> np.ndarray:
        """Return each row's merged cell."""
        return self._merged[np.minimum(rows.cell, len(self._merged) - 1)]

    def flattened(
        self, rows: Rows, cell: np.ndarray, order: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the outputs without what the simulation cannot vouch for inside a cell.

        In a `flat` cell the signal's fraction is one number. In a `sparse` one, nothing else varies
        either, but for the signal's own shape coefficients where the cell is rich in it.
        """
        order, count = np.arange(len(rows)) if order is None else order, len(self.sums)
        outputs, cell = np.take(rows.outputs, order, axis=1), cell[order]
        for k in np.flatnonzero(self.flat):
            index, signal = np.flatnonzero(cell == k), self.signal[k]
            others = np.flatnonzero(np.arange(count) != signal)
            if self.sparse[k]:
                rich = self.averages[signal, k] >= self.policy.own_shape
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
        self.averages, self._shift = np.zeros((2, len(rows.outputs), len(self)))
        for p in range(count):
            self.averages[p] = np.maximum(self._sum(rows.outputs[p] * weight) / total, 1e-9)
            own = weight * (rows.outputs[p] + np.float32(1e-12))
            # Where the process's own share cancels, its sizes serve too.
            solid = self._sum(own) > self.policy.cancelling * self._sum(np.abs(own))
            own = np.where(solid[self._cell], own, np.abs(own))
            own /= self._sum(own)[self._cell] + 1e-300
            self.averages[slots := count + np.flatnonzero(layout.owner == p)] = self._means(p, own)
            # In a sparse cell, a process is spread as all events are, and must keep its yield.
            self._shift[slots] = self.averages[slots] - self._means(p, weight / total[self._cell])
        self.flat = self.sparse | (self._events_behind_the_fraction() < self.policy.cell_events)

    def _means(self, process: int, share: np.ndarray) -> np.ndarray:
        """Return the coefficients of the logarithm of a process's mean factor in each cell."""
        layout, outputs = self._reference.layout, self._reference.outputs[len(self.sums) :]
        row = {layout.slots[s][1]: s for s in np.flatnonzero(layout.owner == process)}
        means = {term: self._sum(outputs[s] * share) for term, s in row.items()}
        # The logarithm of a mean of exponentials has their covariance as its second order.
        for term in (t for t in row if not t[0].summed):
            a, b = term[: term.count(term[0])], term[term.count(term[0]) :]
            a, b = (a, b) if b else (term[:1], term[1:] if len(term) == 2 else ())
            if a in row and b in row:
                product = self._sum(outputs[row[a]] * outputs[row[b]] * share)
                means[term] += (product - means[a] * means[b]) / (1 + (a == b))
        return np.reshape(list(means.values()), (len(row), len(self)))

    def _events_behind_the_fraction(self) -> np.ndarray:
        """Return on how many background events the variation of the signal's fraction rests."""
        events, signal = self._sample.events, self.signal[self._cell]
        fraction = self._reference.outputs[signal, np.arange(len(signal))]
        spread = (fraction - self.averages[signal, self._cell]) ** 2 * (events.process != signal)
        uncertain = self._noise[events.process] > 0
        noise = self._sum(events.variance * uncertain * spread**2)
        whole = self._sum(events.weight * spread)
        return np.divide(
            whole * np.abs(whole), noise, out=np.full(len(self), np.inf), where=noise > 0
        )

    def noise(
        self,
        variables: np.ndarray,
        jacobian: np.ndarray,
        prior: np.ndarray,
        pois: list[int],
        *,
        quickly: bool,
    ) -> float:
        """Return the simulation's variance over the data's, for what a POI learns inside cells.

        `prior` is what else is known of each parameter, as an information.
        """
        rows = self._reference
        few = slice(None, None, step := 1 + len(rows) // self.policy.noise_events)
        some = rows.take(few)
        count = np.abs(some.measure) * np.maximum(some.ratio(variables), 0) * step
        some = Rows(rows.layout, some.outputs, count).take(np.flatnonzero(count))
        total = some.add((0, len(some)), variables, ROUGH)
        information = jacobian.T @ (total[:-2] + np.tril(total[:-2], -1).T) @ jacobian
        covariance, few = (
            np.linalg.inv(information + np.diag(prior)),
            few if quickly else slice(None),
        )
        noisy, found = self._sample.noisy_events(variables, few), 0.0
        cells = [self.place(own.rows) for own in noisy]
        flat = [
            Rows(rows.layout, self.flattened(own.rows, cell))
            for own, cell in zip(noisy, cells, strict=True)
        ]
        weight = noisy[0].rows.measure * np.maximum(noisy[0].rows.ratio(variables), 0)
        size = np.abs(weight := weight * (few.step or 1))
        variance = np.concatenate([own.variance * self._noise[own.process] for own in noisy])
        for direction in (jacobian @ covariance[i] for i in pois or range(len(prior))):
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
    signal: np.ndarray, background: np.ndarray, variance: np.ndarray, policy: Policy
) -> list[tuple[int, int, float]]:
    """Return the start, stop and effective background events of each merged cell, rising."""
    found, stop, above = list[tuple[int, int, float]](), len(signal), 0.0
    least = policy.cell_events
    while stop > 0:
        s, b, v = (np.cumsum(a[:stop][::-1]) for a in (signal, background, variance))
        effective = np.divide(b * np.abs(b), v, out=np.where(b > 0, np.inf, 0), where=v > 0)
        full = effective >= max(least, policy.cell_growth * above)
        full |= (s >= policy.cell_signal * signal.sum()) & (s > 0) & (b >= 0)
        size = int(full.argmax()) + 1 if full.any() else stop
        if not full.any() and found and effective[-1] < least:
            # What is left cannot stand alone.
            return [(0, *found[0][1:]), *found[1:]]
        # A dense stored cell must not lend its events to the nearly empty ones above it.
        size -= (
            size > 1
            and effective[size - 2] < least
            and effective[size - 1] > 2 * policy.trusted_events
        )
        found.insert(0, (stop - size, stop, float(effective[size - 1])))
        stop, above = stop - size, above + np.nan_to_num(effective[size - 1], posinf=0)
    return found
