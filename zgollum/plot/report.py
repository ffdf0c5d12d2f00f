"""Everything about a model and its fit, on one page."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

import zgollum
from zgollum._util.files import PathLike, write_text
from zgollum._util.names import require_name
from zgollum._util.progress import progress_bar
from zgollum.analysis.fields import as_list
from zgollum.errors import InputError
from zgollum.inference.losses import own_likelihood
from zgollum.inference.result import Result, load_result
from zgollum.model import Model, require_model
from zgollum.plot.page import Page
from zgollum.plot.summary import summarise, telling_features

# The parts that can be skipped, each a method of `_Parts`, with their headings.
_PARTS = {
    "scan": "Likelihood scan",
    "impacts": "Pulls and impacts",
    "comparison": "Unbinned and binned",
    "information": "Fisher information",
    "distributions": "Distributions",
    "significance": "Significance",
    "limit": "Upper limit",
    "validation": "Validation",
    "goodness": "Goodness of fit",
}
# Above this share of the POI's error, tests are repeated with the finite simulation's.
_NEGLIGIBLE = 0.2
_NEED_FIT = {"scan", "impacts", "comparison", "significance", "limit", "goodness"}


def report(
    model: Model,
    loss: Any = None,
    *,
    output: PathLike,
    binned_loss: Any = None,
    features: Sequence[str] = (),
    include: Iterable[Result | PathLike] = (),
    skip: Sequence[str] = (),
    title: str = "zgollum report",
    progress: bool = True,
) -> tuple[str, ...]:
    """Write one self-contained HTML page, and return the fits and checks on it that failed.

    As with `fit`, the zfit parameters are left at the minimum.

    Parameters
    ----------
    loss
        The model's unbinned loss. The default is that of nominal Asimov data.
    output
        The HTML file to write.
    binned_loss
        The loss of the same data with `binned=True`. Without it, the comparison and the
        classifier bins use nominal Asimov data.
    features
        The features to show. The default is the three in each region that show the signal best.
    include
        Further results, or their JSON files, such as a toy study.
    skip
        Parts to leave out: scan, impacts, comparison, information, distributions, significance,
        limit, validation, goodness. The last two take the longest.
    """
    require_model(model)
    skip, features = as_list(skip), as_list(features)
    known = {name: 0 for r in model._prediction.analysis.regions.values() for name in r.features}
    for what, given, allowed in (("part", skip, _PARTS), ("feature", features, known)):
        for name in given:
            require_name(what, name, allowed)
    listed = [include] if isinstance(include, str | os.PathLike | Result) else include
    extra = [item if isinstance(item, Result) else load_result(item) for item in listed]
    for given_loss, in_bins in ((loss, False), (binned_loss, True)):
        if given_loss is not None:
            likelihood = own_likelihood(given_loss, "a report")
            if likelihood.prediction is not model._prediction:
                raise InputError("the loss is of another model; make it from the one given here")
            if (likelihood.dataset.significance is not None) != in_bins:
                raise InputError("loss must be the unbinned loss, and binned_loss the binned one")
    if binned_loss is not None and loss is None:
        raise InputError("binned_loss goes with the unbinned loss of the same data")

    page = Page(title)
    parts = _Parts(page, model, loss, binned_loss, features, progress)
    wanted = {"fit": "Fit"} | {name: text for name, text in _PARTS.items() if name not in skip}
    page.section("Model")
    with page.attempt():
        summarise(page, model)
    if skip:
        page.text(f"Left out of this report: {', '.join(skip)}.", "absent")
    for name in progress_bar("Report", len(wanted), show=progress, unit="part", over=wanted):
        page.section(wanted[name])
        with page.attempt():
            if name in _NEED_FIT and not parts.best.converged:
                raise InputError("the fit did not converge")
            getattr(parts, name)()
    for result in extra:
        page.section(f"Included: {result.kind}")
        page.results(result)
    write_text(output, page.html())
    return tuple(page.failures)


class _Parts:
    def __init__(
        self, page: Page, model: Model, loss: Any, binned: Any, features: list[str], progress: bool
    ) -> None:
        self.page, self.model, self.features, self.progress = page, model, features, progress
        self._loss, self._binned = loss, binned

    @cached_property
    def loss(self) -> Any:
        return self.model.asimov() if self._loss is None else self._loss

    @cached_property
    def best(self) -> Any:
        return zgollum.fit(self.loss)

    @cached_property
    def pois(self) -> list[str]:
        pois = self.model._prediction.parameters.pois
        if not (floating := [name for name in pois if self.model.parameters[name].floating]):
            raise InputError("no parameter of interest floats")
        return floating

    @cached_property
    def data_label(self) -> str:
        dataset = self.loss._likelihood.dataset
        counts = [*dataset.counts.values(), *(e.weight for e in dataset.events.values())]
        if all(np.allclose(count, count.round(), rtol=0, atol=1e-9) for count in counts):
            return "Toy data" if dataset.from_model else "Data"
        observed = any(events.features is not None for events in dataset.events.values())
        return "Asimov data" if dataset.from_model or not observed else "Weighted data"

    def fit(self) -> None:
        self.page.text(f"Fitted to: {self.data_label}.")
        self.page.results(self.best)

    def scan(self) -> None:
        wanted = [*self.pois, *([self.pois] if len(self.pois) == 2 else [])]
        self.page.results(
            *(zgollum.scan(self.loss, names, progress=self.progress) for names in wanted)
        )

    def impacts(self) -> None:
        self._each_poi(lambda poi: zgollum.impacts(self.loss, poi, progress=self.progress))

    def comparison(self) -> None:
        if not self.loss._likelihood.dataset.events:
            raise InputError("the model has no unbinned region")
        unbinned, binned, label = self.loss, self._binned, self.data_label
        if binned is None:
            unbinned, binned = self.model.asimov(), self.model.asimov(binned=True)
            label = "Asimov data"
            self.page.text("This part uses nominal Asimov data.")
        self._each_poi(lambda poi: zgollum.compare(unbinned, binned, poi))
        self.page.heading("The classifier's bins, before and after the binned fit")
        best = zgollum.fit(binned, intervals=[])
        # That fit moved the parameters, which belong at the report's own minimum.
        for name, value in self.best.values.items():
            self.model.parameters[name].set_value(value)
        for region in unbinned._likelihood.dataset.events:
            both = (zgollum.distribution(binned, region, fit=fit) for fit in (None, best))
            self.page.results(*both, data_label=label)

    def information(self) -> None:
        values = self.best.values if self.best.converged else None
        self.page.text(f"At the {'best fit' if values else 'nominal point'}.")
        self.page.results(zgollum.fisher(self.loss, values))
        found = [
            zgollum.information(self.loss, region, feature, poi=poi, values=values)
            for region in self.loss._likelihood.dataset.events
            for feature in self._features(region)[:1]
            for poi in self.pois
        ]
        if found:
            self.page.results(*found)

    def distributions(self) -> None:
        dataset = self.loss._likelihood.dataset
        fits = [None, self.best] if self.best.converged else [None]
        for region in [*dataset.events, *dataset.counts]:
            self.page.heading(region)
            with self.page.attempt():
                for feature in self._features(region) if region in dataset.events else [None]:
                    both = (zgollum.distribution(self.loss, region, feature, fit=f) for f in fits)
                    self.page.results(*both, data_label=self.data_label)

    def significance(self) -> None:
        self._test(zgollum.significance)

    def limit(self) -> None:
        self._test(zgollum.limit)

    def validation(self) -> None:
        self.page.results(zgollum.validate(self.model, progress=self.progress))

    def goodness(self) -> None:
        if self.data_label not in ("Data", "Toy data"):
            raise InputError("it needs observed events, which come in whole numbers")
        self.page.results(zgollum.goodness(self.loss, progress=self.progress))

    def _test(self, test: Any) -> None:
        for poi in self.pois:
            estimate = self.best.parameters[poi]
            matters = (estimate.simulation_error or 0) > _NEGLIGIBLE * estimate.error
            with self.page.attempt():
                forms = (False, True) if matters else (False,)
                self.page.results(*(test(self.loss, poi, simulation_uncertainty=f) for f in forms))

    def _each_poi(self, measure: Any) -> None:
        for poi in self.pois:
            with self.page.attempt():
                self.page.results(measure(poi))

    def _features(self, region: str) -> list[str]:
        prediction = self.model._prediction
        own = [n for n in self.features if n in prediction.analysis.regions[region].features]
        return own or telling_features(prediction, region)
