"""Everything that a model holds."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from zgollum._util.stored import Float64, Stored, require
from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import Slot
from zgollum.errors import ModelError
from zgollum.simulation.cells import Cells
from zgollum.simulation.events import Reference, TermWeights
from zgollum.simulation.policy import Policy
from zgollum.simulation.yields import BinnedYields, Size
from zgollum.surrogate.ratio import Ratio, SelectionClassifier
from zgollum.surrogate.spline import Spline
from zgollum.surrogate.templates import Templates


def cells_of(ratio: Ratio, events: Reference, signals: list[str], policy: Policy) -> Cells:
    fractions = ratio.raw_fractions(events.features, events.fold)
    rows = [ratio.processes.index(name) for name in signals]
    return Cells.of(fractions, events, rows, ratio.folds, policy)


class UnbinnedRegion(Stored):
    kind: Literal["unbinned"] = "unbinned"
    ratio: Ratio
    # The sum of w g for each process: the paper's CSIC.
    nominal: Float64
    # The CSI by process. Without splines, it is the direct sum over the reference events.
    splines: dict[str, Spline] | None
    reference: Reference | None = None
    templates: Templates | None = None
    cells: Cells | None = None
    # For each feature, the lowest and highest simulated value, and the mean magnitude.
    feature_ranges: Float64 | None = None
    # For each process: by what the noise of its variations multiplies that of its simulation.
    noise_factors: list[PositiveFloat] = []

    @property
    def slots(self) -> list[Slot]:
        return self.ratio.slots

    @property
    def sizes(self) -> list[Size]:
        return self.ratio.sizes


class Provenance(Stored):
    """Where a model came from."""

    seed: int | None = None
    versions: dict[str, str] = {}
    # The SHA-256 of each input file.
    inputs: dict[str, str] = {}
    # What training reused, left out or had to approximate.
    notes: list[str] = []


class Surrogate(Stored):
    """The content of a zgollum model."""

    declaration: dict[str, Any] = Field(description="The analysis; see its own schema.")
    regions: dict[str, Annotated[UnbinnedRegion | BinnedYields, Field(discriminator="kind")]]
    classifiers: dict[str, SelectionClassifier] = {}
    # For each shape parameter, what its base points span, and the distances that enter undamped.
    trained_ranges: dict[str, tuple[float, float]]
    linear_ranges: dict[str, tuple[float, float]] = {}
    policy: Policy
    provenance: Provenance = Provenance()
    # For each region, a hash of all that it was made from. Networks have their own.
    signatures: dict[str, str] = {}
    # For each process, the mean size of a weight: what one more simulated event would add.
    mean_weights: dict[str, NonNegativeFloat] = {}
    # For each process that is a bin of a spectrum, its events before the analysis's selection.
    truth_yields: dict[str, float] = {}
    # By region and process.
    term_weights: dict[str, dict[str, TermWeights]] = {}
    # By region: the coefficients whose linear effect on its bins is largely noise.
    noisy_in_bins: dict[str, list[str]] = {}
    # Whether its summed groups are cut off after their linear terms.
    linear: bool = False
    # Those that were edited after training.
    bounds: dict[str, tuple[float | None, float | None]] = {}

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis.read(self.declaration, stored=True)

    @property
    def unbinned(self) -> dict[str, UnbinnedRegion]:
        return {n: r for n, r in self.regions.items() if isinstance(r, UnbinnedRegion)}

    def reference(self, region: str) -> Reference:
        reference = self.unbinned[region].reference
        if reference is None:
            raise lacks_reference()
        return reference

    def templates(self, region: str) -> Templates:
        templates = self.unbinned[region].templates
        if templates is None:
            raise lacks_reference()
        return templates

    def check(self) -> None:
        """Raise unless all parts fit together. The compiled kernels check no index."""
        analysis = self.analysis
        processes, count = analysis.processes, len(analysis.processes)
        shapes = analysis.shapes.keys() - analysis.coefficients
        variables = set(analysis.variables)
        require(list(self.regions) == list(analysis.regions), "regions do not match the analysis")
        ranged = self.trained_ranges.keys()
        require(
            analysis.spec.parameters.keys() >= ranged >= shapes | {*self.linear_ranges},
            "bad ranges",
        )
        binned = {name for name, part in analysis.parts.items() if part.parameter}
        require(self.truth_yields.keys() == binned, "bad truth yields")
        for domain in analysis.with_classifiers(analysis.regions.values())[len(self.regions) :]:
            outputs = self.classifiers[domain.name](np.zeros((len(domain.features), 1), np.float32))
            require(len(outputs) == count, "a classifier does not match the processes")
        for name, region in self.regions.items():
            declared = analysis.regions[name]
            owners = [processes.index(process) for process, _ in region.slots]
            require(owners == sorted(owners), "slots are not in the order of the processes")
            require(all(t and variables.issuperset(t) for _, t in region.slots), "unknown terms")
            require(all(analysis.varies(n, p) for p, n, *_ in region.sizes), "unknown sizes")
            require(len(region.noise_factors) in (0, count), "bad noise factors")
            require((region.kind == "unbinned") == (declared.kind == "unbinned"), "bad kind")
            for process, events in self.term_weights.get(name, {}).items():
                group = analysis.summed_group(process)
                sizes = group and (1 + len(group.terms), len(declared.features))
                require((len(events.weights), len(events.features)) == sizes, "bad events")
                require(np.isin(events.bin, range(declared.size)).all(), "bad events")
                require(
                    np.isin(events.fold, range(analysis.spec.training.folds)).all(), "bad events"
                )
            if isinstance(region, BinnedYields):
                require(region.nominal.shape == (count, declared.size), "bad yields")
            else:
                _check_unbinned(region, analysis, len(declared.features))


class Combined(Stored):
    """The content of a combination: models by name, which share their parameters by name."""

    components: dict[str, Surrogate] = Field(min_length=1)
    # By component, the parameters that have other names here.
    rename: dict[str, dict[str, str]] = {}
    bounds: dict[str, tuple[float | None, float | None]] = {}

    def check(self) -> None:
        for name, surrogate in self.components.items():
            surrogate.check()
            own, rename = surrogate.analysis.spec.parameters, self.rename.get(name, {})
            require(name and len({rename.get(n, n) for n in own}) == len(own), "bad names")


def _check_unbinned(region: UnbinnedRegion, analysis: Analysis, features: int) -> None:
    ratio, reference = region.ratio, region.reference
    processes, shapes = analysis.processes, set(analysis.variables)
    require(ratio.processes == processes and region.nominal.shape == (len(processes),), "bad CSI")
    require(region.splines is not None or reference, "the CSI is missing")
    for process, spline in (region.splines or {}).items():
        require(process in processes and shapes.issuperset(spline.variables), "bad CSI")
    for fold in range(ratio.folds):
        ratio.outputs(np.zeros((features, 1), np.float32), fold)
    ranges = region.feature_ranges
    require(ranges is None or ranges.shape == (3, features), "bad feature ranges")
    if reference:
        require(len(reference.features) == features, "reference events lack features")
        require(np.isin(reference.process, range(len(processes))).all(), "bad reference events")
        require(np.isin(reference.fold, range(ratio.folds)).all(), "bad reference events")
        require(np.all(reference.draw_weight >= 0), "bad reference weights")
    if region.cells:
        require(
            (len(region.cells.edges), len(region.cells.sums)) == (ratio.folds, len(processes)),
            "bad cells",
        )
    if region.templates:
        require(list(region.templates.histograms) == processes, "bad templates")
        for process, histogram in region.templates.histograms.items():
            require(histogram.variance.shape == (region.templates.edges.size + 1,), "bad templates")
            # Its groups need not be today's, since the default terms may have changed.
            own = analysis.learned[process].keys()
            require(all(own >= set(g.parameters) for g in histogram.groups), "bad templates")
            require(all(own >= dict(point).keys() for point in histogram.points), "bad templates")
            groups, known = histogram.groups, histogram.variations
            pairs, scatter = (known.pairs, known.scatter) if known else ([], None)
            require(scatter is None or scatter.shape[1] == 1, "bad templates")
            terms = {t for g in groups for t in analysis.effect_of(process, g).final_terms(g)}
            require(all(terms >= {a, b} for a, b, _ in pairs), "bad templates")
        if partition := region.templates.partition:
            require(len(partition.centres) == region.templates.edges.size + 1, "bad templates")
            region.templates.observable(ratio, np.zeros((features, 1), np.float32), 0, [])


def lacks_reference() -> ModelError:
    return ModelError(
        "this needs reference events, and the model has none; attach simulation with "
        "`zgollum attach MODEL ANALYSIS.yaml -o NEW`, or zgollum.attach(model, analysis)"
    )
