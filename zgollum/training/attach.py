"""Reference events and templates for finished networks, from simulation that did not train them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from zgollum._util.warning import warn
from zgollum.analysis.resolved import Analysis
from zgollum.effects.curves import LEAST_RANGE
from zgollum.effects.terms import Point
from zgollum.errors import AnalysisError, DataError, SimulationWarning
from zgollum.simulation.histogram import Histogram
from zgollum.surrogate.content import Surrogate, UnbinnedRegion
from zgollum.surrogate.templates import Templates
from zgollum.training.base_points import block_at
from zgollum.training.calibration.calibrator import Calibrator
from zgollum.training.pipeline import Pipeline
from zgollum.training.reference.quadrature import matched_reference
from zgollum.training.tasks.runner import Runner
from zgollum.training.unfinished_region import UnfinishedRegion
from zgollum.training.yields import checks

Yields = Callable[[str, Point], np.ndarray]
"""The model's expected events of each process, for a region and a point."""

# A simulated yield that differs from the model's by more than this factor gets a warning.
_FAR = 1.5
_SPREAD, _ONE_SIDED_REACH = 32, 5.0
# A tilt holds back, which leaves a part of the difference to the next.
_ROUNDS = 3
_VARIATION_KEYS = ("shift", "columns", "weights", "files")


@dataclass(frozen=True)
class Attachment:
    regions: dict[str, UnbinnedRegion]
    # The SHA-256 of each input file.
    inputs: dict[str, str]
    notes: list[str]


def attachment(surrogate: Surrogate, given: Analysis, yields: Yields, runner: Runner) -> Attachment:
    """Return the unbinned regions, each with reference events whose sums are the model's."""
    analysis = _combined(surrogate, given)
    pipeline = Pipeline(analysis, runner)
    for name, classifier in surrogate.classifiers.items():
        pipeline.stream.classifiers[name] = classifier
        pipeline.signatures.classifiers[name] = classifier.signature
    checks.refuse_idle_parameters(pipeline.stream)
    counts = pipeline.count(list(analysis.regions.values()))
    totals = {name: np.array([c.total for c in own.values()]) for name, own in counts.items()}
    notes = [note for name in counts for note in _compare(name, surrogate, totals[name])]
    notes += pipeline.stream.notes()
    for note in notes:
        warn(note, SimulationWarning)
    drafts = {
        name: UnfinishedRegion(surrogate.unbinned[name].ratio, reference, counts[name], name)
        for name, reference in pipeline.references(counts).items()
    }
    Calibrator(pipeline.stream, runner, drafts).fill_templates()
    pipeline.signatures.refuse_changed_files()
    regions = {
        name: _matched(surrogate, name, draft, totals[name], yields)
        for name, draft in drafts.items()
    }
    return Attachment(regions, pipeline.signatures.files, notes)


def _combined(surrogate: Surrogate, given: Analysis) -> Analysis:
    """Return the given samples and variations, seen through the model's unbinned regions."""
    own, other = surrogate.analysis.given, given.given
    if other.processes.keys() != own.processes.keys():
        raise AnalysisError(
            f"processes: the analysis has {', '.join(other.processes)}, but the model has "
            f"{', '.join(own.processes)}; give a sample for each process of the model"
        )
    parameters = dict(own.parameters)
    for name in surrogate.trained_ranges:
        if name not in other.parameters or other.parameters[name].kind != "shape":
            raise AnalysisError(
                f"parameters: the analysis has no shape parameter {name!r}; add it, with the "
                "variation that the model was trained on"
            )
        variation = {key: getattr(other.parameters[name], key) for key in _VARIATION_KEYS}
        parameters[name] = parameters[name].model_copy(update=variation)
    # The model's seed and folds say which networks judge an event; imported ones have one fold.
    training = {
        "seed": own.training.seed,
        "folds": min(region.ratio.folds for region in surrogate.unbinned.values()),
    }
    update = {
        "define": other.define
        | {n: text for n, text in own.define.items() if n not in other.define},
        "processes": {name: other.processes[name] for name in own.processes},
        "features": own.features,
        "classifiers": own.classifiers,
        "regions": {name: own.regions[name] for name in surrogate.unbinned},
        "parameters": parameters,
        "groups": own.groups,
        "training": other.training.model_copy(update=training),
    }
    return Analysis(other.model_copy(update=update), stored=given.stored)


def _compare(name: str, surrogate: Surrogate, simulated: np.ndarray) -> list[str]:
    if not simulated.sum() > 0:
        raise DataError(
            f"the simulation has a yield of {simulated.sum():.4g} in region {name}, so it cannot "
            "be its reference; check its selections and units, or add events"
        )
    expected = surrogate.unbinned[name].nominal
    far = [
        f"{process} has {own:.4g} events, against {wanted:.4g}"
        for process, own, wanted in zip(
            surrogate.analysis.processes, simulated, expected, strict=True
        )
        if not wanted / _FAR <= own <= wanted * _FAR
    ]
    advice = "it is scaled to the model, but check that it simulates the same experiment"
    return (
        [f"the attached simulation is unlike the model in {name}: {'; '.join(far)}; {advice}"]
        if far
        else []
    )


def _matched(
    surrogate: Surrogate, name: str, draft: UnfinishedRegion, simulated: np.ndarray, yields: Yields
) -> UnbinnedRegion:
    analysis, ratio, events = surrogate.analysis, draft.ratio, draft.reference
    nominal = yields(name, ())
    scale = _scale(nominal, simulated)[events.process]
    events = events.model_copy(
        update={"weight": events.weight * scale, "variance": events.variance * scale**2}
    )
    blocks, target = [], [nominal]
    for position in np.unique(ratio.owner).tolist():
        points = _anchor_points(surrogate, analysis.processes[position])
        blocks.append(block_at(ratio, position, points))
        target.append(np.array([yields(name, p)[position] for p in points]) - nominal[position])
    reference, arguments = events, (draft.outputs(), len(nominal), blocks, np.concatenate(target))
    for _ in range(_ROUNDS):
        tilted = events.model_copy(update={"weight": reference.sum_weight})
        reference = matched_reference(tilted, *arguments, complete=False)
    reference = reference.model_copy(update={"weight": events.weight})
    assert draft.templates is not None
    histograms = {}
    for position, (process, histogram) in enumerate(draft.templates.histograms.items()):
        points = [(), *(point for group in histogram.groups for point in group.points)]
        wanted = np.array([yields(name, point)[position] for point in points])
        factors = _scale(wanted, histogram.sums.sum(axis=1))
        histograms[process] = Histogram(
            groups=histogram.groups,
            sums=histogram.sums * factors[:, None],
            variance=histogram.variance * factors[0] ** 2,
        )
    templates = Templates(edges=draft.templates.edges, histograms=histograms)
    return surrogate.unbinned[name].model_copy(
        update={"reference": reference, "templates": templates}
    )


def _anchor_points(surrogate: Surrogate, process: str) -> list[Point]:
    """Return the base points, and points that vary all nuisances together, as toys do."""
    analysis = surrogate.analysis
    names = [name for group in analysis.groups[process] for name in group.parameters]
    ranges = []
    for name in names:
        low, high = analysis.spec.parameters[name].limits
        # A one-sided nuisance is a size, and its whole range is plausible.
        reach = LEAST_RANGE if low < 0 < high else _ONE_SIDED_REACH
        ranges.append(np.clip([low, high], *surrogate.linear_ranges.get(name, (-reach, reach))))
    spread = qmc.scale(qmc.Sobol(len(names), rng=0).random(_SPREAD), *np.transpose(ranges))
    return analysis.points(process)[1:] + [tuple(zip(names, at, strict=True)) for at in spread]


def _scale(wanted: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Return their ratio. Where it is not positive, `_compare` has warned and nothing is scaled."""
    return np.divide(wanted, simulated, out=np.ones(len(wanted)), where=wanted * simulated > 0)
