"""What the counted simulation allows: refusals, and notes on where it falls short."""

from collections.abc import Iterator, Mapping

import numpy as np

from zgollum._util.names import suggest
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.effects.terms import ShapeGroup, nearest_on_each_side
from zgollum.effects.up_and_down import FLOOR
from zgollum.errors import AnalysisError, DataError
from zgollum.events.stream import EventStream
from zgollum.events.tables import idle_suffixes
from zgollum.simulation.histogram import Count
from zgollum.simulation.policy import TODAY
from zgollum.simulation.yields import BinnedYields, fit_yields

# A yield below this many standard deviations of its bin's data is not worth a warning.
_NEGLIGIBLE = 0.03
# Factors of a yield that suggest a slip: on both sides of a nuisance alike, or on its only side.
_ODD_ON_BOTH, _ODD_ON_ONE = 1.2, 2.0
# And where noise, or the meaning of the nuisance, allows for more.
_ODD_ANYWHERE = 4.0


def region_yields(
    analysis: Analysis, region: ResolvedRegion, counts: Mapping[str, Count]
) -> tuple[BinnedYields, list[str]]:
    """Return a region's yields and coefficients, and notes on where the simulation falls short."""
    for problem in negative_yields(analysis, region, counts):
        raise DataError(problem)
    notes = []

    def note_fallback(process: str, group: ShapeGroup, bins: np.ndarray, fate: str) -> None:
        sums = np.abs(counts[process].histogram.sums[:, bins]).max(axis=0)
        totals = sum(count.histogram.sums[0, bins] for count in counts.values())
        if np.all(sums < _NEGLIGIBLE * np.sqrt(np.abs(totals))):
            return
        listed = f"{process} in {region.name}: bin(s) {', '.join(map(str, bins[:20]))}"
        notes.append(
            f"{listed} have too few events to show the effect of {group.name}, and {fate}; add "
            "simulation or merge bins"
            if fate
            else f"{listed} would be negative in the linear mirror of {group.name}, and stop at "
            f"{FLOOR:.0%} of their nominal yield; set symmetrise: log"
        )

    histograms, unbinned = {p: c.histogram for p, c in counts.items()}, region.kind == "unbinned"
    yields = fit_yields(histograms, analysis, TODAY, note_fallback, unbinned=unbinned)
    if not any(count.events for count in counts.values()):
        notes.append(f"no simulated event falls in {region.name}; check its selection")
    notes += [
        f"with symmetrise: log, {name} keeps the yield only to first order; set symmetrise: linear"
        for name, own in analysis.spec.parameters.items()
        if own.effect == "shape" and own.symmetrise == "log"
    ]
    for process, count in counts.items():
        if unbinned and count.events and not count.learnable:
            fate = "gets a constant share" if count.total > 0 else "has no share of its own"
            notes.append(
                f"{process} has {count.effective:.0f} effective event(s) in {region.name}, too few "
                f"for networks, so it {fate} there; add simulation"
            )
        notes += odd_variations(analysis, region, process, count) if count.total else []
    return yields, notes


def odd_variations(
    analysis: Analysis, region: ResolvedRegion, process: str, count: Count
) -> Iterator[str]:
    """Describe weights or files that seem to be normalised otherwise than the nominal ones."""
    factors = count.histogram.sums.sum(axis=1) / count.total
    by_point = dict(zip(count.histogram.points, factors.tolist(), strict=True))
    for name, effect in analysis.learned[process].items():
        variation = effect.variation
        given = [v for v in variation.known if ((name, v),) in by_point]
        nearest = {v: by_point[((name, v),)] for v in nearest_on_each_side(given)}
        # Noise, or the meaning of the nuisance, allows files any yield, but not weights.
        lenient = effect.even or variation.keeps == "shape" or not count.learnable
        if not nearest or not all(nearest.values()) or (lenient and not variation.weights):
            continue
        logs = np.log(np.abs(list(nearest.values())))
        least = np.log(_ODD_ANYWHERE if lenient else _ODD_ON_BOTH if logs[1:].size else _ODD_ON_ONE)
        if abs(logs.mean()) > max(least * min(map(abs, nearest)), np.ptp(logs)):
            at = analysis.scales[name].value
            sizes = " and ".join(f"{factor:.3g} at {at(v):+g}" for v, factor in nearest.items())
            advice = (
                "these weights replace the nominal one, so write a ratio as nominal_weight * ratio"
                if variation.weights
                else "check that these files are normalised as the nominal ones are"
            )
            yield f"{name} multiplies the yield of {process} in {region.name} by {sizes}; {advice}"
    for group in count.histogram.groups if count.learnable else ():
        what = f"{process} in {region.name}"
        yield from analysis.effect_of(process, group).doubts(group, by_point, what)


def kept_effects(
    analysis: Analysis,
    region: str,
    counts: Mapping[str, Count],
    shapes: Mapping[str, Mapping[int, float]] | None = None,
) -> Iterator[tuple[str, bool]]:
    """Say how much of each independent sample's effect is kept, and whether to warn of it.

    For an unbinned region, `shapes` has the shares that training found.
    """
    everything = sum(count.total for count in counts.values())
    for process, count in counts.items():
        histogram = count.histogram
        sums, shares = histogram.kept(analysis.learned[process], TODAY)
        if shapes is not None:
            shares = {i: shapes.get(process, {}).get(i, 0.0) for i in shares}
        for position, direction in enumerate(histogram.directions()):
            if not (point := direction.point) or len(point) > 1:
                continue
            row, noise = histogram.points.index(point), histogram.noise[point]
            simulated, kept = (own[row].sum() / count.total - 1 for own in (histogram.sums, sums))
            text = (
                f"the files of {process} at {analysis.describe(point)} are independent of the "
                f"nominal ones, with {count.effective / noise:.0f} effective events in {region}. "
                f"Of their change of yield, {simulated:+.1%}, {kept:+.1%} is kept"
            )
            if position in shares and (shapes is not None or len(sums[0]) > 1):
                text += (
                    f". The variance of their change of shape counts {shares[position]:.2f} times"
                )
            hidden = ((1 + noise) * count.variance / max(everything, 1e-300)) ** 0.5
            if worrying := hidden > 1 and noise > 1:
                text += (
                    f"; an effect of {2 * hidden:.1f} standard deviations of the data could hide "
                    "in their noise, so simulate more, or set independent: false if they hold the "
                    "same events"
                )
            yield text, worrying


def refuse_idle_parameters(stream: EventStream) -> None:
    for problem in idle_shifts(stream):
        raise AnalysisError(problem)


def idle_shifts(stream: EventStream) -> Iterator[str]:
    """Describe each shift or suffix that cannot act, as one of a misspelt or unused column."""
    analysis = stream.analysis
    regions = list(analysis.regions.values())
    for sample in (sample for sample in analysis.every_sample if sample.suffixes):
        columns = stream.columns(sample, regions, [])
        yield from filter(None, [idle_suffixes(sample, stream.readers(sample), columns)])
    for name, shift in analysis.shifts.items():
        if not isinstance(shift, dict):
            continue
        key, processes = f"parameters.{name}.shift", analysis.processes
        samples = [s for p in processes if analysis.varies(name, p) for s in analysis.samples(p)]
        used = {c for s in samples if s.vary for c in stream.columns(s, regions, [])}
        stored = {c for s in samples for reader in stream.readers(s) for c in reader.columns}
        unknown = sorted(shift.keys() - used - stored) if stored else []
        for column in unknown:
            yield f"{key}: there is no column {column!r}. {suggest(column, sorted(stored))}"
        if not any(sample.vary for sample in samples):
            yield f"{key}: all its samples have vary: false, so it has no effect"
        elif used.isdisjoint(shift) and not unknown:
            yield (
                f"{key}: no feature, selection or weight uses {', '.join(shift)}, "
                "so it has no effect; compute what depends on it in define"
            )


def negative_yields(
    analysis: Analysis, region: ResolvedRegion, counts: Mapping[str, Count]
) -> Iterator[str]:
    """Describe each yield that no likelihood can have."""
    for process, count in counts.items():
        group = analysis.summed_group(process)
        if group and count.total == 0 and count.histogram.sums.any():
            yield (
                f"{process} has no nominal yield in {region.name}, so {group.name} has nothing "
                "to be a ratio to; give a coefficient a nominal value at which it has one"
            )
    sums = {
        p: dict(zip(c.histogram.points, c.histogram.sums, strict=True)) for p, c in counts.items()
    }
    for point in dict.fromkeys(point for by_point in sums.values() for point in by_point):
        if any(name in analysis.coefficients for name, _ in point):
            continue  # Such base points only fix the terms, and need not be physical.
        where = f"in {region.name} at {analysis.describe(point)}"
        for process, count in counts.items():
            if point not in sums[process] or not count.learnable:
                continue
            if point and (own := sums[process][point].sum()) * count.total <= 0:
                yield (
                    f"the yield of {process} {where} is {own:.4g}, against a nominal "
                    f"{count.total:.4g}; a variation may not make it zero or negative"
                )
            if not point and region.kind == "unbinned" and count.total < 0:
                yield (
                    f"the yield of {process} {where} is negative ({count.total:.4g}), so it has no "
                    "density; make it a sample of the process that it is subtracted from"
                )
        seen = {p: tuple(pair for pair in point if analysis.varies(pair[0], p)) for p in sums}
        # One process's view of a joint point need not be a base point of the others.
        if not all(seen[p] in sums[p] for p in sums):
            continue
        total = np.sum([sums[p][seen[p]] for p in sums], axis=0)
        negative = np.flatnonzero(total < 0)
        if negative.size:
            place = f"of bin {', '.join(map(str, negative[:20]))} " if region.size > 1 else ""
            yield (
                f"the total yield {place}{where} is negative ({total.min():.4g}); "
                "merge bins, loosen the selection or add simulation"
            )
            if not point:
                return  # Every variation would repeat it.
