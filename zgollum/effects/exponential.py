"""The paper's effect: S is the exponential of a polynomial in one parameter, or in a group."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from pydantic import Field

from zgollum._util.names import suggest
from zgollum.effects.base import Given
from zgollum.effects.learned import Learned
from zgollum.effects.terms import (
    MAX_BASE_POINTS,
    Point,
    ShapeGroup,
    Term,
    Variable,
    determined,
    parameters_of,
)
from zgollum.errors import AnalysisError
from zgollum.language.fields import Names, Order, Section

MAX_GROUP_TERMS = 500
MAX_BASE_VALUE = 1_000
_DEFAULT_AXIS = (-3.0, -2.0, -1.0, 1.0, 2.0, 3.0)


class ExponentialKeys(Section):
    even: bool = Field(default=False, description="The effect is the same at -x as at x.")
    order: Order | None = Field(
        default=None, description="The order of the polynomial in the exponent."
    )


class Group(Section):
    """Shape nuisances whose joint effect is one polynomial."""

    parameters: Names = Field(description="Its shape nuisances.")
    order: Order = Field(default=2, description="The order of the joint polynomial.")
    mixed: bool = Field(default=True, description="Include terms such as tes * jes.")
    base_points: list[dict[str, float]] | None = Field(
        default=None, description="Where the simulation is varied, as [{tes: 1, jes: -1}]."
    )


def refuse_exponential_keys(keys: Any, key: str) -> None:
    """Refuse them beside a key that declares another form."""
    for own in ("even", "order", "base_points") if keys.says(key) else ():
        if getattr(keys, own) and (own != "base_points" or not keys.shift):
            raise ValueError(f"{own} is for a polynomial, which {key} replaces")


@dataclass(frozen=True)
class Exponential(Learned):
    # The distances at which it alone is varied.
    axis: tuple[float, ...]
    order: int | None = None
    even: bool = False

    Keys: ClassVar[type[Section]] = ExponentialKeys
    measuring_keys: ClassVar[tuple[str, ...]] = ("order",)

    @classmethod
    def of(cls, given: Given) -> Self | None:
        name, keys, scale, variation = given
        if not keys.changes_events:
            return None
        low, high = keys.limits
        if keys.even:
            # The mirrored point reuses the random numbers with the other sign, which cancels noise.
            low, high = min(low, -high), max(high, -low)
        within = (v * min(1.0, (high if v > 0 else -low) / 3) for v in _DEFAULT_AXIS)
        axis = tuple(variation.axis([distance for distance in within if distance]))
        return cls(name, variation, scale, keys.constrained, axis, keys.order, keys.even)

    def group(self) -> ShapeGroup:
        order = 2 if self.even else max(min(2, len(self.axis)), 1)
        order = self.order or self.variation.order or order
        alone = Group.model_construct(set(), parameters=[self.name], order=order)
        return joint_group(self.name, alone, {self.name: self})

    @property
    def ungroupable(self) -> str | None:
        return "has an order of its own; set it on the group" if self.order else None

    @property
    def square(self) -> Term:
        """Its term of the second order, unless a group sets its order or its base points."""
        return (Variable(self.name),) * 2

    @property
    def conventions(self) -> list[object]:
        return [None, "exponential", self.variation.keeps]


def joint_group(name: str, group: Group, members: Mapping[str, Exponential]) -> ShapeGroup:
    """Return the group of those `members` that act on one process."""
    terms = joint_terms(group, members)
    reweights = all(member.variation.weights for member in members.values())
    return determined(ShapeGroup(name, terms, _points(group, members, terms), reweights))


def joint_terms(group: Group, members: Mapping[str, Exponential]) -> tuple[Term, ...]:
    variables, degrees = list(map(Variable, members)), range(1, group.order + 1)
    mixed = math.comb(len(members) + group.order, group.order) - 1
    if (mixed if group.mixed else len(members) * group.order) > MAX_GROUP_TERMS:
        raise AnalysisError(
            f"more than {MAX_GROUP_TERMS} polynomial terms; split the group or lower its order"
        )
    if group.mixed:
        terms = [t for d in degrees for t in itertools.combinations_with_replacement(variables, d)]
    else:
        terms = [(variable,) * degree for degree in degrees for variable in variables]
    terms = [t for t in terms if not any(members[v.parameter].even and t.count(v) % 2 for v in t)]
    for variable in variables:
        if not any(variable in term for term in terms):
            raise AnalysisError(f"{variable} is even, so it needs an order of at least 2")
    if "order" in group.model_fields_set or group.base_points is not None:
        return tuple(terms)
    squares: dict[Term, Term] = {(v, v): members[v.parameter].square for v in variables}
    return tuple(squares.get(term, term) for term in terms)


def _points(
    group: Group, members: Mapping[str, Exponential], terms: tuple[Term, ...]
) -> tuple[Point, ...]:
    given = group.base_points
    if given is None:
        given = [{name: value} for name, member in members.items() for value in member.axis]
        for support in dict.fromkeys(map(parameters_of, terms)):
            if len(support) > 1 and len(given) <= MAX_BASE_POINTS:
                axes = [_joint_axis(members[name].axis, group.order) for name in support]
                grid = itertools.islice(itertools.product(*axes), MAX_BASE_POINTS)
                given += [dict(zip(support, values, strict=True)) for values in grid]
    if len(given) > MAX_BASE_POINTS:
        raise AnalysisError(f"more than {MAX_BASE_POINTS} base points; split the group")
    for values in given:
        _check_point(values, group, members)
    points = (tuple((n, values[n]) for n in members if values.get(n)) for values in given)
    return tuple(point for point in dict.fromkeys(points) if point)


def _joint_axis(axis: tuple[float, ...], order: int) -> list[float]:
    """Return the values of one nuisance in mixed points: as few as the order needs."""
    sides = ([v for v in axis if v < 0], [v for v in axis if v > 0])
    nearest = (sorted(side, key=lambda v: (abs(abs(v) - 2), abs(v))) for side in sides)
    return [value for side in nearest for value in side[: order - 1]]


def _check_point(
    values: Mapping[str, float], group: Group, members: Mapping[str, Exponential]
) -> None:
    discrete = []
    for name, value in values.items():
        if name not in group.parameters:
            raise AnalysisError(f"base_points names {name!r}. {suggest(name, group.parameters)}")
        if abs(value) > MAX_BASE_VALUE:
            raise AnalysisError(f"a base point is in standard deviations, so {value:g} is too far")
        if name in members and members[name].known and value:
            discrete.append(name)
            if value not in members[name].known:
                raise AnalysisError(f"{name} has no weights or files at the base point {value:g}")
    if len(discrete) > 1:
        raise AnalysisError(
            f"{' and '.join(discrete)} come from weights or files, so no sample varies both; "
            "set mixed: false"
        )
