"""Groups of shape nuisances: their polynomial terms, and the points that determine them."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from zgollum._util.names import suggest
from zgollum.analysis.spec import Group, Parameter, Spec
from zgollum.errors import AnalysisError

MAX_TERMS = 5_000
MAX_GROUP_TERMS = 500
MAX_BASE_POINTS = 5_000
MAX_BASE_VALUE = 1_000
_DEFAULT_AXIS = (-3.0, -2.0, -1.0, 1.0, 2.0, 3.0)

Term = tuple[str, ...]
"""A product of nuisances: ("a", "a", "b") is a * a * b."""
Point = tuple[tuple[str, float], ...]
"""The nuisances that are not zero, with their values. The nominal point is ()."""


def monomials(terms: Sequence[Term], points: Sequence[Point]) -> np.ndarray:
    """Return each term's value at each point, with shape (points, terms)."""
    rows = [[math.prod(at.get(n, 0.0) for n in term) for term in terms] for at in map(dict, points)]
    return np.array(rows, dtype=float).reshape(len(points), len(terms))


def describe_point(point: Point) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in point) or "the nominal point"


@dataclass(frozen=True)
class ShapeGroup:
    """A group as one process sees it: only the nuisances that act on that process."""

    name: str
    terms: tuple[Term, ...]
    points: tuple[Point, ...]

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term))


def shape_groups(spec: Spec) -> dict[str, list[ShapeGroup]]:
    """Return the groups that act on each process. An ungrouped nuisance is its own group."""
    result: dict[str, list[ShapeGroup]] = {process: [] for process in spec.processes}
    declared, total = [], 0
    # All terms are counted first, so that too many are refused before any costly work.
    for key, group in _declared_groups(spec).items():
        members = {name: spec.parameters[name] for name in group.parameters}
        with _under(key):
            terms = _terms(group, members)
        if (total := total + len(terms)) > MAX_TERMS:
            raise AnalysisError(f"the groups have more than {MAX_TERMS} polynomial terms in all")
        declared.append((key, group, members, terms))
    for key, group, members, terms in declared:
        with _under(key):
            points = _points(group, members, terms)
            restrict = functools.cache(
                functools.partial(_restrict, key.partition(".")[2], terms, points)
            )
            for process, groups in result.items():
                acting = (n for n, p in members.items() if process in (p.processes or [process]))
                if seen := restrict(frozenset(acting)):
                    groups.append(seen)
    return result


@contextlib.contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except AnalysisError as error:
        raise AnalysisError(f"{key}: {error}") from None


def _declared_groups(spec: Spec) -> dict[str, Group]:
    shapes = {name: p for name, p in spec.parameters.items() if p.kind == "shape"}
    groups, grouped = {}, set()
    for name, group in spec.groups.items():
        if not group.parameters:
            raise AnalysisError(f"groups.{name}.parameters: list at least one shape parameter")
        for member in group.parameters:
            problem = None
            if member not in shapes:
                problem = f"is not a shape parameter. {suggest(member, shapes)}"
            elif member in grouped:
                problem = "is in two groups; a nuisance belongs to one"
            elif shapes[member].order:
                problem = "has an order of its own; set it on the group"
            elif shapes[member].base_points and group.base_points is not None:
                problem = "has base points of its own, and so has the group; keep one list"
            if problem:
                raise AnalysisError(f"groups.{name}.parameters: {member!r} {problem}")
            grouped.add(member)
        groups[f"groups.{name}"] = group
    for name, parameter in shapes.items():
        if name not in grouped:
            if name in spec.groups:
                raise AnalysisError(f"groups.{name}: a parameter outside it has the same name")
            order = parameter.order or (2 if parameter.even else min(2, len(_axis(parameter))))
            groups[f"parameters.{name}"] = Group(parameters=[name], order=max(order, 1))
    return groups


def _terms(group: Group, members: Mapping[str, Parameter]) -> list[Term]:
    names, degrees = list(members), range(1, group.order + 1)
    count = math.comb(len(names) + group.order, group.order) - 1
    if (count if group.mixed else len(names) * group.order) > MAX_GROUP_TERMS:
        raise AnalysisError(
            f"more than {MAX_GROUP_TERMS} polynomial terms; split the group or lower its order"
        )
    if group.mixed:
        terms = [t for d in degrees for t in itertools.combinations_with_replacement(names, d)]
    else:
        terms = [(name,) * degree for degree in degrees for name in names]
    terms = [t for t in terms if not any(members[n].even and t.count(n) % 2 for n in t)]
    for name in names:
        if not any(name in term for term in terms):
            raise AnalysisError(f"{name} is even, so it needs an order of at least 2")
    return terms


def _axis(parameter: Parameter) -> list[float]:
    """Return the values at which one nuisance is varied."""
    if parameter.base_points is not None:
        return [value for value in parameter.base_points if value]
    if given := parameter.weights or parameter.files:
        return sorted(given)
    low, high = parameter.limits
    if parameter.even:
        # The mirrored point reuses the random numbers with the other sign, which cancels noise.
        low, high = min(low, -high), max(high, -low)
    scaled = (v * min(1.0, (high if v > 0 else -low) / 3) for v in _DEFAULT_AXIS)
    return [value for value in scaled if value]


def _points(group: Group, members: Mapping[str, Parameter], terms: list[Term]) -> list[Point]:
    given = group.base_points
    if given is None:
        given = [{name: value} for name, p in members.items() for value in _axis(p)]
        for support in dict.fromkeys(tuple(dict.fromkeys(term)) for term in terms):
            if len(support) > 1 and len(given) <= MAX_BASE_POINTS:
                axes = [_joint_axis(_axis(members[name]), group.order) for name in support]
                grid = itertools.islice(itertools.product(*axes), MAX_BASE_POINTS)
                given += [dict(zip(support, values, strict=True)) for values in grid]
    if len(given) > MAX_BASE_POINTS:
        raise AnalysisError(f"more than {MAX_BASE_POINTS} base points; split the group")
    for values in given:
        _check_point(values, members)
    points = (tuple((n, values[n]) for n in members if values.get(n)) for values in given)
    return [point for point in dict.fromkeys(points) if point]


def _joint_axis(axis: list[float], order: int) -> list[float]:
    """Return the values of one nuisance in mixed points: as few as the order needs."""
    sides = ([v for v in axis if v < 0], [v for v in axis if v > 0])
    nearest = (sorted(side, key=lambda v: (abs(abs(v) - 2), abs(v))) for side in sides)
    return [value for side in nearest for value in side[: order - 1]]


def _check_point(values: Mapping[str, float], members: Mapping[str, Parameter]) -> None:
    discrete = []
    for name, value in values.items():
        if name not in members:
            raise AnalysisError(f"base_points names {name!r}. {suggest(name, members)}")
        if abs(value) > MAX_BASE_VALUE:
            raise AnalysisError(f"a base point is in standard deviations, so {value:g} is too far")
        known = members[name].weights or members[name].files
        if known and value:
            discrete.append(name)
            if value not in known:
                raise AnalysisError(f"{name} has no weights or files at the base point {value:g}")
    if len(discrete) > 1:
        raise AnalysisError(
            f"{' and '.join(discrete)} come from weights or files, so no sample varies both; "
            "set mixed: false"
        )


def _restrict(
    name: str, terms: list[Term], points: list[Point], acting: frozenset[str]
) -> ShapeGroup | None:
    kept = [term for term in terms if acting.issuperset(term)]
    if not kept:
        return None
    projected = (tuple(pair for pair in point if pair[0] in acting) for point in points)
    distinct = [point for point in dict.fromkeys(projected) if point]
    design = monomials(kept, distinct)
    rank = np.linalg.matrix_rank(design) if distinct else 0
    if rank < len(kept):
        free = np.abs(np.linalg.svd(design)[2][rank:]).max(0) if distinct else np.ones(len(kept))
        lost = ", ".join("*".join(t) for t, size in zip(kept, free, strict=True) if size > 1e-9)
        raise AnalysisError(
            f"its {len(distinct)} base point(s) cannot determine the terms {lost}; "
            "add base points or lower the order"
        )
    return ShapeGroup(name, tuple(kept), tuple(distinct))
