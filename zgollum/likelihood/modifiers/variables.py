"""From an analysis's parameters, through its modifiers, to the variables of the kernel.

Those are each process's rate, and then the value of each modifier that acts per event.
"""

import math
from typing import Any

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.likelihood.kernel.loops import compiled
from zgollum.likelihood.modifiers.base import Modifier, Ranges
from zgollum.likelihood.modifiers.learned_shape import LearnedShape
from zgollum.likelihood.modifiers.lognormal import Lognormal
from zgollum.likelihood.modifiers.rate import Rate

MODIFIERS: tuple[type[Modifier], ...] = (Rate, Lognormal, LearnedShape)


class Variables:
    def __init__(self, analysis: Analysis, linear_ranges: Ranges | None = None) -> None:
        specs, names = analysis.spec.parameters, list(analysis.spec.parameters)
        self._modifiers, per_event = [], np.zeros(len(names), bool)
        for kind in MODIFIERS:
            if own := {name: p for name, p in specs.items() if p.kind in kind.kinds}:
                index = np.array([names.index(name) for name in own])
                self._modifiers.append((index, kind(own, linear_ranges or {})))
                per_event[index] = kind.per_event
        self.shapes = np.flatnonzero(per_event)
        self.shape_names = [names[i] for i in self.shapes]
        acting = [[analysis.acts_on(name, p) for name in names] for p in analysis.processes]
        # (processes, parameters): which parameters scale which process.
        self._scales = np.array(acting) & ~per_event

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        return self.derivatives(theta)[0]

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the variables, their Jacobian, and the rates' and shapes' second derivatives."""
        own, count = np.empty((3, len(theta))), len(self._scales)
        for index, modifier in self._modifiers:
            own[:, index] = modifier(theta[index])
        variables = np.empty(count + len(self.shapes))
        jacobian = np.zeros((len(variables), len(theta)))
        rate_hessians = np.zeros((count, len(theta), len(theta)))
        _multiply(own, self._scales, self.shapes, variables, jacobian, rate_hessians)
        return variables, jacobian, rate_hessians, own[2, self.shapes]

    def graph(self, tf: Any, theta: Any) -> Any:
        own: dict[Any, Any] = {}
        for index, modifier in self._modifiers:
            values = tf.unstack(modifier.graph(tf, tf.gather(theta, index)), len(index))
            own.update(zip(index, values, strict=True))
        # Not reduce_prod, whose second derivative is NaN where a factor is zero.
        one = tf.constant(1.0, tf.float64)
        rates = [math.prod((own[i] for i in np.flatnonzero(on)), start=one) for on in self._scales]
        return tf.stack([*rates, *(own[i] for i in self.shapes)])


@compiled
def _multiply(
    own: np.ndarray,
    scales: np.ndarray,
    shapes: np.ndarray,
    variables: np.ndarray,
    jacobian: np.ndarray,
    hessians: np.ndarray,
) -> None:
    for row, j in enumerate(shapes):
        variables[len(scales) + row], jacobian[len(scales) + row, j] = own[0, j], own[1, j]
    for p in range(len(scales)):
        variables[p] = 1.0
        acting = np.flatnonzero(scales[p])
        for position, j in enumerate(acting):
            value, first, second = own[0, j], own[1, j], own[2, j]
            # The product rule, factor by factor: a rate of zero keeps its derivatives.
            for a in acting[:position]:
                for b in acting[:position]:
                    hessians[p, a, b] *= value
                hessians[p, a, j] = hessians[p, j, a] = jacobian[p, a] * first
                jacobian[p, a] *= value
            hessians[p, j, j], jacobian[p, j] = variables[p] * second, variables[p] * first
            variables[p] *= value
