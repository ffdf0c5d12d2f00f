"""Variations from other files: whether their events are independent, and how noisy they are."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from zgollum._util.stored import Float64, Stored
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.effects.terms import Point
from zgollum.events.selection import Losses, Selected
from zgollum.events.stream import EventStream
from zgollum.simulation.histogram import Count, Counts, Variations
from zgollum.simulation.policy import TODAY
from zgollum.simulation.scatter import scatter
from zgollum.simulation.shrinker import shrink

# Two files are compared in so many stretches of their rows.
_STRETCHES, _KEPT_SUMS = 64, 4096


class FileSums(Stored):
    """A process in one set of files. Each pair is the sum of the weights, and of their squares."""

    everywhere: list[float]
    regions: dict[str, list[float]]
    # For some functions of the events, their sums over stretches of the first file.
    stretches: Float64


def file_sums(
    stream: EventStream, process: str, regions: Sequence[ResolvedRegion], point: Point
) -> FileSums:
    everywhere, found = np.zeros(2), {region.name: np.zeros(2) for region in regions}
    first, running = None, []
    for position, sample in enumerate(stream.analysis.samples(process, point)):
        columns, scale = stream.columns(sample, regions, []), stream.scale(sample)
        for frame in stream.frames(sample, columns, process, position):
            # Invalid events have been counted with the yields.
            weight = frame.numbers(sample.weight, "the weight").astype(float)
            weight = np.where(np.isfinite(weight), weight, 0)
            squares = weight**2 * (1 if frame.copies is None else frame.copies)
            everywhere += scale * weight.sum(), scale**2 * squares.sum()
            selected = stream.chunk(sample, frame, scale, Losses()).select(regions)
            for name, events in selected.items():
                found[name] += events.weight.sum(), events.variance.sum()
            if len(frame) and (first := first or (sample, frame.label)) == (sample, frame.label):
                running.append(_short_sums(weight, selected.values()))
    return FileSums(
        everywhere=everywhere.tolist(),
        regions={name: sums.tolist() for name, sums in found.items()},
        stretches=_stretches(running),
    )


def _short_sums(weight: np.ndarray, selected: Iterable[Selected]) -> tuple[np.ndarray, np.ndarray]:
    """Return the lengths of short runs of rows, and the sums of some functions over each."""
    values, size = [weight], len(weight)
    for events in selected:
        functions = np.vstack([np.ones(len(events)), events.bin, np.arcsinh(events.features)])
        values += [np.bincount(events.index, own, size) for own in functions]
    starts = np.arange(0, size, 1 + size // _KEPT_SUMS)
    return np.diff(starts, append=size), np.add.reduceat(values, starts, axis=1)


def _stretches(running: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return sums over equal shares of a file, which a skim's lost events hardly displace."""
    if not running:
        return np.zeros((0, _STRETCHES))
    rows, sums = (
        np.concatenate(own, axis=-1).cumsum(axis=-1) for own in zip(*running, strict=True)
    )
    ends = np.linspace(0, rows[-1], _STRETCHES + 1)
    return np.diff([np.interp(ends, np.r_[0, rows], np.r_[0, own]) for own in sums])


def _same_events(nominal: FileSums, other: FileSums) -> bool:
    if nominal.stretches.shape != other.stretches.shape:
        return False
    # Ranks of differences, so that files which are sorted or sliced alike do not pass.
    steps = [np.diff(own.stretches) for own in (nominal, other)]
    scale = 1e-9 * np.abs(nominal.stretches).max(axis=1, keepdims=True) + 1e-300
    a, b = (rankdata((own / scale).round(), axis=1) - _STRETCHES / 2 for own in steps)
    varied = np.mean(np.abs(steps[0]) > scale, axis=1) > 0.5
    size = np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
    return bool(np.any(varied & ((a * b).sum(axis=1) > TODAY.alike * size)))


def noisy_points(analysis: Analysis) -> list[tuple[str, Point]]:
    """Return each process's points whose files may be independent, and then its nominal one."""
    found = [
        (process, point)
        for process in analysis.processes
        for point in analysis.file_points(process)[1:]
        if (own := analysis.learned[process][point[0][0]]).variation.independent is not False
        and own.smoothed
    ]
    return [*found, *dict.fromkeys((process, ()) for process, _ in found)]


def add_variations(
    analysis: Analysis, counts: Counts, sums: Mapping[tuple[str, Point], FileSums]
) -> list[str]:
    """Give each count its `Variations`, from the sums at the `noisy_points`. Return warnings."""
    warnings = []
    for process in analysis.processes:
        files = {point: own for (owner, point), own in sums.items() if owner == process}
        own = {name: by_process[process] for name, by_process in counts.items()}
        for name, known in _variations(analysis, process, own, files).items():
            levels, found = scatter(analysis, process, counts[name], analysis.regions[name])
            counts[name][process] = own[name].knowing(known.model_copy(update={"scatter": levels}))
            warnings += found
    return warnings


def _variations(
    analysis: Analysis, process: str, counts: Mapping[str, Count], files: Mapping[Point, FileSums]
) -> dict[str, Variations]:
    rows = {name: [(0.0, 1.0, 1.0)] for name in counts}
    yields = {
        name: dict(zip(count.histogram.points, count.histogram.sums.sum(axis=1), strict=True))
        for name, count in counts.items()
    }
    for point in analysis.points(process)[1:]:
        names, at = [n for n in counts if point in yields[n]], analysis.file_point(process, point)
        independent = False
        if at and at in files:
            declared = analysis.learned[process][at[0][0]].variation.independent
            independent = declared or not _same_events(files[()], files[at])
        # No data constrain a signal's whole yield, so its noise does no harm, and all is kept.
        among, found = names if process in analysis.signals else None, {}
        for name in names:
            total = counts[name].total
            found[name] = 0.0, yields[name][point] / total if total else 1.0
            if independent and total and not analysis.regions[name].histograms:
                found[name] = _supported(files[()], files[at], name, among, found[name][1])
        total = sum(counts[name].total for name in names)
        whole = sum(counts[name].total * found[name][1] for name in names) / (total or np.inf)
        for name in names:
            rows[name].append((*found[name], whole if whole > 0 else 1.0))
    return {
        name: Variations(noise=noise, factor=factor, whole=whole)
        for name, (noise, factor, whole) in zip(rows, map(np.transpose, rows.values()), strict=True)
    }


def _supported(
    nominal: FileSums, other: FileSums, region: str, among: list[str] | None, factor: float
) -> tuple[float, float]:
    """Return the other sample's noise, and what it supports of the `factor` of a region's yield.

    The yield of the whole files, or of the regions `among`, is taken as the analyst gives it.
    What is tested is this region's share of that.
    """
    before, after = (
        np.sum([own.regions[name] for name in among] if among else [own.everywhere], axis=0)
        for own in (nominal, other)
    )
    overall = _relative_variance(after, before)
    noise = _relative_variance(other.regions[region], nominal.regions[region]) or overall or 1.0
    if not overall:
        return noise, factor
    (inside, squares), scale = nominal.regions[region], after[0] / before[0]
    share = inside / before[0]
    variance = squares * (1 - share) ** 2 + max(before[1] - squares, 0) * share**2
    chi2 = (other.regions[region][0] / scale - inside) ** 2 / ((1 + overall) * variance + 1e-100)
    return noise, scale + shrink(chi2, 1, TODAY).kept.item() * (factor - scale)


def _relative_variance(of: Any, to: Any) -> float:
    return of[1] / of[0] ** 2 / (to[1] / to[0] ** 2) if of[0] * to[0] > 0 else 0.0
