"""The value of a rate's formula: as a number, with exact derivatives, or in TensorFlow."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from zgollum.language.expression import Node

Jet = tuple[Any, np.ndarray, np.ndarray]
"""A value, its gradient and its Hessian."""

# Below this, a root is continued as the parabola through 0 that joins it smoothly. Its slope at 0
# is then finite, and its value is off by less than a tenth of the root of this.
_SOFT = 1e-12

# Each function's first and second derivatives, from its argument and its value.
_SLOPES: dict[str, Callable[[Any, Any], tuple[Any, Any]]] = {
    "exp": lambda x, y: (y, y),
    "log": lambda x, y: (1 / x, -1 / x**2),
    "sin": lambda x, y: (np.cos(x), -y),
    "cos": lambda x, y: (-np.sin(x), -y),
    "tan": lambda x, y: (1 + y * y, 2 * y * (1 + y * y)),
    "tanh": lambda x, y: (1 - y * y, -2 * y * (1 - y * y)),
}


def _exponent(node: Node) -> float | None:
    """Return the constant exponent of a root or a power, or None."""
    if node.op == "**" and not node.args[1].leaves("name"):
        return value_of(node.args[1], {})
    return 0.5 if node.op == "sqrt" else None


def _is_root(exponent: float) -> bool:
    return 0 < exponent < 2 and exponent != 1


def value_of(node: Node, values: Mapping[str, float]) -> float:
    with np.errstate(all="ignore"):
        return float(evaluate(node, {n: np.float64(v) for n, v in values.items()}, np))


def evaluate(node: Node, values: Mapping[str, Any], xp: Any) -> Any:
    """Compute it with NumPy, or with TensorFlow's NumPy interface."""
    if node.op in ("name", "constant"):
        return values[str(node.value)] if node.op == "name" else np.float64(node.value)
    x, *rest = (evaluate(arg, values, xp) for arg in node.args)
    if (p := _exponent(node)) is not None and _is_root(p):
        u = xp.minimum(x, _SOFT) / _SOFT
        soft = _SOFT**p * u * (2 - p + (p - 1) * u) * xp.where(x < 0, np.nan, np.float64(1))
        return xp.where(x < _SOFT, soft, xp.maximum(x, _SOFT) ** p)
    if p is not None and p.is_integer() and 0 <= p <= 16:
        # As a product, whose derivatives are finite at 0 in TensorFlow too.
        return math.prod([x] * int(p), start=np.float64(1))
    names = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "**": "power"}
    return getattr(xp, names.get(node.op, node.op))(x, *rest)


def jet(node: Node, values: Mapping[str, Jet], size: int) -> Jet:
    """Compute it with its derivatives, given those of its parameters."""
    if node.op == "name":
        return values[str(node.value)]
    if node.op == "constant":
        return np.float64(node.value), np.zeros(size), np.zeros((size, size))
    a, *rest = (jet(arg, values, size) for arg in node.args)
    if (p := _exponent(node)) is not None:
        return _chain(a, *_of_power(a[0], p))
    if node.op == "negative":
        return -a[0], -a[1], -a[2]
    if not rest:
        return _function(node.op, a)
    (b,) = rest
    if node.op in "+-":
        sign = 1 if node.op == "+" else -1
        return a[0] + sign * b[0], a[1] + sign * b[1], a[2] + sign * b[2]
    if node.op == "**":
        return _function("exp", product(_function("log", a), b))
    return product(a, b if node.op == "*" else _chain(b, *_of_power(b[0], -1.0)))


def product(a: Jet, b: Jet) -> Jet:
    cross = np.outer(a[1], b[1])
    return a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + a[0] * b[2] + cross + cross.T


def _function(name: str, a: Jet) -> Jet:
    value = getattr(np, name)(a[0])
    return _chain(a, value, *_SLOPES[name](a[0], value))


def _chain(a: Jet, value: Any, first: Any, second: Any) -> Jet:
    return value, first * a[1], first * a[2] + second * np.outer(a[1], a[1])


def _of_power(x: Any, p: float) -> tuple[Any, Any, Any]:
    if _is_root(p) and 0 <= x < _SOFT:
        u, size = x / _SOFT, _SOFT**p
        slope = size / _SOFT * (2 - p + 2 * (p - 1) * u)
        return size * u * (2 - p + (p - 1) * u), slope, 2 * (p - 1) * size / _SOFT**2
    first, second = p and p * x ** (p - 1), p * (p - 1) and p * (p - 1) * x ** (p - 2)
    return x**p, first, second
