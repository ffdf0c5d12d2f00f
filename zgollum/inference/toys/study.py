"""What a worker needs to know of a study, and how it draws and fits one toy."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.errors import DataError, FitError, InputError
from zgollum.inference.toys import fitting
from zgollum.inference.toys.pool import Experiment, Pool
from zgollum.inference.toys.truth import AUXILIARY, EVENTS, Truth, toy_generator
from zgollum.likelihood.dataset import Dataset
from zgollum.likelihood.drawing.from_model import Sampler
from zgollum.likelihood.minimising.fitted import Fitted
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

    @cached_property
    def _worker(self) -> "Worker":
        return Worker(self)

    def batch(self, toys: np.ndarray) -> list[list[Row]]:
        return self._worker.batch(toys)

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, tuple(getattr(self, field.name) for field in fields(self))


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
        self._samplers: dict[float | None, tuple[bytes, Sampler]] = {}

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
        key, sampler = self._samplers.get(significance, (b"", None))
        # A sampler keeps its events' weights, which serve for as long as the truth stays.
        if sampler is None or key != theta.tobytes():
            sampler = Sampler(self._prediction, theta, significance)
            self._samplers[significance] = theta.tobytes(), sampler
        try:
            return sampler.draw(rng)
        except InputError as error:
            if type(error) is not InputError:
                raise
            raise FitError(str(error)) from None


def _events(dataset: Dataset) -> int:
    parts = [*dataset.counts.values(), *(events.weight for events in dataset.events.values())]
    return round(sum(float(part.sum()) for part in parts))
