"""Bringing a model of format 1 or 2 to today's, when it is loaded. No other code knows of those."""

from typing import Any

import numpy as np
import yaml

from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import Variable
from zgollum.simulation.yields import BinnedYields
from zgollum.surrogate.content import Combined, Surrogate, cells_of

# The thresholds that the code had until a model stored them. They must never change.
_LEVELS = np.r_[0.001, 0.003, 0.01, np.arange(0.02, 0.97, 0.02), 0.97, 0.98, 0.99, 0.995]
_POLICY = yaml.safe_load("""{
    learnable_events: 30, bin_events: 50, sparse_events: 10, cancelling: 0.2, jump_events: 10,
    jump: 0.45, alike: 0.65, no_effect: 0.5, ramp: [1.65, 3.1, 1.05], merged_events: 5,
    blocks: [1, 2, 3, 5, 9, 16], most_scale: 1.5, least_variance: 0.01, pooled_events: 2,
    cautious_events: 3000, notable_noise: 0.2, cell_events: 20, cell_signal: 0.44,
    trusted_events: 40, own_shape: 0.2, neighbours: 30, noise_events: 50000,
    negligible_noise: 0.01, scale_tolerance: 0.1, scale_reach: 2.0, outside_margin: 0.2,
    outside_gap: 3.0, outside_among: 300, gaussian_interval: false
}""") | {"cell_levels": _LEVELS.tolist(), "cell_growth": 1 / 3}


def rewrite(content: dict[str, Any]) -> None:
    """Give the content of a manifest today's keys, in place."""
    for own in content["components"].values() if "components" in content else [content]:
        # Release 0.2 saved a model of format 1 as format 2, so only what it lacks can tell.
        first = bool(own.get("signatures")) and not own.get("mean_weights")
        own["policy"] = _POLICY | ({"pooled_events": 0, "gaussian_interval": True} if first else {})
        own["term_weights"] = own.pop("polynomial_events", {})
        analysis = Analysis.read(own["declaration"], stored=True)
        for region in own["regions"].values():
            _rewrite_region(region, analysis)


def _rewrite_region(region: dict[str, Any], analysis: Analysis) -> None:
    """Variables were text, such as "|a|" or "a=3", which did not say whether they are summed."""
    summed = {variable.parameter for variable in analysis.variables if variable.summed}

    def term(texts: list[str], *, final: bool = False) -> list[Variable]:
        found = []
        for text in texts:
            name, _, number = text.strip("|").partition("=")
            part: Any = "member" if number else "even" if "|" in text else "distance"
            own = name in (summed if final else analysis.coefficients)
            found.append(Variable(name, part, own, int(number or 0)))
        return found

    def slots(owner: dict[str, Any], key: str, *, final: bool = False) -> None:
        owner[key] = [(process, term(texts, final=final)) for process, texts in owner[key]]

    def group(own: dict[str, Any]) -> None:
        own.pop("polynomial", None)
        own["terms"] = list(map(term, own["terms"]))

    slots(ratio := region.get("ratio", region), "slots", final=True)
    region.get("ratio", {}).pop("coefficients", None)
    for shapes in ratio.get("shapes", ()):
        slots(shapes, "slots")
    if completion := ratio.get("completion"):
        slots(completion, "learned")
        completion["converted"] = completion.pop("conventions", [])
        for own in completion["converted"]:
            name = own["group"]["name"]
            own["rule"] = _rule(own)
            own["terms"] = [term([text], final=True) for text in (name, f"|{name}|")]
            group(own["group"])
    for spline in (region.get("splines") or {}).values():
        spline["variables"] = term(spline.pop("parameters"))
    for histogram in (region.get("templates") or {}).get("histograms", {}).values():
        for own in histogram["groups"]:
            group(own)
        if known := histogram.get("variations"):
            known["pairs"] = [(term(a), term(b), joint) for a, b, joint in known["pairs"]]


def _rule(convention: dict[str, Any]) -> dict[str, Any]:
    envelope, yields = convention.pop("envelope"), convention.pop("yields")
    distances = [-1, 1] if envelope else [point[0][1] for point in convention["group"]["points"]]
    rule = {"kind": "sides", "distances": distances, "symmetrise": convention.pop("symmetrise")}
    rule |= {"kind": "histosys", "yields": yields} if yields else {}
    return {"kind": "extremes", "then": rule} if envelope else rule


def completed(content: Surrogate | Combined) -> Surrogate | Combined:
    """Return it with the cells and the mean weights that format 1 lacks, from its reference."""
    if isinstance(content, Combined):
        components = {name: completed(own) for name, own in content.components.items()}
        return content.model_copy(update={"components": components})
    if not content.policy.gaussian_interval:
        return content
    regions, sums, analysis = dict(content.regions), [], content.analysis
    for name, region in content.regions.items():
        if isinstance(region, BinnedYields):
            sums.append(
                (region.nominal, 0 * region.nominal if region.variance is None else region.variance)
            )
            continue
        events = content.reference(name)
        if partial := events.quadrature is not None:
            events = events.model_copy(update={"variance": events.weight**2})
        cells = cells_of(region.ratio, events, analysis.signals, content.policy)
        cells = cells.model_copy(update={"partial": partial})
        regions[name] = region.model_copy(update={"cells": cells})
        sums.append((cells.sums, cells.variance))
    size, squares = np.abs(np.concatenate(sums, axis=2)).sum(axis=2)
    means = np.divide(squares, size, out=np.zeros(len(size)), where=size > 0).tolist()
    mean_weights = dict(zip(analysis.processes, means, strict=True))
    return content.model_copy(update={"regions": regions, "mean_weights": mean_weights})
