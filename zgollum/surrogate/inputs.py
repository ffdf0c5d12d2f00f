"""From features to the inputs of networks. Events run along the last axis."""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from zgollum._util.stored import Float32, Stored, require

# Inputs end here, in standard deviations, so that no outlier drives a network off its range.
_LIMIT = 8


class _Flagging(Stored):
    """Each feature is brought to a size of one, and a sentinel becomes a flag."""

    # For a feature, the value that stands for "undefined", and the row of its flag.
    sentinels: list[tuple[int, float, int]] = []

    def standardised(self, features: np.ndarray) -> np.ndarray:
        flags = 1 + max((row for _, _, row in self.sentinels), default=-1)
        inputs = np.zeros((len(features) + flags, features.shape[1]), np.float32)
        scaled = inputs[: len(features)]
        self._scale(features, scaled)
        np.clip(scaled, -_LIMIT, _LIMIT, out=scaled)
        for feature, value, row in self.sentinels:
            undefined = features[feature] == np.float32(value)
            scaled[feature] *= ~undefined
            np.maximum(inputs[len(features) + row], undefined, out=inputs[len(features) + row])
        return inputs

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return self.standardised(features)

    def _scale(self, features: np.ndarray, out: np.ndarray) -> None:
        raise NotImplementedError

    def _check_flags(self, features: int) -> None:
        # The highest row decides how much memory an evaluation takes.
        rows = range(features + len(self.sentinels))
        require(all(row in rows for _, _, row in self.sentinels), "bad sentinels")


class NormalInputs(_Flagging):
    """Each feature is made nearly Gaussian by a broken line, and then all are decorrelated."""

    # (features, corners): where each line bends, and its values there. It ends at the outermost.
    knots: Float32
    levels: Float32
    whitening: Float32

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.knots.ndim == 2 and self.knots.shape == self.levels.shape, "bad knots")
        self._check_flags(len(self.knots))
        return self

    @cached_property
    def _slopes(self) -> np.ndarray:
        widths = np.diff(self.knots.astype(float))
        slopes = np.divide(np.diff(self.levels), widths, out=0 * widths, where=widths > 1e-36)
        return slopes.astype(np.float32)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return self.whitening @ self.standardised(features)

    def _scale(self, features: np.ndarray, out: np.ndarray) -> None:
        from zgollum.surrogate.dense import broken_lines

        require(len(features) == len(self.knots), "the features do not match the inputs")
        out[:] = self.levels[:, :1]
        with np.errstate(over="ignore"):
            broken_lines(
                self.knots, self._slopes, np.require(features, np.float32, ["C", "W"]), out
            )


class AsinhInputs(_Flagging):
    """Tails are compressed with asinh. The networks of release 0.1 take these."""

    centre: Float32
    width: Float32
    mean: Float32
    deviation: Float32

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_flags(self.centre.size)
        return self

    @classmethod
    def of(cls, features: np.ndarray, sentinels: list[tuple[int, float, int]]) -> Self:
        undefined = {feature: np.float32(value) for feature, value, _ in sentinels}
        defined = (row[row != undefined.get(i, np.nan)] for i, row in enumerate(features))
        centre, width, mean, deviation = np.transpose([_compression(row) for row in defined])
        return cls(centre=centre, width=width, mean=mean, deviation=deviation, sentinels=sentinels)

    def _scale(self, features: np.ndarray, out: np.ndarray) -> None:
        with np.errstate(over="ignore"):
            x = (features - self.centre[:, None]) / self.width[:, None]
            # NumPy's own arcsinh has no vector form on most processors.
            np.copysign(np.log(np.abs(x) + np.sqrt(x * x + 1)), x, out=out)
        out -= self.mean[:, None]
        out /= self.deviation[:, None]


def _compression(values: np.ndarray) -> tuple[float, float, float, float]:
    """Return constants for asinh, which is linear near its centre and a logarithm far out."""
    values = values.astype(float) if values.size else np.zeros(1)
    low, quarter, median, upper = np.quantile(values, [0.1, 0.25, 0.5, 0.75])
    spread = (upper - quarter) or values.std() or 1.0
    if values.min() >= 0 and median < 20 * spread:
        centre, width = 0.0, max(low, 0.2 * spread)
    else:
        centre, width = median, 1.5 * spread
    compressed = np.arcsinh((values - centre) / width)
    deviation = compressed.std()
    return centre, width, compressed.mean(), deviation if deviation > 1e-6 else 1.0


Inputs = NormalInputs | AsinhInputs
