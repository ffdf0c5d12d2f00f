"""What the terms of all regions share: one pass of the kernel over their rows."""

import contextlib
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np

from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum.errors import DataError
from zgollum.kernel import loops, many_points
from zgollum.kernel.rows import THREADED_FROM, Rows
from zgollum.likelihood.drawing.from_model import Expectation
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.terms.base import Adder, Noise, Term
from zgollum.likelihood.variables import Variables

_Task = tuple[Rows, tuple[int, int]]


@dataclass(frozen=True, eq=False)
class RegionTerm(Term):
    """A region with its data."""

    prediction: Prediction
    region: str
    # A toy from the model shares the noise of the model's simulation.
    origin: Literal["observed", "asimov", "toy", "none"]
    # The signal significance of a bin, in a loss that has its unbinned regions in bins.
    significance: float | None

    @property
    def names(self) -> list[str]:
        return self.prediction.parameters.names

    @property
    def predictions(self) -> list[Prediction]:
        return [self.prediction]

    @property
    def batch(self) -> Hashable:
        return self.variables

    @property
    def variables(self) -> Variables:
        return self.prediction.variables[self.region]

    @property
    def label(self) -> str:
        return self.prediction.label(self.region)

    @property
    def signature(self) -> str | None:
        """What is equal for terms of one simulation; None if that is unknown, as on import."""
        return self.prediction.surrogate.signatures.get(self.region)

    @property
    @abstractmethod
    def counts(self) -> np.ndarray:
        """How many events each bin, or each unbinned event, stands for."""

    @abstractmethod
    def tables(self) -> list[Rows]:
        """Return the rows that the kernel sums."""

    def add_rest(self, variables: np.ndarray, order: int, total: np.ndarray) -> None:
        """Add what is not a sum over rows to `total`, as the kernel does."""

    @abstractmethod
    def expectation(self, theta: np.ndarray, noise: Noise = None) -> Expectation: ...

    @abstractmethod
    def yield_variances(self, theta: np.ndarray) -> np.ndarray:
        """Return the variance that the finite simulation gives each process's yield."""

    @abstractmethod
    def simulation_variances(self, variables: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Return the variance that each process's finite simulation gives an estimate.

        The model's sums are those of the simulated events, so an event of weight w moves the
        estimate by w r S (a . s), with s its score and a, the `direction`, a row of the covariance.
        """

    @abstractmethod
    def refuse_unexpected(self) -> None:
        """Refuse events where none can be, which would make every likelihood zero."""

    def plain(self) -> "RegionTerm":
        """Return the likelihood of the data alone."""
        return self

    def coarse_yields(self, theta: np.ndarray) -> np.ndarray:
        """Return the expected events in the finest parts that the likelihood tells apart."""
        return self.expectation(theta).mean

    def _refuse(self, observed: np.ndarray, expected: np.ndarray) -> None:
        for faulty, cause in (
            ((observed != 0) & (expected <= 0), "the simulation predicts none"),
            (observed < 0, "a count cannot be negative"),
        ):
            if faulty.any():
                first = int(faulty.argmax())
                raise DataError(
                    f"{f'bin {first} of ' * (len(observed) > 1)}region {self.label} holds "
                    f"{observed[first]:g} observed event(s), but {cause}; merge bins, tighten "
                    "the selection, add the missing process, or allow for it with "
                    "simulation_uncertainty=True"
                )

    @classmethod
    def adder(cls, batch: Sequence[Self], places: Sequence[np.ndarray]) -> Adder:
        return Pass(batch, places[0])


class Pass:
    """Regions that have the same variables, whose rows the threads share."""

    def __init__(self, terms: Sequence[RegionTerm], index: np.ndarray) -> None:
        self._terms, self._index, self._block = terms, index, np.ix_(index, index)
        self._variables = terms[0].variables
        self._tables = tables = [rows for term in terms for rows in term.tables()]
        # The longest first, so that the threads end together.
        tasks = [(rows, span) for rows in tables for span in rows.spans]
        self._tasks = sorted(tasks, key=lambda task: task[1][0] - task[1][1])
        self._threaded = sum(map(len, tables)) >= THREADED_FROM

    def __call__(
        self,
        theta: np.ndarray,
        order: int,
        gradient: np.ndarray,
        hessian: np.ndarray,
        total: np.ndarray | None = None,
    ) -> float:
        variables, jacobian, of_rates, of_shapes = self._variables.derivatives(theta[self._index])
        width, rates, shapes = len(variables), len(of_rates), self._variables.shapes
        wide = width >= loops.BLAS_FROM
        blas = single_threaded_blas(scipy=True) if wide else contextlib.nullcontext()
        with blas, np.errstate(invalid="ignore", over="ignore"):
            total = self._sum(variables, order, self._tasks) if total is None else total
            lower, slope = total[:width], total[width]
            if order > 0:
                gradient[self._index] += slope @ jacobian
            if order > 1:
                own = jacobian.T @ (lower + lower.T - np.diag(lower.diagonal())) @ jacobian
                if order == 2:
                    own += (slope[:rates] @ of_rates.reshape(rates, -1)).reshape(own.shape)
                    np.add.at(own, (shapes, shapes), slope[rates:] * of_shapes)
                hessian[self._block] += own
        return float(total[width + 1, 0])

    def at_each(self, centre: np.ndarray, thetas: np.ndarray) -> list[Adder]:
        """Return an adder for each point near `centre`, for which the rows are summed already."""
        points = np.array([self._variables(theta[self._index]) for theta in thetas])
        rest = [task for task in self._tasks if not many_points.suits(task[0])]
        with np.errstate(invalid="ignore", over="ignore"):
            totals = np.array([self._sum(variables, 1, rest) for variables in points])
            for rows in filter(many_points.suits, self._tables):
                many_points.add_at_each(rows, self._variables(centre[self._index]), points, totals)
        return [partial(self, total=total) for total in totals]

    def _sum(self, variables: np.ndarray, order: int, tasks: list[_Task]) -> np.ndarray:
        def run(task: _Task) -> np.ndarray:
            return task[0].add(task[1], variables, order)

        total = np.zeros((len(variables) + 2, len(variables)))
        for term in self._terms:
            term.add_rest(variables, order, total)
        for part in THREADS.map(run, tasks) if self._threaded else map(run, tasks):
            total += part
        return total
