"""Which networks a region needs, and which of them an earlier model already has."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from zgollum._util.hashing import digest
from zgollum.analysis.resolved import ResolvedRegion
from zgollum.effects.terms import ShapeGroup, Slot, linear_and_higher
from zgollum.events.stream import EventStream
from zgollum.simulation.events import Reference
from zgollum.simulation.histogram import Count
from zgollum.simulation.policy import TODAY
from zgollum.simulation.yields import yield_coefficients
from zgollum.surrogate.ratio import Ratio, Shapes, Stage
from zgollum.training.features import fit_inputs
from zgollum.training.networks.classifier import train_stage
from zgollum.training.networks.shapes import bundles, train_shapes
from zgollum.training.networks.summed import train_summed
from zgollum.training.tasks.runner import Task
from zgollum.training.tasks.signatures import Signatures, network_key, rounded


def describe(parts: list[Stage | Shapes]) -> list[str]:
    """Name the networks among some parts of a ratio."""
    names = [
        f"the classifier of {', '.join(part.processes)}"
        if isinstance(part, Stage)
        else f"{', '.join(part.signatures)} of {part.process}"
        for part in parts
        if part.networks
    ]
    return list(dict.fromkeys(names))


class NetworkPlan:
    """The networks of one unbinned region: those that are `reused`, and `tasks` for the rest."""

    def __init__(
        self,
        stream: EventStream,
        signatures: Signatures,
        region: ResolvedRegion,
        counts: Mapping[str, Count],
        reference: Reference,
        earlier: Ratio | None,
    ) -> None:
        self._stream, self._signatures, self._region = stream, signatures, region
        self._counts, self._training = counts, stream.analysis.spec.training
        self._offsets = dict(self._yield_coefficients())
        # A yield at or below zero is noise of a few events; a significant one has been refused.
        self._present = [name for name, count in counts.items() if count.total > 0]
        self._stages = self._reusable_stages(earlier.stages) if earlier else []
        self._shapes = list(filter(self._still_holds, earlier.shapes)) if earlier else []
        self.reused = describe([*self._stages, *self._shapes])
        inputs = earlier.inputs if earlier and self.reused else None
        self._inputs = inputs or fit_inputs(reference.features)
        self._inputs_key = digest(*(array for _, array in self._inputs))
        self.tasks: list[Task] = [*self._stage_tasks(), *self._shape_tasks()]

    def ratio(self, results: list[Stage | Shapes]) -> Ratio:
        """Return the uncalibrated ratio, given the results of the tasks."""
        analysis = self._stream.analysis
        stages = self._stages + [self._with_yields(r) for r in results if isinstance(r, Stage)]
        for name in self._present:
            if not any(name in stage.processes for stage in stages):
                stages.append(self._stage([name], stages))
        shapes = self._shapes + [result for result in results if isinstance(result, Shapes)]
        kept = {slot for network in shapes for slot in network.slots}
        for process in self._present:
            for group in self._counts[process].histogram.groups:
                own = [(process, term) for term in group.terms]
                # A change of the yield stays, whatever has become of the shape.
                kept.update(own if any(abs(self._offsets[slot]) > 1e-9 for slot in own) else ())
        slots = [slot for slot in self._offsets if slot in kept]
        return Ratio(
            processes=analysis.processes,
            slots=slots,
            folds=self._training.folds,
            inputs=self._inputs,
            # A region that expects nothing still needs fractions that add up to one.
            stages=stages or [Stage(processes=analysis.processes[:1], yields=[1.0])],
            shapes=shapes,
            offsets=np.array([self._offsets[slot] for slot in slots]),
        )

    def pruned(self, ratio: Ratio) -> Iterator[str]:
        """Name the changes of shape that the ratio leaves out, where pruning was asked for."""
        learned = {slot for network in ratio.shapes for slot in network.slots}
        for process in self._present if self._training.prune else ():
            groups = self._groups(process)
            if names := [g.name for g in groups if (process, g.terms[0]) not in learned]:
                yield f"{', '.join(names)} of {process}"

    def _yield_coefficients(self) -> Iterator[tuple[Slot, float]]:
        for process, count in self._counts.items():
            sums, variance = (
                count.kept(self._stream.analysis.learned[process]),
                count.histogram.variance,
            )
            for group, rows in count.histogram.rows():
                fitted, _ = yield_coefficients(group, sums[0], variance, sums[rows], TODAY)
                for term, (value,) in zip(group.terms, fitted, strict=True):
                    yield (process, term), float(value)

    def _groups(self, process: str) -> list[ShapeGroup]:
        """Return the groups that may change a process's shape here."""
        analysis, groups = self._stream.analysis, self._counts[process].histogram.groups
        return [g for g in groups if analysis.effect_of(process, g).variation.keeps != "rate"]

    def _stage(self, processes: list[str], before: list[Stage]) -> Stage:
        events = [self._signatures.process(p, self._region, shape_only=True) for p in processes]
        # The earlier processes are one class, whose shape depends on how they are mixed.
        earlier = [total for stage in before for total in stage.yields]
        events += [str(rounded(total / earlier[0])) for total in earlier[1:]]
        events += ["signs"] * any(self._counts[name].negative for name in processes)
        settings = network_key(self._training.classifier), self._training.ensemble
        return Stage(
            processes=processes,
            yields=[self._counts[name].total for name in processes],
            signature=digest(events, settings, [stage.signature for stage in before]),
        )

    def _with_yields(self, stage: Stage) -> Stage:
        """A kept classifier is class-balanced, so only its yields need to be today's."""
        return stage.model_copy(update={"yields": [self._counts[p].total for p in stage.processes]})

    def _reusable_stages(self, stages: list[Stage]) -> list[Stage]:
        kept: list[Stage] = []
        for stage in stages:
            known = set(stage.processes) <= set(self._present)
            if not known or stage.signature != self._stage(stage.processes, kept).signature:
                break
            kept.append(self._with_yields(stage))
        return kept

    def _stage_tasks(self) -> Iterator[Task[Stage]]:
        earlier = [name for stage in self._stages for name in stage.processes]
        new = [
            name for name in self._present if name not in earlier and self._counts[name].learnable
        ]
        stage = self._stage(new, self._stages)
        if len(new) + bool(earlier) > 1:
            arguments = self._stream, self._region, self._inputs, self._counts, earlier, stage
            cost = sum(self._counts[name].events for name in new + earlier)
            yield Task(
                Stage, [stage.signature, self._inputs_key], partial(train_stage, *arguments), cost
            )
        elif new:
            self._stages.append(stage)

    def _group_signatures(self, process: str) -> dict[str, str]:
        settings = network_key(self._training.shapes), self._training.ensemble, self._training.prune
        # What is negligible depends on how many events there are.
        signature = partial(self._signatures.group, shape_only=not self._training.prune)
        noisy = {own.group.name for own in self._counts[process].histogram.directions()}
        return {
            group.name: digest(
                signature(process, self._region, group),
                settings,
                *["noisy"] * (group.name in noisy),
                *["signs"] * bool(self._counts[process].negative),
            )
            for group in self._groups(process)
        }

    def _still_holds(self, shapes: Shapes) -> bool:
        if shapes.process not in self._present or not shapes.signatures:
            return False
        return shapes.signatures.items() <= self._group_signatures(shapes.process).items()

    def _shape_tasks(self) -> Iterator[Task[Shapes]]:
        for process in self._present:
            done = {name for s in self._shapes if s.process == process for name in s.signatures}
            signatures, count = self._group_signatures(process), self._counts[process]
            pending = [group for group in self._groups(process) if group.name not in done]
            measured = set(self._stream.analysis.nonlinear)
            for groups in bundles([group for group in pending if not group.summed], measured):
                own = {group.name: signatures[group.name] for group in groups}
                arguments = self._region, process, groups, self._inputs, count, self._offsets, own
                call = partial(train_shapes, self._stream, *arguments)
                yield Task(Shapes, [own, self._inputs_key], call, count.events)
            for group in (group for group in pending if group.summed):
                own = {group.name: signatures[group.name]}
                for terms in linear_and_higher(group.terms):
                    rest = self._region, process, terms, self._inputs, count, own
                    call = partial(train_summed, self._stream, *rest)
                    yield Task(Shapes, [own, terms, self._inputs_key], call, count.events)
