"""A process whose weight is a polynomial in some coefficients, as in an effective field theory."""

import itertools
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from zgollum.analysis.groups import MAX_BASE_POINTS, MAX_TERMS, ShapeGroup, require_determined
from zgollum.analysis.spec import Parameter, Polynomial
from zgollum.effects.terms import Point, Term, describe_point, monomials
from zgollum.errors import AnalysisError
from zgollum.language.expression import Node, constant


def polynomial_group(declared: Polynomial, parameters: Mapping[str, Parameter]) -> ShapeGroup:
    """Return its terms, the lowest orders first, and base points that determine them."""
    names = [name for name in parameters if name in declared.coefficients]
    if declared.terms:
        terms = sorted(_stored_terms(declared, names), key=len)
        if "order" in declared.model_fields_set and len(terms[-1]) > declared.order:
            raise AnalysisError(f"the term {'*'.join(terms[-1])} is above its order")
        # The exponents of the terms and of their factors, as points, determine every one.
        factors = (
            c for t in terms for k in range(len(t)) for c in itertools.combinations(t, k + 1)
        )
        points = [
            tuple((name, float(own.count(name))) for name in dict.fromkeys(own))
            for own in dict.fromkeys(factors)
        ]
    else:
        degrees = range(1, declared.order + 1)
        every = (t for d in degrees for t in itertools.combinations_with_replacement(names, d))
        terms, points = list(itertools.islice(every, MAX_TERMS + 1)), _points(declared, parameters)
    if len(terms) > MAX_TERMS or len(points) > MAX_BASE_POINTS:
        raise AnalysisError(f"more than {MAX_TERMS} terms or base points; lower its order")
    require_determined(terms, points)
    return ShapeGroup("the polynomial", tuple(terms), tuple(points), True, polynomial=True)


def _stored_terms(declared: Polynomial, names: list[str]) -> list[Term]:
    terms = [tuple(sorted(map(str.strip, t.split("*")), key=names.index)) for t in declared.terms]
    for term in (term for term in terms if terms.count(term) > 1):
        raise AnalysisError(f"the term {'*'.join(term)} is listed twice")
    return terms


def _points(declared: Polynomial, parameters: Mapping[str, Parameter]) -> list[Point]:
    points: list[Point] = []
    for given in declared.points:
        at = ((n, given.at[n] - p.nominal) for n, p in parameters.items() if n in given.at)
        point = tuple(pair for pair in at if pair[1])
        if not point or point in points:
            cause = "is listed twice" if point else "is the nominal point, which weight stands for"
            raise AnalysisError(f"{describe_point(tuple(given.at.items()))} {cause}; remove it")
        points.append(point)
    return points


class PolynomialWeights:
    """The weight of one sample's events at any values of the coefficients."""

    def __init__(
        self,
        declared: Polynomial,
        group: ShapeGroup,
        nominal: Node,
        resolve: Callable[[str], Node],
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
