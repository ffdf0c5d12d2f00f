"""Vectors of weights, written out as nuisances: an envelope's members, a PDF set's directions.

The members of a set change the analysis in few independent ways. Those are the principal
components of their relative effects on each process, in bins of every feature and observable.
"""

import re
from collections.abc import Iterator

import numpy as np

from zgollum.analysis.parameters import changed, with_parameters
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.analysis.samples import NOMINAL_WEIGHT
from zgollum.analysis.spec import EVERY_PROCESS, WEIGHT_SETS, Parameter
from zgollum.errors import DataError
from zgollum.events.selection import Losses, Selected
from zgollum.events.stream import EventStream

# Directions are added until each process loses under this share of its variance, or this many.
_LOST, _MOST_DIRECTIONS, _WORRYING = 0.01, 10, 0.05
_MOST_MEMBERS = 30
# The tails have bins of their own, since signals lie there.
_LEVELS = (0.003, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.997)
# A bin with this many effective events counts half.
_SOLID = 30
_EVENTS = 100_000

Notes = list[tuple[str, bool]]
"""Sentences, each with whether to warn of it."""


def _set_key(parameter: Parameter) -> str | None:
    """Return the key that holds a vector of weights, if the parameter has one."""
    return next((key for key in WEIGHT_SETS if isinstance(getattr(parameter, key), str)), None)


def with_weight_sets(analysis: Analysis, trained: Analysis | None = None) -> tuple[Analysis, Notes]:
    """Return it with its sets written out; as in `trained`, where that has them."""
    if not any(map(_set_key, analysis.spec.parameters.values())):
        return analysis, []
    stream, parameters, notes = EventStream(analysis, repeats=False), [], []
    for name, parameter in analysis.spec.parameters.items():
        if (key := _set_key(parameter)) is None:
            parameters.append((name, parameter))
            continue
        known = trained.spec.parameters.items() if trained else ()
        if same := [item for item in known if re.fullmatch(rf"{name}(_\d+)?", item[0])]:
            parameters += same
            continue
        text, where = getattr(parameter, key), f"parameters.{name}.{key}"
        effects = {
            process: list(_effects(stream, process, name, text, where))
            for process in analysis.processes
            if analysis.varies(name, process)
        }
        sizes = {own.shape[1] for found in effects.values() for own in found}
        if len(sizes) != 1:
            found = " and ".join(map(str, sorted(sizes))) or "no"
            raise DataError(
                f"{where}: its regions hold events with {found} weight(s); all need the same number"
            )
        if key != "envelope":
            tables = {process: np.concatenate(found) for process, found in effects.items() if found}
            directions, note = _directions(name, tables, centred=key == "replicas")
            parameters += [
                (f"{name}_{k}", _direction(name, parameter, key, d))
                for k, d in enumerate(directions)
            ]
            notes.append(note)
        elif (size := sizes.pop()) > _MOST_MEMBERS:
            raise DataError(
                f"{where}: it has {size} weights, and at most {_MOST_MEMBERS} are allowed; "
                f"for a PDF set, use eigenvectors or replicas"
            )
        else:
            parameters.append(
                (name, changed(parameter, envelope=[f"({text})[{k}]" for k in range(size)]))
            )
    return Analysis(with_parameters(analysis.spec, parameters), stored=analysis.stored), notes


def _direction(name: str, parameter: Parameter, key: str, numbers: np.ndarray) -> Parameter:
    numbers = numbers.round(6)
    listed = ", ".join(f"{number:g}" for number in numbers)
    text = (
        f"{1 - numbers.sum():.9g} * {NOMINAL_WEIGHT} + dot({getattr(parameter, key)}, [{listed}])"
    )
    return changed(
        parameter,
        **{key: None},
        weights={1.0: {EVERY_PROCESS: text}},
        symmetrise=parameter.symmetrise or (None if parameter.additive else "log"),
        category=parameter.category or name,
    )


def _directions(
    name: str, tables: dict[str, np.ndarray], *, centred: bool
) -> tuple[np.ndarray, tuple[str, bool]]:
    """Return for each direction what it takes of each member's change, and a note."""
    size = next(iter(tables.values())).shape[1]
    # Replicas scatter around their mean, and eigenvectors add in quadrature.
    unit = (np.eye(size) - 1 / size) / (size - 1) ** 0.5 if centred else np.eye(size)
    tables = {process: table @ unit for process, table in tables.items()}
    squares = {process: table.T @ table for process, table in tables.items()}
    # Each process counts alike, unless the set leaves it as it is.
    squares = {p: own / own.trace() for p, own in squares.items() if own.trace() > 1e-12}
    axes = np.linalg.eigh(sum(squares.values(), np.zeros((size, size))))[1][:, ::-1][
        :, :_MOST_DIRECTIONS
    ]
    lost = np.array(
        [
            np.zeros(axes.shape[1]),
            *(1 - np.cumsum(np.sum(axes * (own @ axes), 0)) for own in squares.values()),
        ]
    )
    count = min(1 + int(np.sum(lost.max(axis=0) > _LOST)), axes.shape[1])
    # The sign is free, so it is chosen to raise the yields.
    axes = axes[:, :count] * np.where(
        np.concatenate(list(tables.values())).sum(axis=0) @ axes[:, :count] < 0, -1, 1
    )
    listed = ", ".join(
        f"{max(own, 0):.1%} for {p}" for p, own in zip(squares, lost[1:, count - 1], strict=True)
    )
    text = (
        f"the {size} members of {name} are reduced to {count} nuisance(s), {name}_0 and on; "
        f"the variance that is lost is {listed or 'none, since they have no effect'}"
    )
    if worrying := bool(lost[:, count - 1].max() > _WORRYING):
        text += "; split the set into parts, as with [1:51] and [51:101], or add simulation"
    return (unit @ axes).T, (text, worrying)


def _effects(
    stream: EventStream, process: str, name: str, text: str, where: str
) -> Iterator[np.ndarray]:
    """Yield the members' relative changes of a process, as (bins, members), for each region."""
    analysis = stream.analysis
    regions = [
        region for region in analysis.regions.values() if analysis.acts_in(name, region.name)
    ]
    regions = [analysis.before_classifiers(r) if r.classifiers else r for r in regions]
    for region in regions:
        events, members = _read(stream, process, region, text, where)
        if not len(events):
            continue
        factors = members.sum(axis=0) / (events.weight.sum() or 1)
        if (
            events.weight.sum() ** 2 > _SOLID * events.variance.sum()
            and not 0.5 < np.median(factors) < 2
        ):
            raise DataError(
                f"{where}: these weights multiply the yield of {process} in {region.name} by about "
                f"{np.median(factors):.3g}; they replace the nominal one, so write ratios as "
                f"{NOMINAL_WEIGHT} * ratios"
            )
        views = [np.zeros(len(events), int), *[events.bin] * (region.size > 1)]
        views += [np.digitize(x, np.quantile(x, _LEVELS)) for x in events.features]
        changes = members - events.weight[:, None]
        for number, place in enumerate(views):
            total, variance = (np.bincount(place, w) for w in (events.weight, events.variance))
            trust = total**2 / (total**2 + _SOLID * variance + 1e-300)
            # The yield counts as much as all of the shapes together.
            share = trust / max(trust.sum(), 1) / (len(views) - 1 if number else 1)
            sums = np.transpose([np.bincount(place, own) for own in changes.T])
            yield (
                sums
                * np.divide(share**0.5, total, out=np.zeros(len(total)), where=total != 0)[:, None]
            )


def _read(
    stream: EventStream, process: str, region: ResolvedRegion, text: str, where: str
) -> tuple[Selected, np.ndarray]:
    """Return the first events of each sample in a region, and their vectors of weights."""
    from zgollum.events.collections import as_table

    parts, tables = [], []
    for position, sample in enumerate(stream.analysis.samples(process)):
        node = stream.analysis.definitions.resolve(text, special={NOMINAL_WEIGHT: sample.weight})
        columns, left = sorted({*stream.columns(sample, [region], []), *node.leaves()}), _EVENTS
        for frame in stream.frames(sample, columns, process, position) if sample.vary else ():
            # Invalid events are refused, or dropped with a warning, when the yields are counted.
            events = stream.chunk(sample, frame, stream.scale(sample), Losses()).select([region])[
                region.name
            ]
            if len(events):
                try:
                    with np.errstate(all="ignore"):
                        table = as_table(frame.take(events.index).evaluate(node))
                except (TypeError, ValueError) as error:
                    raise DataError(f"{where}: {frame.label}: {error}") from None
                good = np.isfinite(table).all(axis=1)
                if not good.any():
                    raise DataError(
                        f"{where}: {frame.label}: a weight is missing, NaN or infinite in "
                        "every event"
                    )
                parts.append(events.take(good))
                tables.append(table[good] * stream.scale(sample))
            if (left := left - len(events)) <= 0:
                break
    if len(sizes := sorted({table.shape[1] for table in tables})) > 1:
        raise DataError(
            f"{where}: the samples of {process} have {sizes} weights; all need the same number"
        )
    return Selected.join(parts, region), np.concatenate(tables or [np.zeros((0, 0))])
