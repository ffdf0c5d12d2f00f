"""A process's `rate`: a formula in several parameters, which multiplies all its other factors."""

from typing import Any

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.language.expression import Node, constant
from zgollum.language.formula import Jet, evaluate, jet, product


class RateFormula:
    def __init__(self, analysis: Analysis, region: str, node: Node) -> None:
        parameters = analysis.spec.parameters
        self._node = node.substitute(
            lambda leaf: (
                leaf
                if analysis.acts_in(name := str(leaf.value), region)
                else constant(parameters[name].nominal)
            )
        )
        self._place = {name: list(parameters).index(name) for name in self._node.leaves("name")}
        self._unit, self._flat = np.eye(len(parameters)), np.zeros((len(parameters),) * 2)

    def times(self, rate: Jet, theta: np.ndarray) -> Jet:
        values = {name: (theta[i], self._unit[i], self._flat) for name, i in self._place.items()}
        # Where a formula is undefined, so is the likelihood, and a fit steps back.
        with np.errstate(all="ignore"):
            return product(rate, jet(self._node, values, len(theta)))

    def graph(self, tf: Any, theta: Any) -> Any:
        values = {name: theta[i] for name, i in self._place.items()}
        return evaluate(self._node, values, tf.experimental.numpy)
