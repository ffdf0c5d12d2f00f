"""Closure fits: really varied simulation as data, with the POIs away from their nominal value."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from zgollum.analysis.groups import describe_point
from zgollum.inference.losses import Fit
from zgollum.inference.simulation_error import simulation_error
from zgollum.inference.validation.result import Check, grade, judged
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.sum import Likelihood

# Bias in standard deviations, beyond what the finite simulation explains.
_WARN, _FAIL = 0.15, 0.3
# With more nuisances than this, each is varied to one side only.
_BOTH_SIDES = 6


def variations(simulation: Simulation) -> Iterator[tuple[str, float]]:
    """Yield values to test each nuisance at: between its base points, where it can be shifted."""
    known = simulation.prediction.renamed(simulation.prediction.surrogate.trained_ranges)
    for name, parameter in simulation.declared.items():
        if name in simulation.prediction.parameters.names and name not in known:
            continue  # A rate is exact.
        if given := parameter.weights or parameter.files:
            values = [
                min(side, key=lambda v: abs(abs(v) - 1))
                for side in ([v for v in given if v > 0], [v for v in given if v < 0])
                if side
            ]
        elif name in known:
            values = [np.clip(side * 1.75, *known[name]) for side in (1, -1)]
        else:
            values = [1.0, -1.0] if parameter.constrained else []
        low, high = parameter.limits
        values = [float(value) for value in values if value and low <= value <= high]
        yield from (
            (name, value)
            for value in values[: 1 if parameter.even or len(known) > _BOTH_SIDES else 2]
        )


def default_points(simulations: Sequence[Simulation], nominal: Fit) -> list[dict[str, float]]:
    """Return the POIs low and high, each nuisance in turn, and then all shifts together."""
    own, errors = nominal.problem, np.sqrt(nominal.covariance().diagonal())
    low, high = {}, {}
    for name in own.pois:
        i = own.index(name)
        # Five standard deviations off, where an error of the fractions shows, within reason.
        low[name] = round(
            max(1 - 5 * errors[i], 0.3, (1 + own.lower[i]) / 2 if own.lower[i] > 0 else 0), 3
        )
        high[name] = round(min(1 + 5 * errors[i], 3, (1 + own.upper[i]) / 2), 3)
    # A value must be simulated in every component that has the nuisance.
    found = [pair for simulation in simulations for pair in variations(simulation)]
    listed = [(n, p.weights or p.files) for s in simulations for n, p in s.declared.items()]
    single = [
        (name, value)
        for name, value in dict.fromkeys(found)
        if all(value in given for other, given in listed if other == name and given)
    ]
    joint: dict[str, float] = {}
    for name, value in single:
        if name in own.names and not any(given for other, given in listed if other == name):
            joint.setdefault(name, round(value * 0.6, 3))
    points = [low, high, *({**high, name: value} for name, value in single)]
    return [point for point in points if point] + [{**high, **joint}] * (len(joint) > 1)


def closure_fit(
    likelihood: Likelihood, values: Mapping[str, float], *, independent: bool
) -> Iterator[Check]:
    own, subject = likelihood, describe_point(tuple(values.items()))
    truth = own.point({name: value for name, value in values.items() if name in own.names})
    fitted = Fitted(replace(likelihood, start=truth))
    missing = [name for name in values if name not in own.names]
    remedy = (
        f"the model lacks {', '.join(missing)}; add it with zgollum train --reuse"
        if missing
        else "use training.calibration: matching, train longer, or raise the group's order"
    )
    if not fitted.best.converged:
        yield judged("closure fit", subject, "fail", fitted.failure(), np.nan, remedy)
        return
    for name in own.pois or [name for name in values if name in own.names]:
        index = own.index(name)
        ends = fitted.settled(partial(fitted.interval, index, 1))
        value = fitted.best.theta[index]
        error = max(value - ends[0], ends[1] - value) if value in ends else (ends[1] - ends[0]) / 2
        bias, simulation = (value - truth[index]) / error, simulation_error(fitted, index)
        noise = (simulation.inflation - 1) ** 0.5 if simulation else 0.0
        # The model's own events share most of their noise with it; another sample's do not.
        allowed = noise * (2 * 2**0.5 if independent else 0.3)
        finding = f"{name} is off by {round(bias, 2) + 0:+.2f} sigma ({value - truth[index]:+.2g})"
        status = grade(abs(bias) - allowed, _WARN, _FAIL)
        yield judged("closure fit", subject, status, finding, abs(bias), remedy)
