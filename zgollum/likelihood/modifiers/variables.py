"""From an analysis's parameters, through its modifiers, to the variables of the kernel.

Those are each process's rate, and then the value of each modifier that acts per event.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from zgollum._util.compiling import compiled
from zgollum.analysis.parameters import changed
from zgollum.analysis.resolved import Analysis
from zgollum.analysis.scales import Scale
from zgollum.analysis.spec import AsymmetricSize, Parameter
from zgollum.effects.terms import nuisance_of
from zgollum.likelihood.modifiers.base import Modifier, Ranges
from zgollum.likelihood.modifiers.even_part import EvenPart
from zgollum.likelihood.modifiers.formula import RateFormula
from zgollum.likelihood.modifiers.learned_shape import LearnedShape
from zgollum.likelihood.modifiers.lognormal import Lognormal
from zgollum.likelihood.modifiers.rate import Rate
from zgollum.surrogate.conventions import Size

MODIFIERS: tuple[type[Modifier], ...] = (Rate, Lognormal, LearnedShape, EvenPart)


class Variables:
    """Those of one region, in which shape nuisances may have `sizes` of their own."""

    def __init__(
        self,
        analysis: Analysis,
        region: str,
        linear_ranges: Ranges | None = None,
        sizes: Sequence[Size] = (),
    ) -> None:
        names, effects = list(analysis.spec.parameters), _effects(analysis, region, sizes)
        self._parameter = np.array([names.index(name) for name, _, _ in effects], int)
        self._modifiers = []
        for kind in MODIFIERS:
            if index := [i for i, (_, own, _) in enumerate(effects) if own.kind in kind.kinds]:
                modifier = kind([effects[i][:2] for i in index], linear_ranges or {})
                self._modifiers.append((np.array(index), modifier))
        # The parameter behind each variable that acts per event.
        self.shapes = self._parameter[: len(analysis.variables)]
        scales = [
            analysis.scales[name] if own.kind in ("shape", "even part") else Scale()
            for name, own, _ in effects
        ]
        self._origin, self._unit = np.reshape([astuple(s) for s in scales], (-1, 2)).T
        self._formulas = [
            (analysis.processes.index(process), RateFormula(analysis, region, node))
            for process, node in analysis.rates.items()
        ]
        # (processes, effects): which effects scale which process.
        self._scales = np.array(
            [[p in own for *_, own in effects] for p in analysis.processes], bool
        )

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        return self.derivatives(theta)[0]

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the variables, their Jacobian, and the rates' and shapes' second derivatives."""
        own, count, shapes = (
            np.empty((3, len(self._parameter))),
            len(self._scales),
            len(self.shapes),
        )
        x = (theta[self._parameter] - self._origin) / self._unit
        for index, modifier in self._modifiers:
            own[:, index] = modifier(x[index])
        own[1:] /= self._unit
        own[2] /= self._unit
        variables, jacobian = np.empty(count + shapes), np.zeros((count + shapes, len(theta)))
        rate_hessians = np.zeros((count, len(theta), len(theta)))
        _multiply(own, self._scales, self._parameter, variables, jacobian, rate_hessians)
        for p, formula in self._formulas:
            so_far = variables[p], jacobian[p], rate_hessians[p]
            variables[p], jacobian[p], rate_hessians[p] = formula.times(so_far, theta)
        return variables, jacobian, rate_hessians, own[2, :shapes]

    def graph(self, tf: Any, theta: Any) -> Any:
        own: dict[Any, Any] = {}
        x = (tf.gather(theta, self._parameter) - self._origin) / self._unit
        for index, modifier in self._modifiers:
            values = modifier.graph(tf, tf.gather(x, index))
            own.update(zip(index, tf.unstack(values, len(index)), strict=True))
        # Not reduce_prod, whose second derivative is NaN where a factor is zero.
        one = tf.constant(1.0, tf.float64)
        rates = [math.prod((own[i] for i in np.flatnonzero(on)), start=one) for on in self._scales]
        for p, formula in self._formulas:
            rates[p] *= formula.graph(tf, theta)
        return tf.stack([*rates, *(own[i] for i in range(len(self.shapes)))])


def _effects(
    analysis: Analysis, region: str, sizes: Sequence[Size]
) -> list[tuple[str, Parameter, set[str]]]:
    """Return each way in which a parameter acts, and the processes whose rate that scales."""
    found: dict[object, tuple[str, Parameter, set[str]]] = {}
    for variable in analysis.variables:
        own = analysis.shapes[name := nuisance_of(variable)]
        kind = "shape" if variable == name else "even part"
        found[variable] = name, changed(own, kind=kind), set()
    rates = [
        (process, name, own)
        for process, acting in analysis.acting.items()
        for name, own in acting.items()
        if not own.changes_events and analysis.acts_in(name, region)
    ]
    for process, name, down, up in sizes:
        size = AsymmetricSize.model_construct(down=down - 1, up=up - 1)
        rates.append((process, name, Parameter.model_construct(kind="lognormal", size=size)))
    for process, name, own in rates:
        found.setdefault((name, own.size), (name, own, set()))[2].add(process)
    return list(found.values())


@compiled
def _multiply(
    own: np.ndarray,
    scales: np.ndarray,
    parameter: np.ndarray,
    variables: np.ndarray,
    jacobian: np.ndarray,
    hessians: np.ndarray,
) -> None:
    for shape, row in enumerate(range(len(scales), len(variables))):
        variables[row], jacobian[row, parameter[shape]] = own[0, shape], own[1, shape]
    for p in range(len(scales)):
        variables[p] = 1.0
        effects = np.flatnonzero(scales[p])
        # A parameter has at most one effect on the rate of a process.
        acting = parameter[effects]
        for position, effect in enumerate(effects):
            j, value, first, second = (
                acting[position],
                own[0, effect],
                own[1, effect],
                own[2, effect],
            )
            # The product rule, factor by factor: a rate of zero keeps its derivatives.
            for a in acting[:position]:
                for b in acting[:position]:
                    hessians[p, a, b] *= value
                hessians[p, a, j] = hessians[p, j, a] = jacobian[p, a] * first
                jacobian[p, a] *= value
            hessians[p, j, j], jacobian[p, j] = variables[p] * second, variables[p] * first
            variables[p] *= value
