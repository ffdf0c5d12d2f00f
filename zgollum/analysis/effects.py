"""From the declared keys to the effects on each process, and to the groups that are learned."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from zgollum._util.names import suggest
from zgollum.analysis.parameters import seen_by
from zgollum.analysis.spec import Spec
from zgollum.analysis.spectra import Part
from zgollum.analysis.variations import scale_of, variation_of
from zgollum.effects import EFFECTS
from zgollum.effects.base import Effect, Given
from zgollum.effects.exponential import Group, joint_group, joint_terms
from zgollum.effects.learned import Learned
from zgollum.effects.terms import MAX_TERMS, ShapeGroup
from zgollum.errors import AnalysisError
from zgollum.language.fields import EVERY_PROCESS, under


def effects_on(spec: Spec, name: str, part: Part) -> list[Effect]:
    """Return those of a process's parameters in their order, and then those that it declares."""
    process, declared, found = spec.processes[part.declared], list[Effect](), list[Effect]()
    keys = {
        kind: f"processes.{part.declared}.{k}" for kind in EFFECTS for k in kind.named_by(process)
    }
    for kind, key in keys.items():
        with under(key):
            declared += filter(None, [kind.of_process(name, process, spec.parameters)])
    taken = {n for effect in declared if isinstance(effect, Learned) for n in effect.parameters}
    for parameter, own in seen_by(spec, part.declared).items():
        whole = spec.parameters[parameter]
        # Without `processes`, a POI that changes no events acts only where a process names it.
        if parameter in taken or not (own.constrained or own.changes_events or own.processes):
            continue
        variation = variation_of(parameter, whole, own, part.declared, process)
        given = Given(parameter, own, scale_of(whole), variation)
        effect = next(filter(None, (kind.of(given) for kind in EFFECTS)))
        if parameter != part.spectrum:
            found.append(effect)
        elif part.parameter:
            found.append(replace(effect, name=part.parameter))
    for effect, other in ((effect, other) for effect in declared for other in found):
        with under(keys[type(effect)]):
            effect.check_beside(other)
    return found + declared


def refuse_shared_files(spec: Spec) -> None:
    """Refuse files that name no process, if they would stand in for several."""
    seen = [seen_by(spec, process) for process in spec.processes]
    for name, parameter in spec.parameters.items():
        for value, entry in (parameter.files or {}).items():
            if EVERY_PROCESS in entry and sum(bool(n[name].files) for n in seen if name in n) > 1:
                raise AnalysisError(
                    f"parameters.{name}.files.{value:g}: it acts on several processes, so give "
                    "{process: files}"
                )


def shape_groups(
    spec: Spec, learned: Mapping[str, Mapping[str, Learned]]
) -> dict[str, list[ShapeGroup]]:
    """Return what is learned of each process: the declared groups, and each other effect's own."""
    result: dict[str, list[ShapeGroup]] = {process: [] for process in learned}
    grouped, total = _checked_members(spec, list(learned.values())), 0
    # All terms are counted first, so that too many are refused before any costly work.
    for name, group in spec.groups.items():
        every: dict[str, Any] = {n: own[n] for own in learned.values() for n in own}
        with under(f"groups.{name}"):
            total += len(joint_terms(group, {n: every[n] for n in group.parameters if n in every}))
        _limit_terms(total)
    for name, group in spec.groups.items():
        group, made = _in_distances(spec, group), dict[object, ShapeGroup]()
        for process, own in learned.items():
            members: dict[str, Any] = {n: own[n] for n in group.parameters if n in own}
            form = tuple((n, bool(m.variation.weights), m.axis) for n, m in members.items())
            if members and form not in made:
                with under(f"groups.{name}"):
                    made[form] = joint_group(name, group, members)
            result[process] += [made[form]] if members else []
    sizes = {}
    # An effect of one parameter has its name. One that a process declares comes last.
    for name in (name for name in spec.parameters if name not in grouped):
        for process, own in learned.items():
            if name in own and own[name].name == name:
                with under(f"parameters.{name}"):
                    result[process] += filter(None, [alone := own[name].group()])
                sizes[name] = len(alone.terms) if alone else 0
    _limit_terms(total + sum(sizes.values()))
    for process, own in learned.items():
        joint = {effect.name: effect for name, effect in own.items() if effect.name != name}
        result[process] += filter(None, (effect.group() for effect in joint.values()))
    return result


def _limit_terms(count: int) -> None:
    if count > MAX_TERMS:
        raise AnalysisError(f"the groups have more than {MAX_TERMS} terms in all")


def _checked_members(spec: Spec, learned: Sequence[Mapping[str, Learned]]) -> set[str]:
    shapes = {name: own for name, own in spec.parameters.items() if own.changes_events}
    grouped = set[str]()
    for name, group in spec.groups.items():
        if not group.parameters:
            raise AnalysisError(f"groups.{name}.parameters: list at least one shape parameter")
        for member in group.parameters:
            own, first = shapes.get(member), shapes.get(group.parameters[0])
            refusals = (effects[member].ungroupable for effects in learned if member in effects)
            problem = next(filter(None, refusals), None)
            if not own or not first:
                problem = f"is not a shape parameter. {suggest(member, shapes)}"
            elif member in grouped:
                problem = "is in two groups; a nuisance belongs to one"
            elif {*(own.regions or ())} != {*(first.regions or ())} or own.effect != first.effect:
                problem = f"must have the regions and the effect of {group.parameters[0]}"
            elif own.base_points and group.base_points is not None:
                problem = (
                    problem or "has base points of its own, and so has the group; keep one list"
                )
            if problem:
                raise AnalysisError(f"groups.{name}.parameters: {member!r} {problem}")
            grouped.add(member)
    for name in shapes.keys() & spec.groups.keys() - grouped:
        raise AnalysisError(f"groups.{name}: a parameter outside it has the same name")
    return grouped


def _in_distances(spec: Spec, group: Group) -> Group:
    if group.base_points is None:
        return group
    scales = {name: scale_of(spec.parameters[name]) for name in group.parameters}
    points = [
        {name: scales[name].distance(x) if name in scales else x for name, x in point.items()}
        for point in group.base_points
    ]
    return group.model_copy(update={"base_points": points})
