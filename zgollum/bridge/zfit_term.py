"""An analyst's own zfit loss or constraint, as a term."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from zgollum.bridge import sampling
from zgollum.bridge.pdfs import RegionPDF, term_of
from zgollum.bridge.zfit_internals import assign, read, state_of
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.terms.base import Adder, Draw, Noise, Term

_STEP = 1e-6


class ZfitTerm(Term):
    """`load` puts this term's data into a loss that many toys share, since a new one is slow."""

    portable = False

    def __init__(self, loss: Any, load: Callable[[], None] = lambda: None) -> None:
        self.loss, self._load = loss, load
        self.auxiliary = isinstance(loss, sampling.ConstraintLoss)
        self.parameters = list(loss.get_params(floating=None))
        self.can_draw = sampling.obstacle(loss) is None
        self._redrawn: sampling.Redrawn | None = None

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def predictions(self) -> list[Prediction]:
        return [term_of(pdf).prediction for pdf in self.loss.model if isinstance(pdf, RegionPDF)]

    @classmethod
    def adder(cls, batch: Sequence[Self], places: Sequence[np.ndarray]) -> Adder:
        (term,), (index,) = batch, places

        def add(theta: np.ndarray, order: int, gradient: np.ndarray, hessian: np.ndarray) -> float:
            value, slope = term.evaluate(theta[index], gradient=order > 0)
            gradient[index] += slope
            if order > 1:
                hessian[np.ix_(index, index)] += term.hessian(theta[index])
            return value

        return add

    def evaluate(self, theta: np.ndarray, *, gradient: bool = True) -> tuple[float, np.ndarray]:
        free, slope = [bool(p.floating) for p in self.parameters], np.zeros(len(theta))
        with self.at(theta):
            if gradient and any(free):
                floating = [parameter for parameter in self.parameters if parameter.floating]
                value, slope[free] = self.loss.value_gradient(floating, full=True)
            else:
                value = self.loss.value(full=True)
        return float(value) * 0.5 / self.loss.errordef, slope * 0.5 / self.loss.errordef

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        """Differences of the exact gradient. zfit takes many seconds to compile its own Hessian."""
        rows = self._differences(lambda point: self.evaluate(point)[1], theta, len(theta))
        return (rows + rows.T) / 2

    def _differences(
        self, function: Callable[[np.ndarray], np.ndarray], theta: np.ndarray, size: int
    ) -> np.ndarray:
        state, rows = state_of(self.parameters, {}), np.zeros((len(theta), size))
        for i in np.flatnonzero(state.free):
            step = _STEP * max(abs(theta[i]), float(self.parameters[i].stepsize))
            # Within the limits, at which zfit would clip the parameter.
            low, high = (state.clip(theta + s * step * np.eye(len(theta))[i]) for s in (-1, 1))
            rows[i] = (function(high) - function(low)) / (high[i] - low[i])
        return rows

    @contextmanager
    def at(self, theta: np.ndarray) -> Iterator[None]:
        before = [read(parameter) for parameter in self.parameters]
        self._load()
        assign(self.parameters, theta)
        try:
            yield
        finally:
            assign(self.parameters, before)

    def asimov(self, theta: np.ndarray) -> Term:
        with self.at(theta):
            return ZfitTerm(sampling.expected(self.loss))

    def sampler(self, theta: np.ndarray, noise: Noise = None) -> Draw:
        def draw(rng: np.random.Generator) -> Term:
            with self.at(theta):
                redrawn = self._redrawn = self._redrawn or sampling.Redrawn(self.loss)
                return ZfitTerm(redrawn.loss, redrawn.draw(rng))

        return draw

    @property
    def weighted(self) -> bool:
        return bool(self.loss.is_weighted)

    def weight_correction(self, theta: np.ndarray) -> np.ndarray:
        """The gradient's variance is the sum of w^2 s s^T over the events, as in zfit's errors."""
        (pdf,), (data,) = self.loss.model, self.loss.data

        def log_density(point: np.ndarray) -> np.ndarray:
            with self.at(point):
                return np.log((pdf.ext_pdf if self.loss.is_extended else pdf.pdf)(data))

        scores = self._differences(log_density, theta, int(data.num_entries))
        scores *= np.asarray(data.weights)
        return scores @ scores.T - self.hessian(theta)
