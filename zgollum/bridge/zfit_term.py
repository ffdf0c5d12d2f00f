"""An analyst's own zfit loss or constraint, as a term."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from zgollum.bridge import sampling
from zgollum.bridge.pdfs import RegionPDF, term_of
from zgollum.bridge.zfit_internals import assign, read
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.terms.base import Adder, Draw, Noise, Term


class ZfitTerm(Term):
    """`load` puts this term's data into a loss that many toys share, since a new one is slow."""

    portable = False

    def __init__(self, loss: Any, load: Callable[[], None] = lambda: None) -> None:
        self.loss, self._load, self.auxiliary = (
            loss,
            load,
            isinstance(loss, sampling.ConstraintLoss),
        )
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
        loss, scale = term.loss, 0.5 / term.loss.errordef

        def add(theta: np.ndarray, order: int, gradient: np.ndarray, hessian: np.ndarray) -> float:
            floating = [p for p in term.parameters if p.floating]
            free = index[[bool(p.floating) for p in term.parameters]]
            with term.at(theta[index]):
                if order == 0 or not floating:
                    return scale * float(loss.value(full=True))
                value, slope = loss.value_gradient(floating, full=True)
                gradient[free] += scale * np.asarray(slope)
                if order > 1:
                    hessian[np.ix_(free, free)] += scale * np.asarray(loss.hessian(floating))
            return scale * float(value)

        return add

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
        (pdf,), (data,), size = self.loss.model, self.loss.data, len(theta)

        def log_density(point: np.ndarray) -> np.ndarray:
            with self.at(point):
                return np.log((pdf.ext_pdf if self.loss.is_extended else pdf.pdf)(data))

        scores, hessian = np.zeros((size, int(data.num_entries))), np.zeros((size, size))
        for i, parameter in enumerate(self.parameters):
            if parameter.floating:
                # Towards the inside, since zfit clips a parameter at its limits.
                inward = (
                    -1 if parameter.upper is not None and theta[i] + 1e-5 > parameter.upper else 1
                )
                step = inward * 1e-7 * max(abs(theta[i]), float(parameter.stepsize))
                scores[i] = (
                    log_density(theta + step * np.eye(size)[i]) - log_density(theta)
                ) / step
        self.adder([self], [np.arange(size)])(theta, 2, np.zeros(size), hessian)
        scores *= np.asarray(data.weights)
        return scores @ scores.T - hessian
