"""The factor S by which parameters change an event: its terms, and the points that determine them.

A *term* is a product of *variables*, each a function of one parameter. Every event, or bin, has a
learned coefficient for each term of its process. `factor` makes S of them.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from zgollum.effects.curves import Curve, Damped, EvenPart, smooth_abs
from zgollum.errors import AnalysisError

MAX_TERMS = MAX_BASE_POINTS = 5_000


class Variable(NamedTuple):
    """A parameter's distance from its nominal value, or the even part of that distance.

    A `member` exists only while a set of alternatives is learned. It is 1 at the point of its
    `number`, and otherwise 0.
    """

    parameter: str
    part: Literal["distance", "even", "member"] = "distance"
    # Whether its terms add to S itself, and not to the logarithm of S.
    summed: bool = False
    number: int = 0

    def at(self, distance: float) -> float:
        if self.part == "distance" or not distance:
            return distance
        return float(smooth_abs(distance) if self.part == "even" else distance == self.number)

    def curve(self, low: float = -math.inf, high: float = math.inf) -> Curve:
        """Return it as a fit computes it, damped beyond a range of the distance."""
        return (EvenPart if self.part == "even" else Damped)(low, high)

    def __str__(self) -> str:
        forms = {"distance": "{}", "even": "|{}|", "member": "{}={}"}
        return forms[self.part].format(self.parameter, self.number)


Term = tuple[Variable, ...]
Slot = tuple[str, Term]
"""Where one learned coefficient belongs: a process and a term."""
Point = tuple[tuple[str, float], ...]
"""The parameters that are not nominal, with their distances. The nominal point is ()."""


def factor(
    design: np.ndarray, summed: np.ndarray, coefficients: Any, exp: Callable[..., Any] = np.exp
) -> np.ndarray:
    """Return S as (points, events), for a `design` (points, terms) and (terms, events).

    The kernel and the TensorFlow graph compute the same, with derivatives.
    """
    found = exp((design * ~summed) @ coefficients)
    return found * (1 + (design * summed) @ coefficients) if summed.any() else found


def are_summed(terms: Sequence[Term]) -> np.ndarray:
    return np.array([term[0].summed for term in terms], bool)


def products(terms: Sequence[Term], rows: Sequence[Mapping[Variable, float]]) -> np.ndarray:
    """Return each term's value as (rows, terms), given the variables that are not zero."""
    values = [[math.prod(row.get(v, 0.0) for v in term) for term in terms] for row in rows]
    return np.array(values, dtype=float).reshape(len(rows), len(terms))


def monomials(terms: Sequence[Term], points: Sequence[Point]) -> np.ndarray:
    """Return each term's value at each point: the *design*, of shape (points, terms)."""
    known: dict[str, set[Variable]] = {}
    for variable in (variable for term in terms for variable in term):
        known.setdefault(variable.parameter, set()).add(variable)
    rows = [{v: v.at(x) for name, x in point for v in known.get(name, ())} for point in points]
    return products(terms, rows)


@dataclass(frozen=True)
class ShapeGroup:
    """Terms of one process that are learned together, and their *base points* in the simulation."""

    name: str
    terms: tuple[Term, ...]
    points: tuple[Point, ...]
    # Whether its events are the nominal ones at every point, so that they share their noise.
    reweights: bool = False

    @cached_property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(v.parameter for term in self.terms for v in term))

    @property
    def summed(self) -> bool:
        return self.terms[0][0].summed

    @property
    def design(self) -> np.ndarray:
        return monomials(self.terms, self.points)

    @property
    def solution(self) -> np.ndarray:
        """The matrix from changes at the points to the terms' coefficients, by least squares."""
        design, size = _balanced(self.design)
        return np.linalg.pinv(design) / size[:, None]

    def factors(self, coefficients: Any) -> np.ndarray:
        """Return S at each base point."""
        return factor(self.design, are_summed(self.terms), coefficients)


# Most processes have the same groups.
@lru_cache(maxsize=16)
def determined(group: ShapeGroup) -> ShapeGroup:
    """Return a group, or refuse it if its base points leave a term open."""
    (design, _), terms = _balanced(group.design), group.terms
    rank = np.linalg.matrix_rank(design) if group.points else 0
    if rank < len(terms):
        free = np.abs(np.linalg.svd(design)[2][rank:]).max(0) if rank else np.ones(len(terms))
        lost = (describe_term(t) for t, size in zip(terms, free, strict=True) if size > 1e-9)
        raise AnalysisError(
            f"its {len(group.points)} base point(s) cannot determine the terms {', '.join(lost)}; "
            "add base points or lower the order"
        )
    return group


def _balanced(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return it with columns of one size, since coefficients may differ by many powers of ten."""
    size = np.abs(design).max(axis=0, initial=0)
    size[size == 0] = 1
    return design / size, size


def parameters_of(term: Term) -> tuple[str, ...]:
    return tuple(dict.fromkeys(variable.parameter for variable in term))


def linear_and_higher(terms: Sequence[Term]) -> list[list[Term]]:
    """Split terms into those of the first order and the others, leaving out an empty part."""
    parts = ([term for term in terms if (len(term) == 1) == linear] for linear in (True, False))
    return [part for part in parts if part]


def describe_term(term: Term) -> str:
    return "*".join(map(str, term))


def describe_point(point: Point) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in point) or "the nominal point"


def nearest_on_each_side(distances: Collection[float]) -> list[float]:
    """Return the smallest negative and the smallest positive one, as far as there are any."""
    sides = ([at for at in distances if at * sign > 0] for sign in (-1, 1))
    return [min(side, key=abs) for side in sides if side]
