"""Train one random analysis, fit its data sets, and return what happened as a row."""

import time
import warnings
from contextlib import contextmanager

import numpy as np

import zgollum
from zgollum.errors import DataError, FitError
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.model import content_of


@contextmanager
def recorded(entry):
    """Write the warnings of a block into an entry, and the refusal or failure that ends it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield
        except DataError as error:
            # zgollum says that these events do not suit the analysis, and gives no number.
            entry["refused"] = str(error)
        except Exception as error:
            entry["failed"] = f"{type(error).__name__}: {error}"
    texts = (f"{own.category.__name__}: {own.message}" for own in caught)
    entry["warnings"] = list(dict.fromkeys(texts))


def study(problem, count):
    """Fit `count` data sets with signal, and test as many without, if the POI can be tested."""
    start = time.process_time()
    row = {"seed": problem.seed, "tags": problem.tags(), "training": {}, "fits": [], "tests": []}
    analysis, model = problem.analysis(), None
    with recorded(row["training"]):
        model = zgollum.train(analysis, progress=False)
    row["training"]["seconds"] = time.process_time() - start
    if model is not None:
        row["fits"] = [_fit(problem, model, number) for number in range(count)]
        if problem.poi.null:
            row["tests"] = [_test(problem, model, number) for number in range(count)]
    row["seconds"] = time.process_time() - start
    return row


def _likelihood(model, data):
    # Unlike `model.loss`, this has no zfit parameters, which would carry one fit into the next.
    return content_of(model).observed(data)


def _fit(problem, model, number):
    rng = problem.stream(f"data {number}")
    values = problem.truth(rng)
    data = problem.data(values, rng)
    # The bins of a spectrum take turns, since their pulls in one data set are correlated.
    names = list(problem.poi.draw(rng))
    name = names[number % len(names)]
    entry = {"poi": name, "truth": values}
    with recorded(entry):
        likelihood = _likelihood(model, data)
        result = zgollum.fit(likelihood, intervals=[name])
        if not result.converged:
            raise FitError("the fit did not converge")
        entry |= _from_interval(result.parameters[name], values[name])
        joint = Statistic.of(likelihood.with_simulation(True), name)
        root = max(joint.q([values[name]])[0], 0) ** 0.5
        entry["root"] = float(np.sign(joint.best - values[name]) * root)
    return entry


def _from_interval(estimate, truth):
    value, (low, high) = estimate.total_value, estimate.total_interval
    side = value - low if value > truth else high - value
    pull = (value - truth) / side if side > 0 else np.copysign(np.inf, value - truth)
    return {"value": value, "error": (high - low) / 2, "interval": float(pull)}


def _test(problem, model, number):
    rng = problem.stream(f"data without signal {number}")
    values = problem.truth(rng) | problem.poi.null
    data = problem.data(values, rng)
    entry = {"truth": values}
    with recorded(entry):
        entry["z"] = zgollum.significance(_likelihood(model, data), progress=False).z
    return entry
