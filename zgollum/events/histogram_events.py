"""Ready-made histograms as events, one a bin, so that all else treats their regions as any."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from zgollum.analysis.histograms import Filled
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.effects.terms import Point
from zgollum.errors import DataError
from zgollum.events.chunk import Chunk
from zgollum.events.selection import Losses, Selected


@dataclass(frozen=True)
class HistogramChunk(Chunk):
    """What one process has in the regions that are made of histograms."""

    process: str

    def select(
        self, regions: Sequence[ResolvedRegion], point: Point = (), *, features: bool = True
    ) -> dict[str, Selected]:
        return {
            region.name: expected_in(self.analysis, region, self.process, point, self.losses)
            for region in regions
        }

    def variations(
        self, regions: Sequence[ResolvedRegion], points: Sequence[Point], *, features: bool = True
    ) -> Iterator[tuple[list[Point], ResolvedRegion, Selected, np.ndarray]]:
        for region, point in ((r, point) for r in regions if r.histograms for point in points):
            events = expected_in(self.analysis, region, self.process, point, Losses())
            yield [point], region, events, events.weight[None]


def expected_in(
    analysis: Analysis, region: ResolvedRegion, process: str, point: Point, losses: Losses
) -> Selected:
    if not (given := region.histograms) or process not in given.nominal:
        return Selected.join([], region)
    nominal = given.nominal[process]
    values, own = nominal.values, nominal.values
    for name, value in analysis.values(point):
        if varied := given.varied.get((process, name)):
            parameter = analysis.spec.parameters[name]
            known = {at - parameter.nominal: sums for at, sums in varied.items()}
            moved = _at(own, known, value - parameter.nominal, even=parameter.even)
            values = moved + (values - own) * np.divide(moved, own, where=own > 0, out=own * 0 + 1)
    return _as_events(nominal._replace(values=values), region, losses)


def observed_in(region: ResolvedRegion, losses: Losses) -> Selected:
    assert region.histograms
    if not region.histograms.data:
        raise DataError(
            f"regions.{region.name}: name its observed histogram under histograms.data, or use "
            "Asimov data"
        )
    counts = region.histograms.data
    return _as_events(counts._replace(variances=counts.values**2), region, losses)


def _at(nominal: np.ndarray, known: dict[float, np.ndarray], x: float, *, even: bool) -> np.ndarray:
    """Return a histogram at a base point: the given one, or else one through all of them."""
    for at, sums in known.items():
        if abs(x - at) < 1e-9 * abs(at):
            return sums
    places, table = np.array(list(known)), np.array(list(known.values()))
    powers = (1 + even) * np.arange(1, 1 + len(set(np.abs(places) if even else places)))
    shares = x**powers @ np.linalg.pinv(places[:, None] ** powers)
    positive = (table > 0).all(axis=0) & (nominal > 0)
    ratios = np.divide(table, nominal, where=positive, out=np.ones_like(table))
    linear = np.maximum(nominal + shares @ (table - nominal), np.minimum(nominal, 0))
    return np.where(positive, nominal * np.exp(shares @ np.log(ratios)), linear)


def _as_events(filled: Filled, region: ResolvedRegion, losses: Losses) -> Selected:
    assert region.histograms
    if filled.outside:
        losses.outside[region.histograms.label, region.name] += int(np.ceil(abs(filled.outside)))
    place = np.flatnonzero((filled.values != 0) | (filled.variances > 0))
    values, variances = filled.values[place], filled.variances[place]
    # An event's variance is its copies times its squared weight, which must thus not be 0.
    weight = np.where(values == 0, 1e-12 * np.sqrt(variances), values)
    features = np.zeros((0, len(place)), np.float32)
    return Selected(place, place.astype(np.uint64), weight, features, place, variances / weight**2)
