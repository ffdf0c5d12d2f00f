"""Checks of the sums over the simulation: that they have enough events, and that the CSI holds."""

from collections.abc import Iterator

import numpy as np

from zgollum.inference.shared import Fit, simulation_error
from zgollum.inference.under_signal import in_region
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.prediction import Prediction
from zgollum.results.validation import Check, grade, judged, worst
from zgollum.simulation.yields import BinnedYields
from zgollum.training.base_points import anchor_sums, block_at
from zgollum.training.reference.csi import sum_anchors

_GAIN = 0.05
_FEW_EVENTS, _CSI_POINTS, _CSI_TOLERANCE = 100, 20, 0.05


def sample_sizes(nominal: Fit) -> Iterator[Check]:
    checks = []
    for term in nominal.problem.regions:
        prediction, name = term.prediction, term.region
        processes, region = prediction.analysis.processes, prediction.surrogate.regions[name]
        if isinstance(region, BinnedYields):
            if region.variance is None:
                continue
            yields, variances = region.nominal.sum(axis=1), region.variance.sum(axis=1)
        else:
            events = prediction.surrogate.reference(name)
            yields, variances = (
                np.bincount(events.process, w, len(processes))
                for w in (events.weight, events.variance)
            )
        for process, total, variance in zip(processes, yields, variances, strict=True):
            # One whose whole noise is below a tenth of the data's cannot matter.
            if (
                variance > 0.01 * abs(yields.sum())
                and prediction.analysis.spec.processes[process].simulation_uncertainty
            ):
                size = total**2 / variance
                status, finding = grade(-size, -_FEW_EVENTS, np.inf), f"{size:.0f} effective events"
                checks.append(
                    judged(
                        "sample size",
                        f"{process} in {term.label}",
                        status,
                        finding,
                        -size,
                        "simulate more of it",
                    )
                )
    yield from (check.model_copy(update={"value": -(check.value or 0)}) for check in worst(checks))
    for term in nominal.problem.regions:
        if term.signature and (under := in_region(term.prediction, term.region)):
            # Where more simulation would gain nothing, few events do no harm, if there are any.
            least = term.prediction.policy.sparse_events if under.gain > _GAIN else 0.5
            status = grade(-under.background, -least, np.inf)
            remedy = "simulate more background where the signal lies"
            finding = f"effective events: {under}"
            yield judged("under the signal", term.label, status, finding, under.background, remedy)
    for name in nominal.problem.pois:
        if found := simulation_error(nominal, nominal.problem.index(name)):
            share = found.error / found.statistical
            finding = f"its error from the simulation is {share:.2f} of the statistical one"
            yield judged("sample size", name, grade(share, 0.5, 2), finding, share, found.remedy)


def interpolation(prediction: Prediction, name: str, simulation: Simulation | None) -> Check | None:
    """Compare the CSI with the direct sum: over the reference, if that is every event."""
    region, own = prediction.surrogate.unbinned[name], prediction.parameters
    reference, count = prediction.surrogate.reference(name), len(region.nominal)
    complete = reference.quadrature is None
    if not region.slots or not (complete or simulation):
        return None
    rng, thetas = np.random.default_rng(0), np.tile(own.nominal, (_CSI_POINTS, 1))
    names = list(prediction.surrogate.trained_ranges)
    index = [list(prediction.analysis.spec.parameters).index(n) for n in names]
    shape = (_CSI_POINTS, len(index))
    values = rng.uniform(-3, 3, shape) if shape[1] <= 3 else rng.normal(size=shape).clip(-3, 3)
    thetas[:, index] += values * prediction.units[index]
    thetas = np.clip(thetas, own.lower, own.upper)
    distances = ((thetas - own.nominal) / prediction.units)[:, index]
    points = [tuple(zip(names, at, strict=True)) for at in distances]
    rates = np.transpose([prediction.variables[name](theta)[:count] for theta in thetas])
    blocks = [block_at(region.ratio, p, points) for p in range(count)]
    if simulation is None or complete:
        sums = anchor_sums(prediction.reference(name).outputs, count, blocks, reference.weight)
    else:
        wanted, stream = {name: (region.ratio, blocks, None)}, simulation.stream
        sums = np.sum(
            [sum_anchors(stream, p, wanted, (0, 1)).sums[name] for p in region.ratio.processes],
            axis=0,
        )
    direct = (rates * (sums[:count, None] + sums[count:].reshape(count, -1))).sum(axis=0)
    error = float(np.abs([prediction.yields(name, theta).sum() for theta in thetas] - direct).max())
    status = grade(error, _CSI_TOLERANCE, max(1.0, 0.1 * region.nominal.sum() ** 0.5))
    finding = f"within {error:.2g} events of the direct sum"
    return judged(
        "CSI",
        prediction.label(name),
        status,
        finding,
        error,
        "raise training.reference_events and train again",
    )
