"""What each kind of network minimises, on a batch of rows, with its derivative.

In the paper's cross entropy, an event of negative weight counts for the other class with its size.
That keeps a minimum, at which the outputs are `Diluted`.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Loss(Protocol):
    """The loss of some rows, as a function of a network's outputs."""

    def value(self, outputs: np.ndarray) -> np.ndarray:
        """Return the loss of each row."""

    def slope(self, outputs: np.ndarray) -> np.ndarray:
        """Return its derivative by each output."""


@dataclass(frozen=True)
class Diluted:
    """A loss that is least at the wanted outputs times each event's net `share` of `signs`."""

    loss: Loss
    share: np.ndarray

    def value(self, outputs: np.ndarray) -> np.ndarray:
        return self.loss.value(outputs * self.share)

    def slope(self, outputs: np.ndarray) -> np.ndarray:
        return self.loss.slope(outputs * self.share) * self.share


@dataclass(frozen=True)
class CrossEntropy:
    """Outputs are the logits of balanced classes, whose weights add up to their `shares`.

    A row's `targets` hold its weight at its class.
    """

    targets: np.ndarray
    shares: np.ndarray

    def value(self, outputs: np.ndarray) -> np.ndarray:
        logits = outputs.astype(float) + np.log(self.shares)
        total = np.log(np.exp(logits).sum(axis=1, keepdims=True))
        return np.sum(self.targets * (total - logits), axis=1)

    def slope(self, outputs: np.ndarray) -> np.ndarray:
        odds, ones = np.exp(outputs) * self.shares, np.ones((outputs.shape[1], 1), np.float32)
        return odds * ((self.targets @ ones) / (odds @ ones)) - self.targets


@dataclass(frozen=True)
class Regression:
    """It is least where sinh(output) is the sum of the targets over that of the nominal weights."""

    nominal: np.ndarray
    targets: np.ndarray

    def value(self, outputs: np.ndarray) -> np.ndarray:
        x = outputs.astype(float)
        return np.sum(self.nominal * (np.cosh(x) - 1) - self.targets * x, axis=1)

    def slope(self, outputs: np.ndarray) -> np.ndarray:
        return self.nominal * np.sinh(outputs) - self.targets


@dataclass(frozen=True)
class Reweighted:
    """The paper's cross entropy, for events that stay where they are.

    Outputs are coefficients, (rows, 1, terms). `terms` is (points, terms), and the weights at
    the nominal and at the varied points are (rows, points).
    """

    terms: np.ndarray
    nominal: np.ndarray
    varied: np.ndarray

    def value(self, outputs: np.ndarray) -> np.ndarray:
        exponent = outputs[:, 0] @ self.terms.T
        both = np.abs(self.nominal) + np.abs(self.varied)
        each = both * _log_cosh(exponent / 2) + (self.nominal - self.varied) * exponent / 2
        return each.mean(axis=1, dtype=float)

    def slope(self, outputs: np.ndarray) -> np.ndarray:
        slopes = np.tanh(outputs[:, 0] @ (self.terms.T / 2))
        slopes *= np.abs(self.nominal) + np.abs(self.varied)
        slopes += self.nominal - self.varied
        return (slopes @ (self.terms / (2 * len(self.terms))))[:, None]


@dataclass(frozen=True)
class Moved:
    """The paper's cross entropy, for an event and its moved copies.

    Outputs are coefficients, (rows, 1 + copies, terms). `terms` is (rows, copies, terms), and
    the weights are (rows, copies).
    """

    terms: np.ndarray
    nominal: np.ndarray
    varied: np.ndarray

    def value(self, outputs: np.ndarray) -> np.ndarray:
        before, after = self._halves(outputs)
        each = np.abs(self.nominal) * _log_cosh(before) + self.nominal * before
        each += np.abs(self.varied) * _log_cosh(after) - self.varied * after
        return each.mean(axis=1, dtype=float)

    def slope(self, outputs: np.ndarray) -> np.ndarray:
        (before, after), share = self._halves(outputs), 0.5 / self.terms.shape[1]
        slopes = np.empty_like(outputs)
        at_nominal = (np.abs(self.nominal) * np.tanh(before) + self.nominal) * share
        slopes[:, 0] = np.einsum("rc,rct->rt", at_nominal, self.terms)
        at_copies = (np.abs(self.varied) * np.tanh(after) - self.varied) * share
        np.multiply(at_copies[..., None], self.terms, out=slopes[:, 1:])
        return slopes

    def _halves(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (
            np.einsum("rt,rct->rc", outputs[:, 0], self.terms) / 2,
            np.einsum("rct,rct->rc", outputs[:, 1:], self.terms) / 2,
        )


def _log_cosh(x: np.ndarray) -> np.ndarray:
    # In this form a small x is not lost to single precision, and a large one stays finite.
    size = np.abs(x)
    inner = np.minimum(size, 20)
    return np.log1p(2 * np.sinh(inner / 2) ** 2) + (size - inner)
