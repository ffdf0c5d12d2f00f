"""The factor that turns a sample's weights into expected events."""

from collections.abc import Sequence

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.analysis.samples import ResolvedSample
from zgollum.errors import DataError
from zgollum.events.frame import Frame
from zgollum.events.readers import Reader
from zgollum.events.selection import Losses
from zgollum.language.expression import Node

# Where ntuples record the sum of a weight over all generated events: NanoAOD, and AnalysisTop.
RECORDED_SUMS = {
    "Runs.genEventSumw": "genWeight",
    "Runs.genEventSumw_": "genWeight",
    "sumWeights.totalEventsWeighted": "weight_mc",
}
# Weights in single precision, or with fewer bits, add up to their recorded sum within this.
_ROUNDING = 1e-3
# Runs of one process state cross sections within this factor.
_ALIKE = 1.1


def normalisation(
    analysis: Analysis, sample: ResolvedSample, readers: Sequence[Reader]
) -> tuple[float, str | None]:
    """Return cross section times luminosity over the sum of weights, or 1; and any warning."""
    if sample.expected is None:
        return _scale_of_averages(sample, readers, analysis.spec.luminosity), None
    total, note = sample.sum_of_weights, None
    if isinstance(node := total, Node):
        total = _sum(analysis, readers, node)
        if all(all(map(reader.has, node.leaves())) or reader.empty for reader in readers):
            total, note = _before_skim(analysis, sample, readers, total)
    if not isinstance(total, float) or not total > 0:
        raise DataError(f"{sample.key}: the sum of weights is {total:g}, not positive")
    return sample.expected / total, note


def summed_table(reader: Reader, columns: Sequence[str]) -> Reader:
    """Return the events, or the other tree or the histograms of their file that `columns` name."""
    return reader if all(map(reader.has, columns)) else reader.beside(columns) or reader


def _sum(analysis: Analysis, readers: Sequence[Reader], node: Node) -> float:
    total, losses, columns = 0.0, Losses(), node.leaves()
    for reader in readers:
        table = summed_table(reader, columns)
        for _, rows, arrays in table.chunks(columns, analysis.spec.chunk_size):
            frame = Frame(arrays, np.arange(rows, dtype=np.uint64), reader.label)
            values = frame.numbers(node, "sum_of_weights").astype(np.float64)
            if table is not reader and not np.isfinite(values).all():
                raise DataError(
                    f"{reader.label}: sum_of_weights has no value in {', '.join(columns)}; if it "
                    "is a bin, count from 0 and leave out the underflow"
                )
            total += values.sum(where=losses.finite(frame, node, "sum_of_weights", values))
    losses.report(analysis, quiet=True)
    return float(total)


def _before_skim(
    analysis: Analysis, sample: ResolvedSample, readers: Sequence[Reader], total: float
) -> tuple[float, str | None]:
    """Return the sum that the files record, if their events fall short of it."""
    summed = sample.sum_of_weights
    assert isinstance(summed, Node)
    recorded, present, named = 0.0, 0.0, None
    for reader in readers:
        for name, weight in RECORDED_SUMS.items():
            known = reader.has(weight) or reader.empty
            if known and (table := reader.beside([name])) and table.has(name):
                recorded += _sum(analysis, [table], Node("column", value=name))
                present += _sum(analysis, [reader], Node("column", value=weight))
                named = name, weight
                break
    if not named or recorded - present <= _ROUNDING * abs(recorded):
        return total, None
    text = (
        f"{sample.key}: its events have {present / recorded:.3%} of the sum in {named[0]}, so the "
        "files were skimmed"
    )
    remedy = f"sum_of_weights: {named[0]}, or a number if events were left out at random"
    if sample.states_sum:
        return total, f"{text}, and its yield is too large; write {remedy}"
    if (summed.op, summed.value) != ("column", named[1]):
        raise DataError(f"{text}, and what its weight added up to is unknown; give {remedy}")
    return (
        total + recorded - present,
        f"{text}, and that sum normalises them; to confirm it, write {remedy}",
    )


def _scale_of_averages(
    sample: ResolvedSample, readers: Sequence[Reader], luminosity: float | None
) -> float:
    """Return the luminosity over the number of events, if the weights' mean is a cross section."""
    key, stated = sample.key, [own for reader in readers if (own := reader.stated())]
    if not stated:
        return 1.0
    if len(stated) < len(readers):
        raise DataError(
            f"{key}: Les Houches files have weights of another kind than its other files; "
            "list them as separate samples"
        )
    if luminosity is None:
        raise DataError(
            f"{key}: the weights of Les Houches files are cross sections in pb; set the "
            "top-level key luminosity, in 1/pb"
        )
    if not any(
        column.partition(".")[0] in ("weight", "weights") for column in sample.weight.leaves()
    ):
        raise DataError(f"{key}: Les Houches events need their weight; write weight: weight")
    sections = [section for section, rows in stated if rows] or [1.0]
    if max(sections) > _ALIKE * min(sections) > 0:
        raise DataError(
            f"{key}: its files state cross sections from {min(sections):.4g} to "
            f"{max(sections):.4g} pb, so they are not runs of one process; "
            "list them as separate samples, which add up"
        )
    return luminosity / max(sum(rows for _, rows in stated), 1)
