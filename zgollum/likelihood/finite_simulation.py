"""The uncertainty that the finite simulation gives a fitted parameter.

After calibration, the model's sums are those of the simulated events, in the CSI and in the
bins alike. An event of weight w therefore moves the estimate by w r S (a . s), with s its
score and a the parameter's row of the covariance. The events are independent, so the squares
add: this is the sandwich H^-1 (sum of w^2 (r S)^2 s s^T) H^-1.
"""

import numpy as np

from zgollum.likelihood.kernel.rows import Rows
from zgollum.likelihood.nll import Likelihood


def simulation_variances(
    likelihood: Likelihood, theta: np.ndarray, response: np.ndarray
) -> dict[tuple[str, str], float] | None:
    """Return the variance by region and process, or None if the simulation is not known.

    `response` is the parameter's row of the covariance.
    """
    prediction, dataset = likelihood.prediction, likelihood.dataset
    bins, regions = prediction.bins(dataset.significance), prediction.surrogate.unbinned
    if not prediction.surrogate.signatures:
        return None  # Imported: its simulation is not that of any attached reference events.
    variables, jacobian, _, _ = prediction.parameters.variables(theta)
    direction, processes = jacobian @ response, prediction.analysis.processes
    found = {}
    for name in dataset.counts:
        variance = bins[name].yields.variance
        assert variance is not None
        found[name] = (_influence(bins[name].rows, variables, direction) ** 2 * variance).sum(
            axis=1
        )
    for name in dataset.events:
        events = regions[name].reference
        assert events is not None
        own = _influence(prediction.reference(name), variables, direction, events.process)
        found[name] = np.bincount(events.process, own**2 * events.variance, len(processes))
    return {
        (name, process): float(value)
        for name, values in found.items()
        for process, value in zip(processes, values, strict=True)
    }


def _influence(
    rows: Rows, variables: np.ndarray, direction: np.ndarray, process: np.ndarray | None = None
) -> np.ndarray:
    """Return r S (a . s) for each process and row, or only for each row's own `process`."""
    score = rows.score(variables, direction, rows.parts(variables).sum(axis=0))
    return rows.weight_factors(variables, process) * score
