"""The fits and checks of each section of a report."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import zgollum
from zgollum.errors import FitError, InputError
from zgollum.inference.differential import spectra
from zgollum.inference.shared import labels_of
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.model import Model, content_of, parameters_now
from zgollum.plot.page import Item, Results, Text
from zgollum.reporting.summary import telling_features
from zgollum.results.base import Name

_NEED_FIT = {"scan", "impacts", "comparison", "significance", "limit", "goodness"}
_VARIATIONS = 3


def attempt(items: Iterable[Item]) -> Iterator[Item]:
    """Let a part that fails, or that the model cannot give, say why and end nothing."""
    try:
        yield from items
    except (FitError, InputError) as error:
        yield Text.of(error)


class Parts:
    def __init__(
        self,
        model: Model,
        loss: Likelihood | None,
        binned: Likelihood | None,
        features: list[str],
        progress: bool,
    ) -> None:
        self.model, self.features, self.progress = model, features, progress
        self._loss, self._binned = loss, binned

    def part(self, name: str) -> Iterator[Item]:
        if name in _NEED_FIT and not self.best.converged:
            raise InputError("the fit did not converge")
        if name in ("scan", "impacts") and any(
            p.total_interval and p.total_value is None for p in self.best.parameters.values()
        ):
            yield Text(
                "The model is of release 0.1, for which the fit gives a Gaussian estimate of the "
                "finite simulation. This part uses the joint likelihood, so the two differ. "
                "Train it again with --reuse to make them agree.",
                "warning",
            )
        yield from getattr(self, name)()

    @cached_property
    def loss(self) -> Likelihood:
        return self._loss or self._asimov(binned=False)

    @cached_property
    def best(self) -> Any:
        return zgollum.fit(self.loss)

    @cached_property
    def pois(self) -> list[str]:
        if not (floating := [self.loss.names[i] for i in self.loss.floating_pois]):
            raise InputError("no parameter of interest floats")
        return floating

    @cached_property
    def data_label(self) -> str:
        regions, origin = self.loss.regions, self.loss.origin
        if origin != "observed":
            return "Asimov data" if origin == "asimov" else "Toy data"
        whole = all(np.allclose(t.counts, t.counts.round(), rtol=0, atol=1e-9) for t in regions)
        return "Data" if whole else "Weighted data"

    def fit(self) -> Iterator[Item]:
        if self.data_label == "Weighted data":
            yield Text("The data have weights, which count as repeated events.")
        yield Results([self.best])
        if self.best.converged and self.loss.showable == self.loss.names:
            yield Results([zgollum.yields(self.loss, self.best)])
            if any(p.analysis.coefficients for p in self.loss.predictions):
                yield Results([zgollum.intervals(self.loss, progress=self.progress)])
            for name in spectra(self.loss):
                yield Results([zgollum.differential(self.loss, name)])

    def scan(self) -> Iterator[Item]:
        options = {"simulation_uncertainty": self.loss.knows_simulation, "progress": self.progress}
        found = [zgollum.scan(self.loss, poi, statistical=True, **options) for poi in self.pois]
        if len(self.pois) == 2:
            found.append(zgollum.scan(self.loss, self.pois, **options))
        yield Results(found)

    def impacts(self) -> Iterator[Item]:
        return self._each_poi(lambda poi: [zgollum.impacts(self.loss, poi, progress=self.progress)])

    def comparison(self) -> Iterator[Item]:
        if not self.loss.every(UnbinnedTerm):
            raise InputError("the model has no unbinned region")
        unbinned, binned, label = self.loss, self._binned, self.data_label
        if binned is None:
            unbinned, binned = self._asimov(binned=False), self._asimov(binned=True)
            label = "Asimov data"
            yield Text("This part uses nominal Asimov data.")
        yield from self._each_poi(lambda poi: [zgollum.compare(unbinned, binned, poi)])
        yield Text("The classifier's bins, before and after the binned fit", "heading")
        best = zgollum.fit(binned, intervals=[])
        for term in unbinned.every(UnbinnedTerm):
            yield Results(
                [zgollum.distribution(binned, term.label, fit=f) for f in (None, best)], label
            )

    def information(self) -> Iterator[Item]:
        self.loss.require_showable()
        values = self.best.values if self.best.converged else None
        yield Text(f"At the {'best fit' if values else 'nominal point'}.")
        yield Results([zgollum.fisher(self.loss, values)])
        found = [
            zgollum.information(self.loss, term.label, feature, poi=poi, values=values)
            for term in self.loss.every(UnbinnedTerm)
            for feature in self._features(term)[:1]
            for poi in self.pois
        ]
        if found:
            yield Results(found)

    def distributions(self) -> Iterator[Item]:
        self.loss.require_showable()
        fits = [None, self.best] if self.best.converged else [None]

        def of(term: Any) -> Iterator[Item]:
            for feature in self._features(term) if isinstance(term, UnbinnedTerm) else [None]:
                both = [zgollum.distribution(self.loss, term.label, feature, fit=f) for f in fits]
                yield Results(both, self.data_label)

        def together() -> Iterator[Item]:
            found = zgollum.distribution(self.loss, fit=fits[-1], log_s_over_b=True)
            yield Results([found], self.data_label)

        yield Text("All regions, by signal over background", "heading")
        yield from attempt(together())
        for term in self._regions:
            own = labels_of(*self.loss.predictions).regions.get(term.label)
            yield Text(Name(term.label, own.label if own else None), "heading")
            yield from attempt(of(term))

    def significance(self) -> Iterator[Item]:
        return self._each_poi(lambda poi: [zgollum.significance(self.loss, poi)], rates=True)

    def limit(self) -> Iterator[Item]:
        return self._each_poi(lambda poi: [zgollum.limit(self.loss, poi)], rates=True)

    def validation(self) -> Iterator[Item]:
        yield Results([zgollum.validate(self.model, progress=self.progress)])
        if varied := self._variations():
            yield Text("Learned effects beside their simulation", "heading")
            yield from attempt(Results([zgollum.variation(self.model, *own)]) for own in varied)

    def _variations(self) -> list[tuple[str, str, str | None]]:
        """Return the shape parameters that move a POI most, each with a region and a feature."""
        found: dict[str, tuple[str, str, str | None]] = {}
        for term in self._regions:
            analysis = term.prediction.analysis
            acting = {n: 0 for n in analysis.shapes if analysis.acts_in(n, term.region)}
            if names := [name for name in term.prediction.renamed(acting) if name not in found]:
                feature = self._features(term)[0] if isinstance(term, UnbinnedTerm) else None
                found |= {name: (name, term.label, feature) for name in names}
        rows = [
            self.best.correlation[self.loss.index(n)] for n in self.loss.pois if self.best.converged
        ]

        def effect(name: str) -> float:
            return max((abs(row[self.loss.index(name)]) for row in rows), default=0)

        return [found[name] for name in sorted(found, key=effect, reverse=True)[:_VARIATIONS]]

    @property
    def _regions(self) -> list[RegionTerm]:
        return sorted(self.loss.regions, key=lambda term: not isinstance(term, UnbinnedTerm))

    def goodness(self) -> Iterator[Item]:
        if self.data_label not in ("Data", "Toy data"):
            raise InputError("it needs observed events, which come in whole numbers")
        yield Results([zgollum.goodness(self.loss, progress=self.progress)])

    def _asimov(self, *, binned: bool) -> Likelihood:
        state = self._loss or parameters_now(self.model)
        own = content_of(self.model).asimov(binned=binned)
        return replace(own, **state.state) if state.names == own.names else own

    def _each_poi(
        self, measure: Callable[[str], list[Any]], *, rates: bool = False
    ) -> Iterator[Item]:
        shapes = {name for p in self.loss.predictions for name in p.renamed(p.analysis.shapes)}
        if not (pois := [name for name in self.pois if not (rates and name in shapes)]):
            raise InputError("no POI is a rate, whose zero would mean that there is no signal")
        for poi in pois:
            yield from attempt(Results(measure(name)) for name in [poi])

    def _features(self, term: UnbinnedTerm) -> list[str]:
        own = [name for name in self.features if name in term.feature_names]
        return own or telling_features(term.prediction, term.region)
