"""Groups of shape nuisances: their polynomial terms, and the points that determine them."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zgollum._util.names import suggest
from zgollum.analysis.spec import Group, Parameter, Spec
from zgollum.effects.terms import Point, Term, even_part, member_of, monomials, nuisances_of
from zgollum.errors import AnalysisError

MAX_TERMS = 5_000
MAX_GROUP_TERMS = 500
MAX_BASE_POINTS = 5_000
MAX_BASE_VALUE = 1_000
_DEFAULT_AXIS = (-3.0, -2.0, -1.0, 1.0, 2.0, 3.0)


@dataclass(frozen=True)
class ShapeGroup:
    """A group as one process sees it: only the nuisances that act on that process."""

    name: str
    terms: tuple[Term, ...]
    points: tuple[Point, ...]
    # Whether its events are the nominal ones at every point, so that they share their noise.
    reweights: bool = False
    # Whether the terms make up the cross section itself, and not its logarithm.
    polynomial: bool = False

    @cached_property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in nuisances_of(term)))

    @property
    def solution(self) -> np.ndarray:
        """The matrix from changes at the points to the terms' coefficients, by least squares."""
        design, size = _balanced(monomials(self.terms, self.points))
        return np.linalg.pinv(design) / size[:, None]


def _balanced(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return it with columns of one size, since coefficients may differ by many powers of ten."""
    size = np.abs(design).max(axis=0, initial=0)
    size[size == 0] = 1
    return design / size, size


def shape_groups(
    spec: Spec, seen: Mapping[str, Mapping[str, Parameter]]
) -> dict[str, list[ShapeGroup]]:
    """Return the groups that act on each process. An ungrouped nuisance is its own group.

    `seen` has the parameters as each process sees them.
    """
    result: dict[str, list[ShapeGroup]] = {process: [] for process in seen}
    declared, total = _declared_groups(spec), 0
    # All terms are counted first, so that too many are refused before any costly work.
    for key, group in declared.items():
        with under(key):
            total += len(_terms(group, {name: spec.parameters[name] for name in group.parameters}))
        if total > MAX_TERMS:
            raise AnalysisError(f"the groups have more than {MAX_TERMS} polynomial terms in all")
    for key, group in declared.items():
        made: dict[object, ShapeGroup | None] = {}
        for process, groups in result.items():
            own = {n: seen[process][n] for n in group.parameters if _varies(seen[process].get(n))}
            form = tuple((n, bool(p.weights), *_axis(p)) for n, p in own.items())
            if form not in made:
                with under(key):
                    made[form] = _of_process(key.partition(".")[2], group, own, spec)
            groups += filter(None, [made[form]])
    return result


def is_converted(parameter: Parameter) -> bool:
    """Tell whether its final up and down variations are made from the simulated ones."""
    one_sided_log = parameter.symmetrise == "log" and len(_axis(parameter)) == 1
    # Only a linear mirror keeps the yield.
    mirrored = parameter.effect == "shape" and len(_axis(parameter)) == 1 and not parameter.even
    symmetrised = bool(parameter.symmetrise or mirrored) and not one_sided_log
    return symmetrised or parameter.additive or bool(parameter.envelope)


def is_up_and_down(parameter: Parameter) -> bool:
    """Tell whether it has one base point on either side, which a parabola would not suit."""
    axis = _axis(parameter)
    plain = parameter.constrained and not (parameter.even or parameter.order)
    return len(axis) == 2 and axis[0] * axis[1] < 0 and plain


def _varies(parameter: Parameter | None) -> bool:
    return bool(parameter and (parameter.shift or parameter.weights or parameter.files))


def _of_process(
    name: str, group: Group, members: Mapping[str, Parameter], spec: Spec
) -> ShapeGroup | None:
    for values in group.base_points or []:
        _check_point(values, {n: members.get(n, spec.parameters[n]) for n in group.parameters})
    if not members:
        return None
    terms = _terms(group, members)
    points = _points(group, members, terms)
    require_determined(terms, points)
    return ShapeGroup(name, tuple(terms), tuple(points), all(p.weights for p in members.values()))


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    try:
        yield
    except AnalysisError as error:
        raise AnalysisError(f"{key}: {error}") from None


def _declared_groups(spec: Spec) -> dict[str, Group]:
    shapes = {n: p for n, p in spec.parameters.items() if p.kind == "shape" or _varies(p)}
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
            elif is_converted(shapes[member]) or shapes[member].symmetrise:
                problem = "is not a polynomial, so it cannot be in a group"
            elif shapes[member].eigenvectors or shapes[member].replicas:
                problem = "becomes several nuisances, so it cannot be in a group"
            elif _scope(shapes[member]) != _scope(shapes[group.parameters[0]]):
                problem = f"must have the regions and the effect of {group.parameters[0]}"
            elif shapes[member].base_points and group.base_points is not None:
                problem = "has base points of its own, and so has the group; keep one list"
            if problem:
                raise AnalysisError(f"groups.{name}.parameters: {member!r} {problem}")
            grouped.add(member)
        groups[f"groups.{name}"] = group
    for name in shapes:
        if name not in grouped:
            if name in spec.groups:
                raise AnalysisError(f"groups.{name}: a parameter outside it has the same name")
            groups[f"parameters.{name}"] = Group(parameters=[name])
    return groups


def _scope(parameter: Parameter) -> tuple[object, ...]:
    return set(parameter.regions or []), parameter.effect


def _order(group: Group, members: Mapping[str, Parameter]) -> int:
    if "order" in group.model_fields_set or len(group.parameters) > 1 or group.base_points:
        return group.order
    (alone,) = members.values()
    return alone.order or (2 if alone.even else max(min(2, len(_axis(alone))), 1))


def _terms(group: Group, members: Mapping[str, Parameter]) -> list[Term]:
    names, order = list(members), _order(group, members)
    if (first := members[names[0]]).envelope:
        return [(member_of(names[0], value),) for value in first.weights or ()]
    degrees, count = range(1, order + 1), math.comb(len(names) + order, order) - 1
    if (count if group.mixed else len(names) * order) > MAX_GROUP_TERMS:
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
    if "order" not in group.model_fields_set and group.base_points is None:
        sides = {(n, n): (even_part(n),) for n, p in members.items() if is_up_and_down(p)}
        terms = [sides.get(term, term) for term in terms]  # type: ignore[arg-type]
    return terms


def _axis(parameter: Parameter) -> list[float]:
    """Return the values at which one nuisance is varied."""
    if parameter.base_points is not None:
        return [value for value in parameter.base_points if value]
    if given := parameter.weights or parameter.files:
        return sorted(given)
    if parameter.symmetrise or parameter.additive:
        return [-1.0, 1.0]
    low, high = parameter.limits
    if parameter.even:
        # The mirrored point reuses the random numbers with the other sign, which cancels noise.
        low, high = min(low, -high), max(high, -low)
    scaled = (v * min(1.0, (high if v > 0 else -low) / 3) for v in _DEFAULT_AXIS)
    return [value for value in scaled if value]


def _points(group: Group, members: Mapping[str, Parameter], terms: list[Term]) -> list[Point]:
    given = group.base_points
    if given is None:
        for name, parameter in members.items():
            _check_sides(name, parameter)
        given = [{name: value} for name, p in members.items() for value in _axis(p)]
        for support in dict.fromkeys(nuisances_of(term) for term in terms):
            if len(support) > 1 and len(given) <= MAX_BASE_POINTS:
                axes = [_joint_axis(_axis(members[name]), group.order) for name in support]
                grid = itertools.islice(itertools.product(*axes), MAX_BASE_POINTS)
                given += [dict(zip(support, values, strict=True)) for values in grid]
    if len(given) > MAX_BASE_POINTS:
        raise AnalysisError(f"more than {MAX_BASE_POINTS} base points; split the group")
    for values in given if group.base_points is None else ():
        _check_point(values, members)
    points = (tuple((n, values[n]) for n in members if values.get(n)) for values in given)
    return [point for point in dict.fromkeys(points) if point]


def _check_sides(name: str, parameter: Parameter) -> None:
    axis = sorted(_axis(parameter))
    if parameter.additive and not parameter.envelope and not set(axis) <= {-1, 1}:
        raise AnalysisError(f"HistFactory's interpolation needs {name} at -1, at 1 or at both")
    paired = len(axis) == 1 or (len(axis) == 2 and axis[0] == -axis[1])
    if parameter.symmetrise and not parameter.envelope and not paired:
        raise AnalysisError(f"symmetrise needs {name} at one value, or at two opposite ones")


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


def require_determined(terms: list[Term], points: list[Point]) -> None:
    design, _ = _balanced(monomials(terms, points))
    rank = np.linalg.matrix_rank(design) if points else 0
    if rank < len(terms):
        free = np.abs(np.linalg.svd(design)[2][rank:]).max(0) if points else np.ones(len(terms))
        lost = ", ".join("*".join(t) for t, size in zip(terms, free, strict=True) if size > 1e-9)
        raise AnalysisError(
            f"its {len(points)} base point(s) cannot determine the terms {lost}; "
            "add base points or lower the order"
        )
