"""How much the finite simulation widens the distribution of a test statistic.

The factor belongs to the hypothesis under test, not to the best fit: the signal's simulation
matters for a limit even if the fit finds no signal, and never for the p-value of no signal.
"""

from collections.abc import Iterable

import numpy as np

from zgollum.errors import InputError, SimulationWarning
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.inference.losses import Fit
from zgollum.inference.notes import Notes
from zgollum.inference.simulation_error import simulation_error


class Inflation:
    """What divides q at each value of the POI: 1, unless the simulation is `included`.

    `whole` says that the loss has Asimov data.
    """

    def __init__(self, statistic: Statistic, included: bool, *, whole: bool = True) -> None:
        self._statistic, self._included, self._whole = statistic, included, whole
        self._factors: dict[float, float] = {}
        self._known = statistic.problem.knows_simulation
        if included and not self._known:
            raise InputError(
                "the simulation's uncertainty is known only for the loss of a model that zgollum "
                "trained, not for an imported model or a stock zfit loss; leave the option out"
            )

    def __call__(self, values: Iterable[float]) -> np.ndarray:
        return np.array([self._factor(value) if self._included else 1.0 for value in values])

    def warn_if_ignored(self, notes: Notes, value: float) -> None:
        """Warn where `fit` would: if it is over half the statistical error."""
        if self._included or not self._known:
            return
        found = simulation_error(self._fitted(value), self._statistic.index)
        if found is not None and found.error > found.statistical / 2:
            advice = (
                "this result leaves it out, so include it with simulation_uncertainty=True "
                "(--simulation-uncertainty)"
            )
            notes.warn(SimulationWarning, found.message(advice))

    def _factor(self, value: float) -> float:
        if value not in self._factors:
            found = simulation_error(self._fitted(value), self._statistic.index)
            # None where nothing is expected, or the data say nothing of the POI.
            self._factors[value] = 1.0 if found is None else found.inflation
        return self._factors[value]

    def _fitted(self, value: float) -> Fit:
        return (self._statistic.asimov(value) if self._whole else self._statistic).fitted
