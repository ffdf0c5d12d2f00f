"""What a model holds: one trained analysis, or several that share parameters by name."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zgollum._util.names import require_name
from zgollum._util.parallel import Cluster
from zgollum.analysis.resolved import Analysis, AnalysisLike
from zgollum.errors import DataError, InputError
from zgollum.events.histogram_events import observed_in
from zgollum.events.readers.sources import is_from_uproot
from zgollum.events.selection import Losses, Selected
from zgollum.language.attachments import key_of
from zgollum.language.fields import as_list
from zgollum.likelihood.component import Component, Observed
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.observed import observe
from zgollum.likelihood.outside import marked
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.prediction import Prediction, bin_significance
from zgollum.likelihood.shared_parameters import Bounds, shared_parameters
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.constraint import Constraint
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.surrogate.content import Combined, Surrogate

Values = Mapping[str, float]
SimulationLike = bool | AnalysisLike | Mapping[str, AnalysisLike]


class Combination:
    def __init__(self, components: Sequence[Component], bounds: Bounds | None = None) -> None:
        self.components, self.bounds = list(components), dict(bounds or {})
        self.predictions = [component.prediction for component in components]
        # Empty for a single analysis.
        self.names = [prediction.name for prediction in self.predictions if prediction.name]
        self.declared = shared_parameters(self.predictions, self.bounds)
        self.parameters = Parameters.declared(self.declared)

    @staticmethod
    def of(stored: Surrogate | Combined, source: Analysis | None = None) -> "Combination":
        if isinstance(stored, Surrogate):
            only = Component(Prediction(stored), source or stored.analysis)
            return Combination([only], stored.bounds)
        components = [
            Component(Prediction(surrogate, name, stored.rename.get(name)), surrogate.analysis)
            for name, surrogate in stored.components.items()
        ]
        return Combination(components, stored.bounds)

    def stored(self) -> Surrogate | Combined:
        if not self.names:
            return self.predictions[0].surrogate.model_copy(update={"bounds": self.bounds})
        return Combined(
            components={p.name: p.surrogate for p in self.predictions},
            rename={p.name: p.rename for p in self.predictions if p.rename},
            bounds=self.bounds,
        )

    def likelihood(self, regions: Iterable[RegionTerm], truth: Values | None = None) -> Likelihood:
        """Return regions with the constraints, whose auxiliary measurements are at `truth`."""
        constraints = [
            Constraint(name, float((truth or {}).get(name, 0)))
            for name, parameter in self.declared.items()
            if parameter.constrained
        ]
        return Likelihood.of([*regions, *constraints], self.parameters)

    def outline(self, binned: bool | float = False) -> Likelihood:
        """Return the likelihood without any event, from which data can be made."""
        terms = []
        for prediction in self.predictions:
            none = {
                n: Selected.join([], region) for n, region in prediction.analysis.regions.items()
            }
            terms += observe(prediction, none, bin_significance(binned))
        return self.likelihood(replace(term, origin="none") for term in terms)

    def observed(
        self,
        events: Any,
        weight: Any = None,
        tree: Any = None,
        binned: bool | float = False,
        simulation_uncertainty: bool | None = False,
    ) -> Likelihood:
        significance, terms = bin_significance(binned), []
        selected = self.select(events, weight, tree, counts=True)
        _refuse_shared_histograms(self.predictions)
        for prediction, own in zip(self.predictions, selected, strict=True):
            analysis, losses = prediction.analysis, Losses()
            regions = {
                r.name: observed_in(r, losses) if r.histograms else own.regions[r.name]
                for r in analysis.regions.values()
                if r.name not in analysis.unread
            }
            losses.report(analysis)
            for term in observe(prediction, regions, significance):
                if isinstance(term, UnbinnedTerm):
                    term.refuse_unexpected()
                    term = marked(
                        replace(term, entries=(own.regions[term.region].index, own.files))
                    )
                terms.append(term)
        return _checked(self.likelihood(terms).with_simulation(simulation_uncertainty))

    def asimov(
        self,
        truth: Values | None = None,
        simulation: SimulationLike = False,
        binned: bool | float = False,
        simulation_uncertainty: bool | None = False,
    ) -> Likelihood:
        if simulation is False:
            made = self.outline(binned).asimov(self.parameters.point(truth))
        else:
            made = self.varied(self.simulations(simulation), truth or {}, bin_significance(binned))
        return made.with_simulation(simulation_uncertainty)

    def varied(
        self, simulations: Sequence[Simulation], truth: Values, significance: float | None = None
    ) -> Likelihood:
        """Return the likelihood of really varied simulation."""
        for name in truth:
            require_name("parameter", name, {n: 0 for own in simulations for n in own.declared})
        regions = [term for own in simulations for term in own.asimov(truth, significance)]
        return _checked(self.likelihood(regions, truth))

    def simulations(self, given: Any, cluster: Cluster | None = None) -> list[Simulation]:
        if self.names and not isinstance(given, bool) and not self._is_by_name(given):
            raise InputError(
                f"give the simulation as a dict of analyses by component: {', '.join(self.names)}"
            )
        pairs = zip(self.components, self._each(given, True), strict=True)
        return [component.simulation(own, cluster) for component, own in pairs]

    def select(
        self, events: Any, weight: Any, tree: Any, *, counts: bool = False
    ) -> list[Observed]:
        """Return each component's events by region. No event may count in two components."""
        sources, weights, trees = (self._each(given) for given in (events, weight, tree))
        if not self.names:
            return [self.components[0].select(events, weight, tree, counts=counts)]
        given = list(zip(self.components, sources, weights, trees, strict=True))
        found = [component.select(*rest) for component, *rest in given]
        keys = [_identity(component, source, own) for component, source, _, own in given]
        for i, j in itertools.combinations(range(len(found)), 2):
            pairs = itertools.product(found[i].regions.items(), found[j].regions.items())
            for (a, first), (b, second) in pairs if keys[i] == keys[j] else ():
                if shared := np.intersect1d(first.index, second.index).size:
                    raise DataError(
                        f"{shared} event(s) fall in both {self.predictions[i].label(a)} and "
                        f"{self.predictions[j].label(b)}, and would count twice; give each "
                        "component its own events, or make the selections exclusive"
                    )
        return found

    def _is_by_name(self, given: Any) -> bool:
        """Tell a dict by component from a dict of columns, or from an analysis."""
        if not self.names or not isinstance(given, Mapping) or is_from_uproot(given):
            return False
        if "processes" in given:
            return False
        paths = (isinstance(value, str | os.PathLike | Mapping) for value in given.values())
        tables = (hasattr(value, "columns") for value in given.values())
        return not given.keys().isdisjoint(self.names) or any(paths) or any(tables)

    def _each(self, given: Any, default: Any = None) -> list[Any]:
        """Return an argument for each component: its entry in a dict, or else the same for all."""
        if not self._is_by_name(given):
            return [given] * len(self.components)
        for name in given:
            require_name("component", name, self.names)
        return [given.get(name, default) for name in self.names]


def _checked(likelihood: Likelihood) -> Likelihood:
    for term in likelihood.regions:
        term.refuse_unexpected()
    return likelihood


def _refuse_shared_histograms(predictions: Sequence[Prediction]) -> None:
    seen: dict[object, str] = {}
    for prediction in predictions:
        spec = prediction.analysis.spec
        for name, region in spec.regions.items():
            if region.histograms and (data := region.observed_histogram):
                key = data, spec.attachments[region.histograms.file][key_of("histogram", data)]
                label = prediction.label(name)
                if seen.setdefault(key, label) != label and prediction.name:
                    raise DataError(
                        f"{seen[key]} and {label} have the same observed histogram, which would "
                        "count twice; keep that region in one of the models"
                    )


def _identity(component: Component, events: Any, tree: str | None) -> list[object]:
    """Return something that is equal for two components if they read the same rows."""
    return [
        (sample.tree, os.path.realpath(item) if isinstance(item, str | os.PathLike) else id(item))
        for sample in component.source.observed(events, tree=tree)
        for item in as_list(sample.files)
    ]
