"""Many small searches of one likelihood, whose gradients are computed together.

A search runs until it asks for a new point, and is then broken off. When the points of all have
been evaluated in one pass, each starts again, and finds the answers that it had asked for.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from zgollum.likelihood.minimising.newton import MANY_PARAMETERS
from zgollum.likelihood.minimising.problem import Evaluation
from zgollum.likelihood.sum import Likelihood, Sum

T = TypeVar("T")

# Fewer searches than the first number gain nothing, and more than the second outgrow the cache.
_FEWEST, _MOST, _ROUNDS = 6, 256, 8


class _Waiting(Exception):
    pass


class _Answers(Sum):
    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__(likelihood.terms, likelihood.names)
        self._function, self.waits = likelihood.function, True
        self.known: dict[tuple[bytes, int], Evaluation] = {}

    def __call__(self, theta: np.ndarray, order: int = 2) -> Evaluation:
        if (key := (theta.tobytes(), order)) not in self.known:
            if order == 1 and self.waits:
                raise _Waiting(theta)
            self.known[key] = self._function(theta, order)
        return self.known[key]


def together(
    likelihood: Likelihood, centre: np.ndarray, searches: Sequence[Callable[[Likelihood], T]]
) -> Iterator[tuple[int, T]]:
    """Yield (position, search(likelihood)). Searches stay near `centre`, and keep no state."""
    if len(centre) <= MANY_PARAMETERS or likelihood.searched:
        # Those take Hessians at every step, or are too long to start again.
        yield from ((position, search(likelihood)) for position, search in enumerate(searches))
        return
    for first in range(0, len(searches), _MOST):
        answers, left = _Answers(likelihood), list(range(len(searches))[first : first + _MOST])
        for rounds in range(_ROUNDS + 1):
            answers.waits, asked = rounds < _ROUNDS and len(left) >= _FEWEST, {}
            for position in left:
                try:
                    yield position, searches[position](replace(likelihood, function=answers))
                except _Waiting as waiting:
                    asked[position] = waiting.args[0]
            if not (left := list(asked)):
                break
            for found in likelihood.function.gradients(centre, np.array([*asked.values()])):
                answers.known[found.theta.tobytes(), 1] = found
