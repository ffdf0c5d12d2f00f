"""Regions whose templates and data are ready-made histograms."""

import json
import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from zgollum._util.names import suggest
from zgollum.analysis.parameters import seen_by
from zgollum.analysis.spec import Histograms, Spec
from zgollum.effects import LEARNED
from zgollum.errors import AnalysisError
from zgollum.language.attachments import key_of, located
from zgollum.language.fields import EVERY_PROCESS, IN_MEMORY, NOMINAL_WEIGHT


class Filled(NamedTuple):
    """The sums of weights in a region's bins, their variances, and the sum outside them."""

    values: np.ndarray
    variances: np.ndarray
    outside: float


class ReadyMade(NamedTuple):
    label: str
    nominal: dict[str, Filled]
    # By process and parameter: the sums at each value for which there is a histogram.
    varied: dict[tuple[str, str], dict[float, np.ndarray]]
    data: Filled | None


def with_histogram_nuisances(spec: Spec) -> Spec:
    """Return it with a variation of the events, without effect, where only histograms give one."""
    regions = {name: own.histograms for name, own in spec.regions.items() if own.histograms}
    found = dict(spec.parameters)
    for name, own in spec.parameters.items():
        if not own.histograms:
            continue
        mine = [region for region in own.regions or regions if region in regions]
        varies_events = own.shift or own.weights or own.files or own.trees or own.suffixes
        if not (regions if varies_events else mine):
            raise AnalysisError(f"parameters.{name}: none of its regions is made of histograms")
        if not varies_events:
            for region in set(own.regions or ()) - set(mine):
                raise AnalysisError(f"parameters.{name}: nothing varies the events of {region}")
            listed = [p for p in spec.processes if any(p in regions[r].processes for r in mine)]
            weights = {value: {EVERY_PROCESS: NOMINAL_WEIGHT} for value in own.histograms}
            keys = {"regions": mine, "processes": own.processes or listed, "weights": weights}
            found[name] = own.changed(**keys)
    return spec.model_copy(update={"parameters": found})


def with_histograms(spec: Spec, folder: Path | None) -> Spec:
    """Return it with every histogram in use attached, and with the bins of their regions."""
    attached, regions = {k: dict(v) for k, v in spec.attachments.items()}, dict(spec.regions)
    for name, region in spec.regions.items():
        if not (own := region.histograms):
            continue
        in_file = isinstance(own.file, str | os.PathLike)
        label = os.fspath(own.file) if in_file else f"{IN_MEMORY} {name}"
        known = attached[label] = attached.get(label, {}) if in_file else {}
        wanted = [*_names(spec, name, own).values(), region.observed_histogram]
        if missing := [n for n in filter(None, wanted) if key_of("histogram", n) not in known]:
            known |= _read(located(label, folder) if in_file else own.file, missing, name)
        first = next(iter(own.processes.values()))
        bins = region.bins or json.loads(known[key_of("histogram", first)])[0]
        own = own.model_copy(update={"file": label})
        regions[name] = region.model_copy(update={"histograms": own, "bins": bins})
    if not attached:
        return spec
    return spec.model_copy(update={"attachments": attached, "regions": regions})


def _names(spec: Spec, region: str, own: Histograms) -> dict[tuple[Any, ...], str]:
    """Return the name of each template, by process; or by process, parameter and value."""
    found: dict[tuple[Any, ...], str] = {}
    for process, nominal in own.processes.items():
        key = f"regions.{region}.histograms.processes"
        if process not in spec.processes:
            raise AnalysisError(
                f"{key}: there is no process {process!r}. {suggest(process, spec.processes)}"
            )
        found[process,] = nominal
        acting = seen_by(spec, process).items()
        needs = [what for kind in LEARNED for what in kind.named_by(spec.processes[process])]
        needs += ["spectrum" for _, p in acting if p.observable and process in (p.processes or ())]
        if needs:
            raise AnalysisError(f"{key}: {process} has a {needs[0]}, so needs events")
        for name, parameter in acting:
            if not parameter.changes_events or region not in (parameter.regions or [region]):
                continue
            if not parameter.histograms:
                raise AnalysisError(
                    f"parameters.{name}: it varies {process} in {region}, which is made of "
                    "histograms; name the varied ones under its key histograms, or leave that "
                    "region out of its regions"
                )
            if (
                points := parameter.base_values(parameter.nominal)
            ) and parameter.histograms.keys() - set(points):
                raise AnalysisError(
                    f"parameters.{name}.histograms: its events are varied at "
                    f"{', '.join(f'{value:g}' for value in points)}; give histograms only there"
                )
            for value, text in parameter.histograms.items():
                for word, entry in {
                    "nominal": nominal,
                    "process": process,
                    "region": region,
                }.items():
                    text = text.replace(f"{{{word}}}", entry)
                found[process, name, value] = text
    owners: dict[str, str] = {}
    for (process, *_), text in found.items():
        if owners.setdefault(text, process) != process:
            raise AnalysisError(
                f"regions.{region}: {owners[text]} and {process} would both take the histogram "
                f"{text!r}; write the name of a varied one as in {{nominal}}_up"
            )
    return found


def _read(source: Any, names: list[str], region: str) -> dict[str, str]:
    label, name = source if isinstance(source, Path) else f"the histograms of {region}", ""
    try:
        with ExitStack() as stack:
            if isinstance(source, Path):
                import uproot

                raw = stack.enter_context(source.open("rb"))
                source = stack.enter_context(uproot.open(raw, array_cache=None))
            if not isinstance(source, Mapping):
                raise TypeError("expected a ROOT file, or histograms by name")
            found = {}
            for name in names:
                if name not in source:
                    known = [str(key).partition(";")[0] for key in source]
                    raise AnalysisError(f"{label}: there is no {name!r}. {suggest(name, known)}")
                found[key_of("histogram", name)] = json.dumps(_content(source[name]))
            return found
    except (AnalysisError, ImportError):
        raise
    except Exception as error:
        # On damaged bytes uproot raises nearly any class of exception.
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:200]
        raise AnalysisError(f"{label}: cannot read {name or 'it'}: {cause}") from None


def _content(histogram: Any) -> list[list[float]]:
    """Return the edges; and the sums and their variances, with one bin more at each end."""
    if getattr(histogram, "kind", None) != "COUNT" or len(histogram.axes) != 1:
        raise TypeError("it is no histogram of counts in one dimension")
    axis, flow = histogram.axes[0], histogram.values(flow=True)
    edges = np.asarray(axis.edges() if callable(axis.edges) else axis.edges, float)
    if (variances := histogram.variances(flow=True)) is None:
        raise ValueError("it was filled with weights and kept no variances; use storage.Weight")
    below = int(len(flow) == len(edges) - 1 or not getattr(axis.traits, "underflow", True))
    sums = np.pad([flow, variances], [(0, 0), (below, len(edges) + 1 - len(flow) - below)])
    if not np.isfinite([*sums.ravel(), *edges]).all() or sums[1].min() < 0:
        raise ValueError("it holds NaN, infinity or a negative variance")
    return [edges.tolist(), *sums.astype(float).tolist()]


def ready_made(spec: Spec, name: str) -> ReadyMade | None:
    if not (own := (region := spec.regions[name]).histograms):
        return None

    def filled(text: str) -> Filled:
        if not (content := spec.attachments.get(own.file, {}).get(key_of("histogram", text))):
            raise AnalysisError(f"regions.{name}: {text!r} is not among the attachments")
        edges, *sums = map(np.array, json.loads(content))
        place = np.abs(edges - np.array(region.edges)[:, None]).argmin(axis=1)
        if np.abs(edges[place] - region.edges).max() > 1e-4 * np.diff(edges).min():
            raise AnalysisError(
                f"regions.{name}: its edges are not all among those of the histogram {text!r}, "
                f"{edges.tolist()[:12]}; give as bins some edges that all its histograms have"
            )
        merged = np.add.reduceat(sums, np.r_[0, place + 1], axis=1)
        if region.overflow:
            merged = np.add.reduceat(merged, np.r_[0, 2 : len(place)], axis=1)
            return Filled(merged[0], merged[1], 0.0)
        return Filled(merged[0, 1:-1], merged[1, 1:-1], float(merged[0, [0, -1]].sum()))

    data = region.observed_histogram
    found = ReadyMade(own.file, {}, {}, filled(data) if data else None)
    for (process, *variation), text in _names(spec, name, own).items():
        if variation:
            found.varied.setdefault((process, variation[0]), {})[variation[1]] = filled(text).values
        else:
            found.nominal[process] = filled(text)
    if found.data and found.data.values.min() < 0:
        raise AnalysisError(f"regions.{name}: the data, {own.data!r}, have a negative count")
    return found
