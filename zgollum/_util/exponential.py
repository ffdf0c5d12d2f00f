"""The exponential and the logarithm, in forms that compile to vector instructions."""

from typing import Any

import numpy as np

from zgollum._util.compiling import per_event

_LN2 = 0.6931471805599453
_EXP_SERIES = tuple(1 / np.cumprod([1.0, *range(1, 14)])[::-1])
_SINGLE_SERIES, _FAR = tuple(map(np.float32, _EXP_SERIES[-7:])), np.float32(80)
_LOG_SERIES = tuple(2 / np.arange(21.0, 0, -2))


@per_event
def series(coefficients: tuple[Any, ...], x: Any) -> Any:
    """Return a power series by Horner's rule. The highest power comes first."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@per_event
def exp(x: float) -> float:
    # libm's exp and log would stop the loops around them from vectorising.
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x * (1 / _LN2) + 0.5)
    scale = np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
    return series(_EXP_SERIES, x - power * _LN2) * scale


@per_event
def single_exp(x: np.float32) -> np.float32:
    """The same in single precision, for the networks' sigmoid."""
    x = x if x < _FAR else _FAR
    x = x if x > -_FAR else -_FAR
    power = np.floor(x * np.float32(1 / _LN2) + np.float32(0.5))
    scale = np.int32((np.int32(power) + 127) << 23).view(np.float32)
    return series(_SINGLE_SERIES, x - power * np.float32(_LN2)) * scale


@per_event
def log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    # The offset is the bit pattern of sqrt(1/2), which centres the mantissa on 1.
    power = (bits - 0x3FE6A09E667F3BCD) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return np.int32(power) * _LN2 + ratio * series(_LOG_SERIES, ratio * ratio)


@per_event
def exponentiated(exponents: np.ndarray) -> np.ndarray:
    """Replace each number of a table by its exponential."""
    for row in range(exponents.shape[0]):
        for i in range(exponents.shape[1]):
            exponents[row, i] = exp(exponents[row, i])
    return exponents
