"""The negative log-likelihood of one data set, relative to the reference point."""

import contextlib
from dataclasses import replace

import numpy as np

from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum._util.progress import announced_if_slow
from zgollum.likelihood.dataset import Dataset
from zgollum.likelihood.kernel import loops as kernel
from zgollum.likelihood.kernel.rows import Rows
from zgollum.likelihood.minimising.problem import ROUGH, Evaluation, Problem
from zgollum.likelihood.prediction import Prediction

# Fewer rows than this are done before another thread would wake.
_THREADED_FROM = 10_000


class Likelihood:
    """-ln L with its constraints. Twice its difference from the reference is the paper's u."""

    def __init__(self, prediction: Prediction, dataset: Dataset) -> None:
        self.prediction, self.dataset = prediction, dataset
        bins = prediction.bins(dataset.significance)
        tables = [replace(bins[name].rows, count=count) for name, count in dataset.counts.items()]
        self._splines = []
        measured = ~np.isnan(dataset.auxiliary)
        self.constrained = prediction.parameters.constrained[measured]
        self.observations = dataset.auxiliary[measured]
        for name, events in dataset.events.items():
            rows = events.rows
            if name in prediction.splines:
                self._splines.append(prediction.splines[name])
            elif rows.outputs is prediction.reference(name).outputs:
                rows = replace(rows, measure=prediction.reference(name).measure)
            else:
                tables.append(prediction.reference(name))
            tables.append(rows)
        # The longest first, so that the threads end together.
        tasks = [(rows, *span) for rows in tables for span in rows.spans]
        self._tasks = sorted(tasks, key=lambda task: task[1] - task[2])
        self._threaded = sum(map(len, tables)) >= _THREADED_FROM
        # With NUMBA_DISABLE_JIT the kernel is a plain function.
        if not getattr(kernel.accumulate, "signatures", True):
            with announced_if_slow("compiling the likelihood, which is needed only once"):
                self(prediction.parameters.nominal, 0)

    def __call__(self, theta: np.ndarray, order: int = 2) -> Evaluation:
        parameters = self.prediction.parameters
        variables, jacobian, rate_hessians, curvature = parameters.variables(theta)
        width, rates = len(variables), len(rate_hessians)
        blas = single_threaded_blas if width >= kernel.BLAS_FROM else contextlib.nullcontext
        with blas(), np.errstate(invalid="ignore", over="ignore"):
            total = self._sum(variables, order)
            slope, pulls = total[width], theta[self.constrained] - self.observations
            gradient, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
            if order > 0:
                gradient = slope @ jacobian
                gradient[self.constrained] += pulls
            if order > 1:
                lower = total[:width]
                hessian = jacobian.T @ (lower + lower.T - np.diag(lower.diagonal())) @ jacobian
                hessian[self.constrained, self.constrained] += 1
            if order == 2:
                hessian += (slope[:rates] @ rate_hessians.reshape(rates, -1)).reshape(hessian.shape)
                hessian[parameters.shapes, parameters.shapes] += slope[rates:] * curvature
        return Evaluation(theta, float(total[width + 1, 0] + pulls @ pulls / 2), gradient, hessian)

    def problem(self) -> Problem:
        """Return the fit of all parameters within the analysis's bounds, without zfit."""
        own = self.prediction.parameters
        free = np.ones(len(own.names), bool)
        return Problem(self, own.names, own.lower, own.upper, free, own.nominal, own.nominal)

    def _sum(self, variables: np.ndarray, order: int) -> np.ndarray:
        shape = (len(variables) + 2, len(variables))

        def run(task: tuple[Rows, int, int]) -> np.ndarray:
            rows, start, stop = task
            part, arrays = np.zeros(shape), (rows.outputs, rows.count, rows.measure)
            kernel.accumulate(*arrays, start, stop, *rows.layout.arrays, variables, order, part)
            return part

        total = np.zeros(shape)
        for spline in self._splines:
            spline.add(variables, total)
        if order == ROUGH:
            total[:-2] = 0.0  # A spline's Hessian is all second derivatives of R.
        for part in THREADS.map(run, self._tasks) if self._threaded else map(run, self._tasks):
            total += part
        return total
