"""An uncertainty of a rate: exponential on each side, and joined smoothly between -1 and 1."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from zgollum.analysis.spec import AsymmetricSize
from zgollum.likelihood.modifiers.base import Derivatives, Modifier


class Lognormal(Modifier):
    kinds = ("lognormal",)

    @cached_property
    def _constants(self) -> tuple[np.ndarray, ...]:
        sizes: list[Any] = [parameter.size for _, parameter in self.parameters]
        slopes = [log_slopes(size) for size in sizes]
        joins = np.transpose([joining_polynomial(*pair) for pair in slopes])
        derivatives = [np.pad(polynomial.polyder(joins, n), ((0, n), (0, 0))) for n in range(3)]
        asymmetric = np.array([isinstance(size, AsymmetricSize) for size in sizes])
        return *np.transpose(slopes), asymmetric, np.array(derivatives)

    def __call__(self, x: np.ndarray) -> Derivatives:
        below, above, asymmetric, joins = self._constants
        slope = np.where(x > 0, above, below)
        value = np.exp(slope * x)
        found = value, slope * value, slope * slope * value
        if not asymmetric.any():
            return found
        inside = (joins * x ** np.arange(joins.shape[1])[:, None]).sum(axis=1)
        return tuple(np.where(asymmetric & (np.abs(x) < 1), inside, found))

    def graph(self, tf: Any, x: Any) -> Any:
        below, above, asymmetric, joins = self._constants
        inside = tf.math.polyval(list(joins[0, ::-1]), x)
        outside = tf.exp(x * tf.where(x > 0, above, below))
        return tf.where(tf.logical_and(asymmetric, tf.abs(x) < 1), inside, outside)


def log_slopes(size: Any) -> tuple[float, float]:
    """Return d ln(factor) / d nuisance, below -1 and above 1."""
    if isinstance(size, AsymmetricSize):
        return -np.log1p(size.down), np.log1p(size.up)
    return np.log1p(size), np.log1p(size)


def joining_polynomial(below: float, above: float) -> np.ndarray:
    """Return the polynomial that joins the two exponentials smoothly, as HistFactory's does."""
    powers = [np.polynomial.Polynomial.basis(power) for power in range(1, 7)]
    conditions = [(end, slope, n) for end, slope in ((-1, below), (1, above)) for n in range(3)]
    matrix = [[power.deriv(n)(end) for power in powers] for end, _, n in conditions]
    targets = [slope**n * np.exp(slope * end) - (n == 0) for end, slope, n in conditions]
    return np.concatenate([[1.0], np.linalg.solve(matrix, targets)])
