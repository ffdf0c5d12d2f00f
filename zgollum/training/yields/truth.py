"""The events in each bin of a spectrum, before the analysis selects any."""

import numpy as np

from zgollum.errors import DataError
from zgollum.events.stream import EventStream


def truth_yields(stream: EventStream) -> dict[str, float]:
    analysis = stream.analysis
    found = {process: 0.0 for process, part in analysis.parts.items() if part.parameter}
    for process, sample in ((p, sample) for p in found for sample in analysis.samples(p)):
        select = sample.truth_select
        assert select is not None
        for frame in stream.frames(sample, sorted({*select.leaves(), *sample.weight.leaves()})):
            inside = frame.passes(select, "the selection")
            weight = frame.numbers(sample.weight, "the weight")[inside].astype(float)
            if not analysis.spec.drop_invalid and not np.isfinite(weight).all():
                raise DataError(
                    f"{frame.label}: the weight is NaN or infinite in events of {process}; mend "
                    "them, or set drop_invalid: true to drop them"
                )
            found[process] += stream.scale(sample) * float(weight[np.isfinite(weight)].sum())
    return found
