"""Corrections of the networks' outputs. Each works in place on (fractions, coefficients)."""

from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from zgollum._util.stored import Float32, Float64, Integers, Stored, require
from zgollum.surrogate.network import softmax
from zgollum.surrogate.sparse import MostlyZeros

# Squares grow by this share, which keeps a sum of them positive in single precision.
_MARGIN = 1e-5


class Pooling(Stored):
    """Where the simulated background runs out, the signals' share is one number.

    Beyond its last few events, the simulation cannot tell how pure the signal becomes.
    """

    kind: Literal["pooling"] = "pooling"
    signals: list[int]
    # From this share of the other processes downwards, it becomes `rest`.
    edge: float
    rest: float = Field(gt=0, lt=1)

    def apply(self, fractions: np.ndarray, coefficients: np.ndarray, owner: np.ndarray) -> None:
        own = np.zeros(len(fractions), bool)
        own[self.signals] = True
        # The edge is the share of a simulated event, which rounding must not move across it.
        pooled = np.flatnonzero(fractions[~own].sum(axis=0) <= np.float32(self.edge * (1 + 5e-6)))
        for rows, share in ((own, 1 - self.rest), (~own, self.rest)):
            block = fractions[np.ix_(rows, pooled)] + 1e-30
            # In this order a lone process gets exactly its share, whatever the rounding before.
            fractions[np.ix_(rows, pooled)] = block / block.sum(axis=0) * share


class Isotonic(Stored):
    """The paper's recipe: a monotonic table for each process, with the signals kept as they are."""

    kind: Literal["isotonic"] = "isotonic"
    raw: list[Float64]
    calibrated: list[Float64]
    signals: list[int]

    def apply(self, fractions: np.ndarray, coefficients: np.ndarray, owner: np.ndarray) -> None:
        from zgollum.surrogate.tables import interpolate  # Not before, since it loads numba.

        mapped = np.empty(fractions.shape)
        for g, raw, calibrated, own in zip(
            fractions, self.raw, self.calibrated, mapped, strict=True
        ):
            require(raw.size and raw.shape == calibrated.shape == (raw.size,), "bad isotonic table")
            interpolate(g.astype(float), raw, calibrated, own)
        others = [p for p in range(len(mapped)) if p not in self.signals]
        # Where every background's table gives zero, the networks' proportions remain.
        shares = np.where(mapped[others].any(axis=0), mapped[others], fractions[others])
        left = np.maximum(1 - mapped[self.signals].sum(axis=0), 0)
        mapped[others] = shares * (left / np.maximum(shares.sum(axis=0, dtype=float), 1e-300))
        total = mapped.sum(axis=0)
        np.divide(mapped, total, out=fractions, where=total > 0, casting="same_kind")


class Basis(Stored):
    """Bounded functions of the outputs, which span the likelihood's scores.

    In order: a constant; g (1 + c) / (g + c) for some fractions g and offsets c; squashed
    scores of the shape nuisances; and a fraction times how its own shape differs from a score.
    """

    process: Integers
    offset: Float32
    # (scores, slots): which coefficients, weighted with their fractions, make up each score.
    projection: Float32
    centre: Float32
    width: Float32
    contrast_slot: Integers
    contrast_score: Integers
    contrast_width: Float32

    def __len__(self) -> int:
        return 1 + len(self.process) + len(self.centre) + len(self.contrast_slot)

    @cached_property
    def _projection(self) -> MostlyZeros:
        return MostlyZeros(self.projection)

    def __call__(
        self, fractions: np.ndarray, coefficients: np.ndarray, owner: np.ndarray
    ) -> np.ndarray:
        chosen, offset = fractions[self.process], self.offset[:, None]
        parts = fractions[owner]
        parts *= coefficients
        scores = self._projection @ parts
        contrast = coefficients[self.contrast_slot] - scores[self.contrast_score]
        share = fractions[owner[self.contrast_slot]]
        return np.concatenate(
            [
                np.ones((1, fractions.shape[1]), np.float32),
                chosen * (1 + offset) / (chosen + offset),
                np.tanh((scores - self.centre[:, None]) / self.width[:, None]),
                np.tanh(contrast / self.contrast_width[:, None]) * (1.5 * share / (share + 0.5)),
            ]
        )


class Matching(Stored):
    """A correction that makes the scores' means the same in the model and in the simulation."""

    kind: Literal["matching"] = "matching"
    basis: Basis
    fractions: Float32
    coefficients: Float32

    @cached_property
    def _corrections(self) -> MostlyZeros:
        return MostlyZeros(self.coefficients)

    def apply(self, fractions: np.ndarray, coefficients: np.ndarray, owner: np.ndarray) -> None:
        basis = self.basis(fractions, coefficients, owner)
        with np.errstate(divide="ignore"):
            fractions[:] = softmax(np.log(fractions) + self.fractions @ basis)
        coefficients += self._corrections @ basis


class Affine(Stored):
    """Some coefficients become a matrix times them, plus constants."""

    kind: Literal["affine"] = "affine"
    rows: Integers
    matrix: Float32 | None = None
    constants: Float32

    def apply(self, fractions: np.ndarray, coefficients: np.ndarray, owner: np.ndarray) -> None:
        own = coefficients[self.rows]
        own = own if self.matrix is None else self.matrix @ own
        coefficients[self.rows] = own + self.constants[:, None]


class Positive(Stored):
    """Makes summed terms up to the second order a sum of squares.

    1 + 2 a.c + c.B.c is (1 + a.c)^2 + c.C.c with C = B - a a^T, so C may have no negative
    eigenvalue. Those are set to zero in the frame `into`, from which `back` returns.
    """

    kind: Literal["positive"] = "positive"
    # The rows of 2 a, and of B with its off-diagonal elements doubled.
    linear: Integers
    quadratic: Integers
    into: Float64
    back: Float64

    def parts(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a a^T and C, as (events, n, n)."""
        a = coefficients[self.linear].T.astype(float) / 2
        halves = (1 + np.eye(len(self.linear))) / 2
        square = a[:, :, None] * a[:, None, :]
        return square, np.moveaxis(coefficients[self.quadratic], -1, 0) * halves - square

    def clipped(self, rest: np.ndarray) -> np.ndarray:
        values, axes = np.linalg.eigh(self.into @ rest @ self.into.T)
        roots = self.back @ (axes * np.sqrt(np.maximum(values, 0))[:, None, :])
        return roots @ roots.transpose(0, 2, 1)

    def apply(self, fractions: np.ndarray, coefficients: np.ndarray, owner: np.ndarray) -> None:
        (square, rest), diagonal = self.parts(coefficients), np.eye(len(self.linear))
        whole = (square + self.clipped(rest)) * (2 - diagonal + _MARGIN * diagonal)
        coefficients[self.quadratic] = np.moveaxis(whole, 0, -1)


Calibration = Annotated[
    Pooling | Isotonic | Matching | Affine | Positive, Field(discriminator="kind")
]
