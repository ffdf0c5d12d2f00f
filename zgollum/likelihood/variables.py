"""From an analysis's parameters, through their effects' curves, to the variables of the kernel.

Those are each process's rate, and then the variables of the learned terms.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zgollum._util.compiling import compiled
from zgollum.analysis.resolved import Analysis
from zgollum.effects.curves import Curve
from zgollum.effects.lognormal import Exponentials
from zgollum.language.formula import evaluate, jet, product
from zgollum.simulation.yields import Size


class Variables:
    """Those of one region, in which learned effects may have left `sizes` to the rates."""

    def __init__(
        self,
        analysis: Analysis,
        region: str,
        linear_ranges: Mapping[str, tuple[float, float]] | None = None,
        sizes: Sequence[Size] = (),
    ) -> None:
        self._place = {name: i for i, name in enumerate(analysis.spec.parameters)}
        ranges, rates = linear_ranges or {}, _rates(analysis, region, sizes)
        learned = [(v.parameter, v.curve(*ranges.get(v.parameter, ()))) for v in analysis.variables]
        curves = [*learned, *rates]
        self._parameter = np.array([self._place[name] for name, _ in curves], int)
        # The parameter behind each learned variable.
        self.shapes = self._parameter[: len(learned)]
        # A learned variable is a function of its parameter's distance, and a rate of its value.
        scales = [analysis.scales[name] for name, _ in learned] + [(0.0, 1.0)] * len(rates)
        self._origin, self._unit = np.reshape(scales, (-1, 2)).T
        self._curves = []
        for kind in dict.fromkeys(type(curve) for _, curve in curves):
            index = [i for i, (_, curve) in enumerate(curves) if type(curve) is kind]
            self._curves.append((np.array(index), kind.stacked([curves[i][1] for i in index])))
        # (processes, curves): which of them multiply which process.
        self._scales = np.zeros((len(analysis.processes), len(curves)), bool)
        for column, processes in enumerate(rates.values(), len(learned)):
            self._scales[list(map(analysis.processes.index, processes)), column] = True
        here = [name for name in self._place if analysis.acts_in(name, region)]
        self._formulas = {
            analysis.processes.index(p): own.only_in(here) for p, own in analysis.formulas.items()
        }

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        return self.derivatives(theta)[0]

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the variables, their Jacobian, and the rates' and shapes' second derivatives."""
        count, shapes, size = len(self._scales), len(self.shapes), len(theta)
        x, own = (
            (theta[self._parameter] - self._origin) / self._unit,
            np.empty((3, len(self._unit))),
        )
        for index, curve in self._curves:
            own[0, index], own[1, index], own[2, index] = curve(x[index])
        own[1:] /= self._unit
        own[2] /= self._unit
        variables, jacobian = np.empty(count + shapes), np.zeros((count + shapes, size))
        rate_hessians = np.zeros((count, size, size))
        _multiply(own, self._scales, self._parameter, variables, jacobian, rate_hessians)
        for p, node in self._formulas.items():
            places = {name: self._place[name] for name in node.leaves("name")}
            flat, so_far = np.zeros((size, size)), (variables[p], jacobian[p], rate_hessians[p])
            values = {name: (theta[i], np.eye(1, size, i)[0], flat) for name, i in places.items()}
            # Where a formula is undefined, so is the likelihood, and a fit steps back.
            with np.errstate(all="ignore"):
                variables[p], jacobian[p], rate_hessians[p] = product(
                    so_far, jet(node, values, size)
                )
        return variables, jacobian, rate_hessians, own[2, :shapes]

    def graph(self, tf: Any, theta: Any) -> Any:
        """Return the variables in TensorFlow, for zfit's stock losses."""
        own: dict[Any, Any] = {}
        x = (tf.gather(theta, self._parameter) - self._origin) / self._unit
        for index, curve in self._curves:
            values = curve(tf.gather(x, index), tf.experimental.numpy)[0]
            own.update(zip(index, tf.unstack(values, len(index)), strict=True))
        # Not reduce_prod, whose second derivative is NaN where a factor is zero.
        one = tf.constant(1.0, tf.float64)
        rates = [math.prod((own[i] for i in np.flatnonzero(on)), start=one) for on in self._scales]
        for p, node in self._formulas.items():
            values = {name: theta[self._place[name]] for name in node.leaves("name")}
            rates[p] *= evaluate(node, values, tf.experimental.numpy)
        return tf.stack([*rates, *(own[i] for i in range(len(self.shapes)))])


def _rates(
    analysis: Analysis, region: str, sizes: Sequence[Size]
) -> dict[tuple[str, Curve], list[str]]:
    """Return each parameter and curve that multiplies a rate, with the processes of which."""
    found: dict[tuple[str, Curve], list[str]] = {}
    for process, effects in analysis.effects.items():
        for effect in effects:
            if (curve := effect.curve) and analysis.acts_in(effect.name, region):
                found.setdefault((effect.name, curve), []).append(process)
    for process, name, down, up in sizes:
        found.setdefault((name, Exponentials.through(down, up)), []).append(process)
    return found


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
            j, (value, first, second) = acting[position], own[:, effect]
            # The product rule, factor by factor: a rate of zero keeps its derivatives.
            for a in acting[:position]:
                for b in acting[:position]:
                    hessians[p, a, b] *= value
                hessians[p, a, j] = hessians[p, j, a] = jacobian[p, a] * first
                jacobian[p, a] *= value
            hessians[p, j, j], jacobian[p, j] = variables[p] * second, variables[p] * first
            variables[p] *= value
