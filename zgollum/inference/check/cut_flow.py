"""What is left of a process, or of the data, after each cut."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from zgollum.analysis.expression import Node, constant, steps
from zgollum.analysis.resolved import Analysis
from zgollum.analysis.samples import ResolvedSample
from zgollum.analysis.spec import Source
from zgollum.errors import DataError
from zgollum.events.stream import EventStream
from zgollum.inference.check.result import Passed

_OWN = "the samples' own cuts"


def _cuts(analysis: Analysis, sample: ResolvedSample) -> Iterator[tuple[str, Node | None, Node]]:
    """Yield the name of each step, the sample's selection if a region's follows, and the cut."""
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
                yield f"{name}: {text}" if text != "true" else name, sample.select, resolve(whole)


def cut_flow(stream: EventStream, samples: Sequence[ResolvedSample]) -> dict[str, Passed]:
    sums: dict[str, np.ndarray] = {}
    for sample in samples:
        cuts, scale = list(_cuts(stream.analysis, sample)), stream.scale(sample)
        columns = {name for *_, node in cuts for name in node.leaves()}
        columns.update(sample.select.leaves(), sample.weight.leaves())
        own = np.zeros((len(cuts), 2))
        for frame in stream.frames(sample, sorted(columns)):
            for row, (_, among, cut) in zip(own, cuts, strict=True):
                passed = np.abs(frame.numbers(cut, "a cut")) > 0
                passed &= np.abs(frame.numbers(among, "a cut")) > 0 if among else True
                # A weight need only be known for events that are selected in the end.
                weight = np.array(np.nan)
                with suppress(DataError):
                    weight = frame.numbers(sample.weight, "the weight")[passed]
                row += passed.sum(), scale * weight.sum(dtype=float)
        for (name, *_), row in {
            cut[0]: (cut, row) for cut, row in zip(cuts, own, strict=True)
        }.values():
            sums[name] = sums.get(name, 0) + row
    return {
        name: Passed(events=int(events), expected=total if np.isfinite(total) else None)
        for name, (events, total) in sums.items()
    }
