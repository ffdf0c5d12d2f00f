"""A process whose weight is a polynomial in some coefficients, as in an effective field theory.

Its terms are summed: they make up the cross section itself, and not its logarithm.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from zgollum.effects.base import Effect, Scale, Variation
from zgollum.effects.learned import Learned
from zgollum.effects.terms import (
    MAX_BASE_POINTS,
    MAX_TERMS,
    Point,
    ShapeGroup,
    Term,
    Variable,
    describe_point,
    describe_term,
    determined,
    monomials,
)
from zgollum.errors import AnalysisError
from zgollum.language.expression import Node, constant
from zgollum.language.fields import Expression, Name, Order, Section


class BasePoint(Section):
    at: Annotated[dict[Name, float], Field(min_length=1)] = Field(
        description="The values of the coefficients that are not nominal."
    )
    weight: Expression = Field(description="It replaces the process's weight there.")


class Polynomial(Section):
    """A cross section that is a polynomial in some parameters, in each event."""

    order: Order = Field(default=2, description="The highest power of the coefficients.")
    points: list[BasePoint] = Field(
        default=[], description="Weights at values of the coefficients."
    )
    terms: dict[str, Expression] = Field(
        default={}, description="For a product such as a*b, what it adds to the weight."
    )

    @property
    def coefficients(self) -> list[str]:
        names = [name for point in self.points for name in point.at]
        names += [name.strip() for term in self.terms for name in term.split("*")]
        return list(dict.fromkeys(names))

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if bool(self.points) == bool(self.terms):
            raise ValueError("give either points, with a weight at each, or terms")
        return self


class PolynomialKeys(Section):
    polynomial: Polynomial | None = Field(
        default=None, description="Its weight as a polynomial in parameters, as in an EFT."
    )


@dataclass(frozen=True)
class PolynomialWeight(Learned):
    declared: Polynomial
    whole: ShapeGroup

    ProcessKeys = PolynomialKeys
    exact = True
    smoothed = False

    @classmethod
    def named_by(cls, process: Any) -> dict[str, list[str]]:
        return {"polynomial": process.polynomial.coefficients} if process.polynomial else {}

    @classmethod
    def defaults(cls, keys: Any, processes: list[str]) -> dict[str, Any]:
        others = set(keys.processes or ()) - set(processes)
        if keys.constrained or keys.changes_events or keys.regions or others:
            raise AnalysisError(
                "a polynomial's coefficient is a poi or free parameter with no "
                "variation, regions or other processes; to scale one, name it in its rate"
            )
        nominal = keys.nominal if "nominal" in keys.model_fields_set else 0.0
        return {"nominal": nominal, "bounds": keys.bounds or (None, None)}

    @classmethod
    def of_process(cls, name: str, process: Any, parameters: Mapping[str, Any]) -> Self | None:
        if not (declared := process.polynomial):
            return None
        named = set(declared.coefficients)
        group = _group(declared, {n: own.nominal for n, own in parameters.items() if n in named})
        return cls(group.name, Variation("polynomial"), Scale(), False, declared, group)

    @property
    def parameters(self) -> list[str]:
        return self.whole.parameters

    def check_beside(self, other: Effect) -> None:
        if isinstance(other, Learned) and other.is_template:
            raise AnalysisError(
                f"the change of {other.name} would add to the polynomial's, and not multiply it; "
                f"remove interpolation: histfactory from {other.name}"
            )

    def group(self) -> ShapeGroup:
        return self.whole

    def weights(self, nominal: Node, resolve: Callable[[str], Node]) -> "_Weights":
        return _Weights(self.declared, self.whole, nominal, resolve)

    def doubts(self, group: ShapeGroup, factors: Mapping[Point, float], what: str) -> Iterator[str]:
        own = np.array([factors[point] for point in group.points])
        middle, change = np.median(own), own - 1
        if len(own) > 1 and not 0.5 < middle < 2 and np.ptp(own) < 0.5 * abs(change).min():
            yield (
                f"every base point of the polynomial multiplies the yield of {what} by about "
                f"{middle:.3g}; its weights replace the nominal one, so write a ratio as "
                "nominal_weight * ratio"
            )
        missed = np.abs(group.factors(group.solution @ change) - own).max()
        if missed > 1e-3 * np.abs(change).max() + 1e-6:
            yield (
                f"the polynomial misses the yield of {what} at a base point by {missed:.2%}; "
                "check the values under at, or raise its order"
            )

    @property
    def conventions(self) -> list[object]:
        return [None, "exponential", "both"]


def _group(declared: Polynomial, nominal: Mapping[str, float]) -> ShapeGroup:
    """Return its terms, the lowest orders first, and base points that determine them."""
    if declared.terms:
        terms = sorted(_stored_terms(declared, list(nominal)), key=len)
        if "order" in declared.model_fields_set and len(terms[-1]) > declared.order:
            raise AnalysisError(f"the term {describe_term(terms[-1])} is above its order")
        # The exponents of the terms and of their factors, as points, determine every one.
        factors = (
            c for t in terms for k in range(len(t)) for c in itertools.combinations(t, k + 1)
        )
        points = [
            tuple((v.parameter, float(own.count(v))) for v in dict.fromkeys(own))
            for own in dict.fromkeys(factors)
        ]
    else:
        variables = [Variable(name, summed=True) for name in nominal]
        degrees = range(1, declared.order + 1)
        every = (t for d in degrees for t in itertools.combinations_with_replacement(variables, d))
        terms, points = list(itertools.islice(every, MAX_TERMS + 1)), _points(declared, nominal)
    if len(terms) > MAX_TERMS or len(points) > MAX_BASE_POINTS:
        raise AnalysisError(f"more than {MAX_TERMS} terms or base points; lower its order")
    return determined(ShapeGroup("the polynomial", tuple(terms), tuple(points), reweights=True))


def _stored_terms(declared: Polynomial, names: list[str]) -> list[Term]:
    ordered = (sorted(map(str.strip, text.split("*")), key=names.index) for text in declared.terms)
    terms = [tuple(Variable(name, summed=True) for name in own) for own in ordered]
    for term in (term for term in terms if terms.count(term) > 1):
        raise AnalysisError(f"the term {describe_term(term)} is listed twice")
    return terms


def _points(declared: Polynomial, nominal: Mapping[str, float]) -> list[Point]:
    points: list[Point] = []
    for given in declared.points:
        at = ((name, given.at[name] - value) for name, value in nominal.items() if name in given.at)
        point = tuple(pair for pair in at if pair[1])
        if not point or point in points:
            cause = "is listed twice" if point else "is the nominal point, which weight stands for"
            raise AnalysisError(f"{describe_point(tuple(given.at.items()))} {cause}; remove it")
        points.append(point)
    return points


class _Weights:
    def __init__(
        self, declared: Polynomial, group: ShapeGroup, nominal: Node, resolve: Callable[[str], Node]
    ) -> None:
        self.group, self._nominal, self._known = group, nominal, dict[Point, Node]()
        if declared.points:
            weights = (resolve(point.weight) for point in declared.points)
            self._known = dict(zip(group.points, weights, strict=True))
            self._parts = [Node("-", weight, nominal) for weight in self._known.values()]
        else:
            terms = _stored_terms(declared, sorted(declared.coefficients))
            texts = dict(zip(terms, declared.terms.values(), strict=True))
            self._parts = [resolve(texts[tuple(sorted(term))]) for term in group.terms]
        self._from_points = bool(declared.points)

    @cached_property
    def _to_terms(self) -> np.ndarray:
        """The matrix that makes each term's weight of the parts."""
        return self.group.solution if self._from_points else np.eye(len(self._parts))

    def at(self, point: Point) -> Node | None:
        """Return None if the point moves none of its coefficients."""
        if not (own := tuple(pair for pair in point if pair[0] in self.group.parameters)):
            return None
        if own not in self._known:
            factors = (monomials(self.group.terms, [own]) @ self._to_terms)[0]
            used = np.flatnonzero(np.abs(factors) > 1e-12 * np.abs(factors).max())
            parts = [Node("*", constant(float(factors[i])), self._parts[i]) for i in used]
            # A toy study may ask for a new point in every toy.
            if own not in self.group.points:
                return _sum([self._nominal, *parts])
            self._known[own] = _sum([self._nominal, *parts])
        return self._known[own]


def _sum(nodes: list[Node]) -> Node:
    """Add in halves, since hundreds of terms in a row would nest too deeply."""
    half = len(nodes) // 2
    return Node("+", _sum(nodes[:half]), _sum(nodes[half:])) if half else nodes[0]
