"""CLs with the statistic q-tilde: the observed curve and the five expected ones.

The asymptotic formulas are those of Cowan, Cranmer, Gross and Vitells, arXiv:1007.1727.
"""

import copy
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from zgollum.errors import FitWarning
from zgollum.inference.hypotests.ensemble import RESAMPLINGS, Ensemble, quantile, resampled, tail
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.inference.shared import Notes
from zgollum.results.hypotests import BANDS

CURVES = ("observed", *(f"expected {n:+d} sigma" if n else "median expected" for n in BANDS))
_SIGMAS = np.array(BANDS, dtype=float)
# A limit that rests on fewer toys in the tail than this is little more than a guess.
_LEAST_IN_TAIL = 5


def one_sided(q: np.ndarray, best: float | np.ndarray, value: float | np.ndarray) -> np.ndarray:
    """Return q for an upper limit, to which a fit above the tested value is no objection."""
    return np.where(best < value, q, 0.0)


class AsymptoticCurves:
    def __init__(self, data: Statistic, alpha: float) -> None:
        self._data, self._alpha = data, alpha
        self.asimov = data.asimov(0.0)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return CLs: (curves, values)."""
        return np.exp([self._observed(values), *self._expected(values)])

    def rough_reach(self) -> tuple[float, float]:
        """Return about where the highest expected limit lies, and a value beyond the observed."""
        roots = _SIGMAS[-1] - ndtri(self._alpha * ndtr(_SIGMAS[-1])), 1 - ndtri(self._alpha / 2)
        return self.asimov.interval(roots[0] ** 2)[1], self._data.interval(roots[1] ** 2)[1]

    def limits(self, values: np.ndarray) -> list[float]:
        """Return where each curve last falls to alpha; infinite if that is not among `values`."""
        from scipy.optimize import brentq

        def excess(value: float, curve: int) -> float:
            at = np.array([value])
            found = self._expected(at)[curve - 1] if curve else self._observed(at)
            return max(found[0], -1e3) - np.log(self._alpha)

        found = []
        for curve, cls in enumerate(self(values)):
            span = values[np.flatnonzero(cls > self._alpha)[-1] :][:2]
            found.append(brentq(excess, *span, (curve,), rtol=1e-7) if len(span) == 2 else np.inf)
        return found

    def _root_expected(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.asimov.q(values), 1e-8))

    def _expected(self, values: np.ndarray) -> np.ndarray:
        sigmas = _SIGMAS[:, None]
        return log_ndtr(sigmas - self._root_expected(values)) - log_ndtr(sigmas)

    def _observed(self, values: np.ndarray) -> np.ndarray:
        q = one_sided(self._data.q(values), self._data.best, values)
        root = self._root_expected(values)
        # Beyond its median, q-tilde is linear in the estimate, since the fit stays at zero.
        distance = np.where(q <= root**2, np.sqrt(q), (q + root**2) / (2 * root))
        return log_ndtr(-distance) - log_ndtr(root - distance)


class ToyCurves:
    def __init__(self, data: Statistic, ensemble: Ensemble, toys: int, alpha: float) -> None:
        self._data, self._ensemble, self._toys, self._alpha = data, ensemble, toys, alpha
        # By tested value: q-tilde of the toys with that much signal, and of those with none.
        self._drawn = {0.0: (np.zeros(1), np.zeros(1))}

    def __call__(self, values: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """Return CLs: (curves, values). With `rng`, the toys are resampled."""
        self._draw([value for value in values if value not in self._drawn])
        columns = []
        for value, q in zip(values, self._observed(values), strict=True):
            signal, none = (resampled(t, rng) if rng else t for t in self._drawn[value])
            points = np.array([q, *quantile(none, ndtr(-_SIGMAS))])
            clb = tail(none, points)
            columns.append(tail(signal, points) / np.where(clb > 0, clb, np.nan))
        return np.minimum(columns, 1.0).T

    def limits(self, values: np.ndarray, rng: np.random.Generator | None = None) -> list[float]:
        """Return where each curve last falls to alpha; infinite if that is not among `values`."""
        return [_crossing(values, cls, self._alpha) for cls in self(values, rng)]

    def limit_of(self, data: Statistic, values: np.ndarray) -> float:
        """Return the limit that other data would give, with these toys."""
        other = copy.copy(self)
        other._data = data  # noqa: SLF001
        return other.limits(values)[0]

    def errors(self, values: np.ndarray, seed: int) -> list[float]:
        """Return the bootstrap's standard deviation of each limit."""
        rng = np.random.default_rng(seed)
        again = np.minimum([self.limits(values, rng) for _ in range(RESAMPLINGS)], values[-1])
        return np.ma.masked_invalid(again).std(axis=0).filled(np.nan).tolist()

    def warn_of_few(self, notes: Notes, values: np.ndarray, observed: float) -> None:
        place = int(np.abs(values - observed).argmin()) if np.isfinite(observed) else -1
        clb = tail(self._drawn[values[place]][1], self._observed(values)[place])
        shares = self._alpha * np.array([max(clb, 1 / self._toys), *ndtr(_SIGMAS)])
        if (few := shares * self._toys < _LEAST_IN_TAIL).any():
            notes.warn(
                FitWarning,
                f"{self._toys} toys are too few for a reliable limit in these cases: "
                f"{', '.join(np.array(CURVES)[few])}; take at least "
                f"{np.ceil(_LEAST_IN_TAIL / shares.min() / 100) * 100:.0f}",
            )

    def _observed(self, values: np.ndarray) -> np.ndarray:
        return one_sided(self._data.q(values), self._data.best, values)

    def _draw(self, values: Sequence[float]) -> None:
        if not values:
            return
        hypotheses = [(0.0, values), *((value, [value]) for value in values)]
        none, *signals = self._ensemble.run(hypotheses, self._toys)
        for value, q, signal in zip(values, none.q, signals, strict=True):
            self._drawn[value] = (
                one_sided(signal.q[0], signal.best, value),
                one_sided(q, none.best, value),
            )


def _crossing(values: np.ndarray, cls: np.ndarray, alpha: float) -> float:
    """Interpolate a curve, which starts at 1. NaN if no toy tells what follows its last excess."""
    last = np.flatnonzero(cls > alpha)[-1]
    if last + 1 == len(values):
        return np.inf
    above, below = cls[last : last + 2]
    share = np.log(above / alpha) / np.log(above / below) if below != 0 else 1 - alpha / above
    return float(values[last] + share * (values[last + 1] - values[last]))
