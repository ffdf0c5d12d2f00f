"""What a model expects to see, at any point of its parameters."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from zgollum._util.warning import warn
from zgollum.effects.terms import Slot
from zgollum.errors import FitWarning, InputError
from zgollum.kernel.rows import Layout, Rows
from zgollum.likelihood.csi import Csi
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.variables import Variables
from zgollum.simulation.yields import BinnedYields, fit_yields
from zgollum.surrogate.content import Surrogate, UnbinnedRegion
from zgollum.surrogate.linear import linear_yields

T = TypeVar("T")

# The paper's bins each hold 2 standard deviations of signal; finer ones lose less of it.
DEFAULT_BIN_SIGNIFICANCE = 0.5


@dataclass(frozen=True)
class BinnedRegion:
    """A binned region as rows, of which the measure is the nominal yield."""

    yields: BinnedYields
    rows: Rows
    variables: Variables
    # For the binned form of an unbinned region: inner edges in the signals' raw fraction.
    edges: np.ndarray | None = None
    # Whether those are only the numbers of a partition's bins.
    numbered: bool = False

    @property
    def axis(self) -> tuple[list[float], str]:
        """All edges of such a form, and what they are values of."""
        assert self.edges is not None
        top, label = (len(self.rows), "bin of the scores") if self.numbered else (1, "")
        return [0, *self.edges.tolist(), top], label


def bin_significance(binned: bool | float) -> float | None:
    """Return the significance a bin that the argument `binned` asks for, or None."""
    if isinstance(binned, bool | np.bool_):
        return DEFAULT_BIN_SIGNIFICANCE if binned else None
    if not binned > 0:
        raise InputError(f"binned must be True, False or a positive significance, not {binned}")
    return float(binned)


class Prediction:
    """A surrogate, prepared for the kernel. What is costly is computed when first needed."""

    def __init__(
        self, surrogate: Surrogate, name: str = "", rename: Mapping[str, str] | None = None
    ) -> None:
        self.surrogate, self.analysis = surrogate, surrogate.analysis
        self.policy = surrogate.policy
        # In a combination: its name, and the parameters that have other names there.
        self.name, self.rename = name, dict(rename or {})
        self.declared = self.renamed(self.analysis.spec.parameters)
        self.parameters = Parameters.declared(self.declared)
        # Whether more than the rates sets it apart, at other values, from the simulation as it is.
        self.nonlinear = bool(self.analysis.nonlinear) or any(
            p.nominal != 1 for p in self.declared.values() if not p.constrained
        )
        # Of each parameter, a change that is neither tiny nor vast.
        self.units = np.array([scale.unit for scale in self.analysis.scales.values()])
        # By region. Regions in which the same parameters act alike share theirs.
        self.variables: dict[str, Variables] = {}
        shared: dict[object, Variables] = {}
        for label, region in surrogate.regions.items():
            acting = (self.analysis.acts_in(n, label) for n in self.analysis.spec.parameters)
            if (key := (*acting, *region.sizes)) not in shared:
                shared[key] = Variables(self.analysis, label, surrogate.linear_ranges, region.sizes)
            self.variables[label] = shared[key]
        regions = surrogate.unbinned
        self.layouts = {name: self._layout(region.slots) for name, region in regions.items()}
        self.splines = {
            name: Csi(region, self.analysis.variables)
            for name, region in regions.items()
            if region.splines is not None
        }
        self._kept: dict[Hashable, Any] = {}
        self._bins: dict[float | None, dict[str, BinnedRegion]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # What it has computed is quicker made again than sent to a worker.
        return Prediction, (self.surrogate, self.name, self.rename)

    def renamed(self, by_parameter: Mapping[str, T]) -> dict[str, T]:
        return {self.rename.get(name, name): value for name, value in by_parameter.items()}

    @cached_property
    def searched(self) -> list[str]:
        """The parameters that can bring further minima, which a linear term cannot."""
        analysis = self.analysis
        groups = () if self.surrogate.linear else map(analysis.summed_group, analysis.processes)
        terms = (term for group in groups if group for term in group.terms if len(term) > 1)
        curved = {variable.parameter for term in terms for variable in term}
        curved.update(name for formula in analysis.formulas.values() for name in formula.parameters)
        names = (n for n in analysis.nonlinear if n in curved or n not in analysis.coefficients)
        return list(self.renamed(dict.fromkeys(names)))

    def label(self, region: str) -> str:
        """Return a region's name as users give it: `run1.signal` in a combination."""
        return f"{self.name}.{region}" if self.name else region

    def evaluate(self, region: str, features: np.ndarray, folds: Sequence[Any]) -> Rows:
        """Return events as rows, once for each of the `folds`: a number, or one for each event."""
        own = self.surrogate.unbinned[region]
        outputs, cell = own.ratio.placed(features, folds, own.cells)
        return Rows(self.layouts[region], outputs, cell=cell)

    def reference(self, region: str) -> Rows:
        """Return the reference events as rows, each judged by networks that never saw it."""

        def rows() -> Rows:
            events = self.surrogate.reference(region)
            found = self.evaluate(region, events.features, [events.fold])
            return replace(found, measure=events.sum_weight)

        return self.kept((Rows, region), rows)

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return something costly that follows from the model alone."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def bins(self, significance: float | None = None) -> dict[str, BinnedRegion]:
        """Return the binned regions; with a `significance`, the unbinned ones in bins too."""
        if significance not in self._bins:
            found = {}
            for name, region in self.surrogate.regions.items():
                if isinstance(region, BinnedYields):
                    found[name] = BinnedRegion(region, self._rows(region), self.variables[name])
                elif significance is not None:
                    found[name] = self._in_bins(name, significance)
            self._bins[significance] = found
        return self._bins[significance]

    def _in_bins(self, name: str, significance: float) -> BinnedRegion:
        analysis, templates = self.analysis, self.surrogate.templates(name)
        if not templates.partition and len(analysis.signals) in (0, len(analysis.processes)):
            warn(
                f"the binned reference of {name} cannot tell signal from background, "
                "since the POIs scale all processes or none; it is a poor reference",
                FitWarning,
            )
        starts = templates.starts(analysis.signals, significance, self.policy.bin_events)
        merged = {process: own.merged(starts) for process, own in templates.histograms.items()}
        yields = fit_yields(merged, analysis, self.policy)
        yields = linear_yields(yields) if self.surrogate.linear else yields
        edges, numbered = templates.edges[starts[1:] - 1], bool(templates.partition)
        return BinnedRegion(yields, self._rows(yields), self.variables[name], edges, numbered)

    def noise(self, region: BinnedYields | UnbinnedRegion) -> np.ndarray:
        """Return what multiplies the variance of each process's simulation; 0 if it is exact."""
        return np.multiply(self.analysis.uncertain, region.noise_factors or 1.0)

    def bin_yields(self, bins: BinnedRegion, theta: np.ndarray) -> np.ndarray:
        """Return the expected events: (processes, bins)."""
        return bins.rows.parts(bins.variables(theta)) * bins.rows.measure

    def bin_variances(self, bins: BinnedRegion, theta: np.ndarray) -> np.ndarray:
        """Return the simulation's variance at a point, or 0 if unknown: (processes, bins)."""
        nominal, variance = bins.yields.nominal, bins.yields.variance
        if variance is None:
            return np.zeros(nominal.shape)
        # Weights that cancel in a bin still have a variance, which follows the process's rate.
        rates = bins.variables(theta)[: len(nominal), None] * np.ones_like(nominal)
        known, yields = (nominal != 0) & (bins.rows.measure > 0), self.bin_yields(bins, theta)
        factors = np.divide(yields, nominal, out=rates, where=known)
        return self.noise(bins.yields)[:, None] * variance * factors**2

    def yields(self, region: str, theta: np.ndarray) -> np.ndarray:
        """Return the expected events of each process in a region."""
        if region not in self.layouts:
            return self.bin_yields(self.bins()[region], theta).sum(axis=1)
        variables, count = self.variables[region](theta), len(self.analysis.processes)
        if region not in self.splines:
            rows = self.reference(region)
            return rows.parts(variables) @ rows.measure
        total = np.zeros((len(variables) + 2, len(variables)))
        self.splines[region].add(variables, 1, total)
        # The term is linear in the rates, so its gradient holds the yields at rate 1.
        return total[-2, :count] * variables[:count]

    def _layout(self, slots: list[Slot]) -> Layout:
        return Layout(self.analysis.processes, self.analysis.variables, slots)

    def _rows(self, yields: BinnedYields) -> Rows:
        total = yields.nominal.sum(axis=0)
        # An empty bin has no measure and no count, so any fractions serve.
        fractions = np.divide(
            yields.nominal, total, out=np.ones_like(yields.nominal), where=total > 0
        )
        outputs = np.concatenate([fractions, yields.coefficients])
        return Rows(self._layout(yields.slots), outputs, measure=np.maximum(total, 0))
