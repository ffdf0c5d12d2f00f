"""The terms whose coefficients are learned, and the points at which they take values.

A term is a product of *variables*. A variable is a nuisance `a`; or its even part `|a|`; or, while
an envelope is learned, `a=3`, which is 1 for its third member and otherwise 0.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

Term = tuple[str, ...]
"""A product of variables: ("a", "a", "b") is a * a * b."""
Slot = tuple[str, Term]
"""Where one learned coefficient belongs: a process and a term."""
Point = tuple[tuple[str, float], ...]
"""The nuisances that are not zero, with their values. The nominal point is ()."""


def even_part(name: str) -> str:
    return f"|{name}|"


def member_of(name: str, number: float) -> str:
    return f"{name}={number:g}"


def nuisance_of(variable: str) -> str:
    return variable.strip("|").partition("=")[0]


def nuisances_of(term: Term) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(nuisance_of, term)))


def linear_and_higher(terms: Sequence[Term]) -> list[list[Term]]:
    """Split terms into those of the first order and the others, leaving out an empty part."""
    parts = ([term for term in terms if (len(term) == 1) == linear] for linear in (True, False))
    return [part for part in parts if part]


def smooth_abs(x: Any, xp: Any = np) -> Any:
    """Return |x| beyond 1, and inside HistFactory's polynomial, which joins it smoothly."""
    return xp.where(xp.abs(x) < 1, x**2 * (15 - 10 * x**2 + 3 * x**4) / 8, xp.abs(x))


def monomials(terms: Sequence[Term], points: Sequence[Point]) -> np.ndarray:
    """Return each term's value at each point, with shape (points, terms)."""
    rows = [[math.prod(_value(v, at) for v in term) for term in terms] for at in map(dict, points)]
    return np.array(rows, dtype=float).reshape(len(points), len(terms))


def _value(variable: str, at: Mapping[str, float]) -> float:
    if variable in at:
        return at[variable]
    if not (value := at.get(name := nuisance_of(variable), 0.0)):
        return 0.0
    return float(smooth_abs(value) if variable[0] == "|" else variable == member_of(name, value))


def describe_point(point: Point) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in point) or "the nominal point"


def nearest_on_each_side(distances: Collection[float]) -> list[float]:
    """Return the smallest negative and the smallest positive one, as far as there are any."""
    sides = ([at for at in distances if at * sign > 0] for sign in (-1, 1))
    return [min(side, key=abs) for side in sides if side]
