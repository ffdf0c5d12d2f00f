"""Running every check on a model."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum._util.progress import progress_bar
from zgollum.effects.terms import describe_point
from zgollum.errors import DataError, FitError, InputError
from zgollum.inference.goodness import goodness
from zgollum.inference.shared import labels_of, minimised
from zgollum.inference.validation import closure, reweighting, sums
from zgollum.inference.validation.classifier import ClassifierChecks
from zgollum.inference.validation.training_noise import training_noise
from zgollum.likelihood.combination import Combination, SimulationLike
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.losses import LossLike
from zgollum.model import Model, content_of
from zgollum.results.validation import Check, Curve, ValidationResult, grade, judged, worst

_TWO_SAMPLE_TESTS, _GOODNESS_TOYS = 8, 500


def validate(
    model: Model,
    loss: LossLike | None = None,
    *,
    simulation: SimulationLike = True,
    points: Sequence[Mapping[str, float]] | None = None,
    progress: bool = True,
) -> ValidationResult:
    """Check a model against its simulation, and return a table of pass, warn and fail.

    Parameters
    ----------
    model
        From `train`, `load` or `combine`.
    loss
        The model's loss of observed data, for a test of the goodness of fit too.
    simulation
        By default the model's own, read again from its files. False leaves out the checks that
        need them. An analysis with the model's processes and regions gives other samples;
        nuisances that it has and the model lacks are tested as left out.
    points
        The true values of the closure fits. By default each POI and nuisance is varied in turn.
    progress
        Show progress bars.

    Returns
    -------
    ValidationResult
        A check that fails is a line in it, and raises nothing.

    Raises
    ------
    InputError
        If the analysis given as `simulation` cannot be read, or a point names an unknown parameter.
    ModelError
        If the model was imported, and has no reference events yet.

    Examples
    --------
    >>> result = zgollum.validate(model, simulation=False, progress=False)
    >>> result.checks[0].name, result.checks[0].status
    ('closure fit', 'warn')
    """
    content = content_of(model)
    checks: list[Check] = []
    curves: list[Curve] = []
    nominal, samples, absent = minimised(content.asimov()), [], "simulation=False"
    try:
        samples = [] if simulation is False else content.simulations(simulation)
    except InputError as error:
        if simulation is not True:
            raise
        absent = str(error)
    measured = closure.measured_values(samples, nominal) if samples else {}
    if not samples:
        finding = f"not run, nor is reweighting: {absent}"
        remedy = "name the analysis with --analysis, or simulation="
        checks.append(_untested("all", finding, remedy))
    else:
        points = closure.default_points(samples, nominal, measured) if points is None else points
        checks += _closure_fits(content, samples, points, progress)
    regions = nominal.problem.every(UnbinnedTerm)
    own = {sample.prediction: sample for sample in samples if sample.trained_on}
    for term in progress_bar(
        "Classifiers and CSI", len(regions), show=progress, unit="region", over=regions
    ):
        classifier = ClassifierChecks(term.prediction, term.region)
        checks += classifier.run()
        if csi := sums.interpolation(term.prediction, term.region, own.get(term.prediction)):
            checks.append(csi)
        curves += classifier.curves
    for sample in samples:
        if sample.prediction.layouts:
            checks += _reweighting(sample, measured, curves, progress)
    checks += sums.sample_sizes(nominal)
    checks += training_noise(nominal)
    if loss is not None:
        checks.append(_goodness(loss, progress))
    order = list(dict.fromkeys(check.name for check in checks))
    checks.sort(key=lambda check: order.index(check.name))
    labels = labels_of(*content.predictions)
    return ValidationResult(checks=tuple(checks), curves=tuple(curves), labels=labels)


def _untested(subject: str, finding: str, remedy: str) -> Check:
    return Check(name="closure fit", subject=subject, status="warn", finding=finding, remedy=remedy)


def _closure_fits(
    content: Combination,
    samples: list[Simulation],
    points: Sequence[Mapping[str, float]],
    progress: bool,
) -> Iterator[Check]:
    unlike = (item for sample in samples for item in closure.simulated_values(sample).items())
    if names := ", ".join(dict.fromkeys(name for name, values in unlike if not values)):
        finding = "not tested, since no simulation is varied as the declaration says"
        remedy = "validate once with the plain variations, without envelope, effect or symmetrise"
        yield _untested(names, finding, remedy)
    independent = not all(sample.trained_on for sample in samples)
    with progress_bar("Closure fits", len(points), show=progress, unit="fit") as bar:
        for values in points:
            try:
                yield from closure.closure_fit(
                    content.varied(samples, values), values, independent=independent
                )
            except (DataError, FitError) as error:
                subject = describe_point(tuple(values.items()))
                remedy = "merge sparse bins, or add simulation"
                yield judged("closure fit", subject, "fail", str(error), float("nan"), remedy)
            bar.update()


def _reweighting(
    samples: Simulation, measured: Mapping[str, list[float]], curves: list[Curve], progress: bool
) -> list[Check]:
    analysis, known = samples.analysis, samples.prediction.analysis.shapes
    first = dict(reversed(list(closure.variations(samples))))
    first |= {name: values[0] for name, values in measured.items() if values}
    names = zip(analysis.spec.parameters, samples.declared, strict=True)
    values = {declared: first[name] for declared, name in names if name in first}
    tasks = [
        (p, ((n, analysis.scales[n].distance(values[n])),))
        for n in known
        for p in analysis.processes
        if n in values and analysis.varies(n, p)
    ]
    tries = len(tasks) * len(samples.prediction.layouts)
    by_region: dict[str, list[Check]] = {}
    strongest: list[tuple[float, reweighting.Reweighted]] = []

    def check(task: tuple[str, Any]) -> list[tuple[reweighting.Reweighted, Check, list[Curve]]]:
        pairs = reweighting.pairs(samples, *task)
        return [(pair, *reweighting.by_feature(pair, tries)) for pair in pairs]

    with progress_bar("Reweighting", len(tasks), show=progress) as bar, single_threaded_blas():
        # A few at a time, since each holds its events.
        for start in range(0, len(tasks), 4):
            for found in THREADS.map(check, tasks[start : start + 4]):
                for pair, result, own in found:
                    by_region.setdefault(pair.region, []).append(result)
                    curves += own
                    size = pair.nominal.weight.sum() * pair.scale * pair.share
                    strongest.append(((result.value or 0) * 1e6 + pair.effect**2 * size, pair))
                bar.update()
            strongest = sorted(strongest, key=lambda item: -item[0])[:_TWO_SAMPLE_TESTS]
    tests = [reweighting.two_sample_test(pair, len(strongest)) for _, pair in strongest]
    return [check for checks in by_region.values() for check in worst(checks)] + worst(tests)


def _goodness(loss: LossLike, progress: bool) -> Check:
    result = goodness(loss, toys=_GOODNESS_TOYS, progress=progress)
    lowest = min(result.parts, key=lambda part: (part.p_value, -part.excess))
    return judged(
        "goodness of fit",
        "the data",
        grade(-result.p_value, -0.02, -1.5 / _GOODNESS_TOYS),
        f"p = {result.p_value:.3g}; the worst is {lowest.name}",
        result.p_value,
        "look at the post-fit distributions for a missing process or nuisance",
    )
