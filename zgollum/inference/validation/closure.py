"""Closure fits: really varied simulation as data, with the POIs away from their nominal value."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from zgollum.effects.terms import describe_point, parameters_of
from zgollum.inference.shared import Fit, minimised, simulation_error
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.sum import Likelihood
from zgollum.results.validation import Check, grade, judged
from zgollum.simulation.yields import BinnedYields

# Bias in standard deviations, beyond what the finite simulation explains.
_WARN, _FAIL = 0.15, 0.3
# With more nuisances than this, each is varied to one side only.
_BOTH_SIDES = 6
_PAIRS = 5
# A coefficient is tested about this many standard deviations from its nominal value.
_FAR = 4.0


def simulated_values(simulation: Simulation) -> dict[str, set[float]]:
    """Return the values at which samples exist, for each nuisance that cannot take any."""
    found: dict[str, set[float]] = {}
    for effects in simulation.analysis.learned.values():
        for name, own in simulation.prediction.renamed(effects).items():
            given = {float(f"{own.scale.value(distance):.12g}") for distance in own.known}
            if given or not own.closes:
                found[name] = found.get(name, given) & given if own.closes else set()
    return found


def variations(simulation: Simulation) -> Iterator[tuple[str, float]]:
    """Yield values to test each nuisance at: between its base points, where it can be shifted."""
    known = simulation.prediction.renamed(simulation.prediction.surrogate.trained_ranges)
    listed = simulated_values(simulation)
    for name, parameter in simulation.declared.items():
        if name in simulation.prediction.parameters.names and name not in known:
            continue  # A rate is exact.
        if not parameter.constrained:
            continue
        if name in listed:
            sides = [v for v in listed[name] if v > 0], [v for v in listed[name] if v < 0]
            values = [min(sorted(side), key=lambda v: abs(abs(v) - 1)) for side in sides if side]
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


def overlapping_pairs(prediction: Prediction) -> list[tuple[str, str]]:
    """Return the pairs of nuisances that move the same events, the most important first."""
    sizes: dict[tuple[str, ...], float] = {}
    for region in prediction.surrogate.regions.values():
        if isinstance(region, BinnedYields):
            yields, effects = (
                region.nominal.sum(axis=1),
                np.abs(region.coefficients).max(axis=1, initial=0),
            )
        elif region.ratio.completion:
            yields, effects = region.nominal, np.abs(region.ratio.completion.constants)
        else:
            continue
        for (process, term), effect in zip(region.slots, effects, strict=True):
            if len(names := tuple(prediction.renamed(dict.fromkeys(parameters_of(term))))) == 2:
                own = effect * abs(yields[prediction.analysis.processes.index(process)])
                sizes[names] = sizes.get(names, 0) + own**2 / (abs(yields.sum()) + 1e-300)
    return [(a, b) for a, b in sorted(sizes, key=lambda names: -sizes[names]) if sizes[a, b] > 0]


def measured_values(simulations: Sequence[Simulation], nominal: Fit) -> dict[str, list[float]]:
    """Return values to test each nonlinear parameter at, the highest first."""
    own, found = nominal.problem, {}
    listed = [item for simulation in simulations for item in simulated_values(simulation).items()]
    for i in own.nonlinear:
        name, centre = own.names[i], own.nominal[i]
        if given := [values for other, values in listed if other == name]:
            values = sorted(set.intersection(*given))
        elif name in own.trained_ranges:
            values = [centre + 0.58 * (end - centre) for end in own.trained_ranges[name]]
        else:
            alone = minimised(own.fixing([j for j in own.nonlinear if j != i]))
            ends = (alone.profile(i).crossing(_FAR**2, side)[0] for side in (-1, 1))
            # Not onto a bound, where a bias could not show.
            values = [centre + 0.9 * (end - centre) for end in ends if np.isfinite(end)]
        values = [float(v if given else f"{v:.6g}") for v in values if v != centre]
        found[name] = [v for v in values[::-1] if own.lower[i] <= v <= own.upper[i]]
    return found


def default_points(
    simulations: Sequence[Simulation], nominal: Fit, measured: Mapping[str, list[float]]
) -> list[dict[str, float]]:
    """Return the POIs low and high, each nuisance in turn, some pairs, and all shifts together."""
    own, errors = nominal.problem, np.sqrt(nominal.covariance().diagonal())
    low, high = {}, {}
    for name in (name for name in own.pois if name not in measured):
        i = own.index(name)
        # Five standard deviations off, where an error of the fractions shows, within reason.
        centre, lowest = own.nominal[i], max(own.lower[i], 0)
        least = max(0.3 * centre, (centre + lowest) / 2 if lowest else 0)
        low[name] = round(max(centre - 5 * errors[i], least), 3)
        high[name] = round(
            min(centre + 5 * errors[i], 3 * max(centre, 1), (centre + own.upper[i]) / 2), 3
        )
    alone = [{name: value} for name, values in measured.items() for value in values]
    alone += [{name: value} for name, value in high.items() if len(high) > 1]
    # A value must be simulated in every component that has the nuisance.
    found = [pair for simulation in simulations for pair in variations(simulation)]
    listed = [item for simulation in simulations for item in simulated_values(simulation).items()]
    single = [
        (name, value)
        for name, value in dict.fromkeys(found)
        if all(value in given for other, given in listed if other == name)
    ]
    shifts = {name for name, _ in single if name in own.names} - {name for name, _ in listed}
    first = {n: round(v * 0.6, 3) if n in shifts else v for n, v in reversed(single)}
    pairs = [pair for prediction in own.predictions for pair in overlapping_pairs(prediction)]
    # Only a shift can be put on top of another variation.
    pairs = [
        pair for pair in dict.fromkeys(pairs) if first.keys() >= set(pair) and shifts & set(pair)
    ]
    varied = [{name: value} for name, value in single]
    varied += [{name: first[name] for name in pair} for pair in pairs[:_PAIRS]]
    varied += [{name: first[name] for name in reversed(first) if name in shifts}] * (
        len(shifts) > 1
    )
    # Each variation comes with one of the measured parameters away from its nominal value too.
    moved = [{n: own[0]} for n, own in measured.items() if own and n not in dict(listed)] or [{}]
    varied = [moved[k % len(moved)] | values for k, values in enumerate(varied)]
    points = [low, high, *alone, *(high | values for values in varied)]
    return [point for i, point in enumerate(points) if point and point not in points[:i]]


def closure_fit(
    likelihood: Likelihood, values: Mapping[str, float], *, independent: bool
) -> Iterator[Check]:
    own, subject = likelihood, describe_point(tuple(values.items()))
    truth = own.point({name: value for name, value in values.items() if name in own.names})
    # What is tested is the minimum at the truth, along the nonlinear parameters that are moved.
    held = [i for i in own.nonlinear if own.names[i] not in values]
    held = held if len(held) < np.isin(own.names, own.pois).sum() else []
    fitted = Fitted(
        replace(
            likelihood,
            start=truth,
            nominal=np.where(np.isin(range(len(truth)), own.nonlinear), truth, own.nominal),
        ).fixing(held),
        starts=[],
    )
    missing = [name for name in values if name not in own.names]
    remedy = (
        f"the model lacks {', '.join(missing)}; add it with zgollum train --reuse"
        if missing
        else "put these nuisances into one group, which learns their joint effect"
        if sum(name in own.trained_ranges for name in values) > 1
        else "use training.calibration: matching, train longer, or raise the group's order"
    )
    if not fitted.best.converged:
        yield judged("closure fit", subject, "fail", fitted.failure(), np.nan, remedy)
        return
    moved = [name for name in values if name in own.names]
    nonlinear = [name for name in moved if own.index(name) in own.nonlinear]
    # The model leaves out the noise of a coefficient's weights, and averages that of other files.
    smoothed = any(
        name in nonlinear and (effect.variation.files or effect.exact)
        for prediction in own.predictions
        for effects in prediction.analysis.learned.values()
        for name, effect in prediction.renamed(effects).items()
    )
    for name in dict.fromkeys(own.pois + nonlinear) or moved:
        if (index := own.index(name)) in held:
            continue
        ends = fitted.settled(partial(fitted.interval, index, 1))
        value = fitted.best.theta[index]
        error = max(value - ends[0], ends[1] - value) if value in ends else (ends[1] - ends[0]) / 2
        bias, simulation = (value - truth[index]) / error, simulation_error(fitted, index)
        noise = (simulation.inflation - 1) ** 0.5 if simulation else 0.0
        # The model's own events share most of their noise with it; another sample's do not.
        allowed = noise * (2 * 2**0.5 if independent else 2 if smoothed else 0.3)
        finding = f"{name} is off by {round(bias, 2) + 0:+.2f} sigma ({value - truth[index]:+.2g})"
        status = grade(abs(bias) - allowed, _WARN, _FAIL)
        yield judged("closure fit", subject, status, finding, abs(bias), remedy)
