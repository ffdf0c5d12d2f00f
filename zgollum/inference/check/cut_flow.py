"""What is left of a process, or of the data, after each cut."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.analysis.samples import ResolvedSample
from zgollum.analysis.sources import Source
from zgollum.errors import DataError
from zgollum.events.frame import Frame
from zgollum.events.stream import EventStream
from zgollum.language.expression import Node, constant, steps
from zgollum.results.check import Passed

_OWN = "the samples' own cuts"


def _cuts(analysis: Analysis, sample: ResolvedSample) -> Iterator[tuple[str, str | None, Node]]:
    """Yield the name of each step, its region if it has one, and all the cuts of that so far."""
    spec, resolve = analysis.spec, analysis.definitions.resolve
    yield "all events", None, constant(True)
    for text, whole in steps(spec.select) if spec.select else ():
        yield text, None, resolve(whole)
    owners: list[Source] = [s for own in spec.processes.values() for s in (own, *own.samples)]
    owners += [spec.data, *spec.data.samples]
    if any(own.select for own in owners) or any(p.select for p in analysis.parts.values()):
        yield _OWN, None, sample.select
    for name, region in analysis.regions.items():
        if not region.histograms and not region.classifiers:
            for text, whole in steps(spec.regions[name].select or "true"):
                yield f"{name}: {text}" if text != "true" else name, name, resolve(whole)


def cut_flow(stream: EventStream, samples: Sequence[ResolvedSample]) -> dict[str, Passed]:
    sums: dict[str, np.ndarray] = {}
    for sample in samples:
        cuts, scale = list(_cuts(stream.analysis, sample)), stream.scale(sample)
        columns = {name for *_, node in cuts for name in node.leaves()}
        columns.update(sample.select.leaves(), sample.weight.leaves())
        add = np.nansum if stream.analysis.spec.drop_invalid else np.sum
        own = {name: np.zeros(2) for name, *_ in cuts}
        for frame in stream.frames(sample, sorted(columns)):
            left: dict[str | None, Frame] = {None: frame}
            found = {}
            for name, region, cut in cuts:
                before = left.get(region, left[None])
                left[region] = before.take(np.flatnonzero(before.passes(cut, "a cut")))
                # A weight need only be known for events that are selected in the end.
                found[name] = len(left[region]), np.nan
                with suppress(DataError):
                    weight = left[region].numbers(sample.weight, "the weight").astype(float)
                    found[name] = len(weight), scale * add(weight)
            own = {name: own[name] + found[name] for name in own}
        sums = {name: sums.get(name, 0) + row for name, row in own.items()}
    return {
        name: Passed(events=int(events), expected=total if np.isfinite(total) else None)
        for name, (events, total) in sums.items()
    }
