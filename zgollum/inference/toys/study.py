"""What a worker needs to know of a study, and how it draws and fits one toy."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.errors import DataError, FitError, InputError
from zgollum.inference.toys import fitting
from zgollum.inference.toys.pool import Experiment, Pool
from zgollum.inference.toys.truth import AUXILIARY, EVENTS, Truth, toy_generator
from zgollum.likelihood import drawing
from zgollum.likelihood.dataset import Dataset
from zgollum.likelihood.fitted import Fitted
from zgollum.likelihood.nll import Likelihood
from zgollum.model import Model

Row = dict[str, Any]
# The noise of a pool is the same for all toys, so the first few are enough to measure it.
POOL_PROBES = 10


@dataclass(frozen=True)
class Study:
    model: Model
    truth: Truth
    setting: fitting.Setting
    redraw_auxiliary: bool
    # Each toy is fitted once for each: unbinned for None, or else in such bins.
    significances: tuple[float | None, ...]
    simulation: Analysis | None = None
    trained_on: bool = False

    def start(self) -> "Worker":
        return Worker(self)


class Worker:
    def __init__(self, study: Study) -> None:
        self._study, self._prediction = study, study.model._prediction
        self._pool = study.simulation and Pool(
            study.model._simulation(study.simulation), trained_on=study.trained_on
        )
        self._nominal = dict(
            zip(self._prediction.parameters.names, self._prediction.parameters.nominal, strict=True)
        )
        if self._pool:
            others = self._pool.simulation.parameters
            self._nominal |= dict(zip(others.names, others.nominal, strict=True))
        self._cumulative: tuple[bytes, dict[str, np.ndarray]] = b"", {}

    def batch(self, toys: Iterable[int]) -> list[list[Row]]:
        """Return the rows of some toys, as a list for each of the study's significances."""
        return [list(rows) for rows in zip(*(self.toy(int(toy)) for toy in toys), strict=True)]

    def toy(self, toy: int) -> list[Row]:
        study, parameters = self._study, self._prediction.parameters
        given = study.truth(toy)
        values = self._nominal | given
        theta = np.array([values[name] for name in parameters.names])
        auxiliary = np.zeros(len(parameters.constrained))
        if study.redraw_auxiliary:
            rng = toy_generator(study.truth.seed, toy, AUXILIARY)
            auxiliary = rng.normal(theta[parameters.constrained])
        experiment, rows = None, []
        for significance in study.significances:
            row = {"toy": toy} | {f"{name}.true": value for name, value in values.items()}
            rng = toy_generator(study.truth.seed, toy, EVENTS)
            try:
                if self._pool:
                    experiment = experiment or self._pool.draw(given, rng)
                    dataset = self._observe(experiment, significance)
                else:
                    dataset = self._draw(theta, rng, significance)
                row["events"] = _events(dataset)
                likelihood = Likelihood(self._prediction, replace(dataset, auxiliary=auxiliary))
                fitted, found = fitting.fit_toy(likelihood, study.setting, theta)
                if experiment and toy < POOL_PROBES:
                    found |= self._pool_errors(experiment, fitted, significance)
                row |= found | {"converged": True}
            except (FitError, np.linalg.LinAlgError, ArithmeticError) as error:
                row |= {"converged": False, "failure": str(error)}
            rows.append(row)
        return rows

    def _observe(self, experiment: Experiment, significance: float | None) -> Dataset:
        assert self._pool
        dataset = self._pool.evaluate(experiment.selected, significance)
        try:
            dataset.refuse_unexpected(self._prediction)
        except DataError as error:
            raise FitError(str(error)) from None
        return dataset

    def _pool_errors(
        self, experiment: Experiment, fitted: Fitted, significance: float | None
    ) -> dict[str, float]:
        assert self._pool
        # Each count times its mean is, on average, the square of the event's weight.
        squared = {
            name: replace(events, weight=events.weight * experiment.means[name])
            for name, events in experiment.selected.items()
        }
        return fitting.pool_errors(fitted, self._pool.evaluate(squared, significance))

    def _draw(
        self, theta: np.ndarray, rng: np.random.Generator, significance: float | None
    ) -> Dataset:
        """Do as `drawing.draw` does, but keep the events' weights while the truth stays."""
        prediction, events = self._prediction, {}
        try:
            counts = {
                name: drawing.draw_counts(prediction, name, theta, rng, significance)
                for name in prediction.bins(significance)
            }
            key, sums = self._cumulative
            if significance is None and key != theta.tobytes():
                sums = {n: self._weights(n, theta) for n in prediction.layouts}
                self._cumulative = theta.tobytes(), sums
        except InputError as error:
            if type(error) is not InputError:
                raise
            raise FitError(str(error)) from None
        for name in prediction.layouts if significance is None else ():
            index = drawing.draw_indices(sums[name], rng)
            events[name] = drawing.drawn_events(prediction.reference(name), index)
        return Dataset(events, counts, np.zeros(0), significance)

    def _weights(self, region: str, theta: np.ndarray) -> np.ndarray:
        prediction = self._prediction
        ratio = prediction.reference(region).parts(prediction.variables(theta)).sum(axis=0)
        weight = prediction.surrogate.reference(region).draw_weight
        return np.cumsum(weight * drawing.possible(region, ratio))


def _events(dataset: Dataset) -> int:
    parts = [*dataset.counts.values(), *(events.weight for events in dataset.events.values())]
    return round(sum(float(part.sum()) for part in parts))
