"""Writing out the effects that have a vector of weights, from what each member does."""

import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from zgollum.analysis.parameters import with_parameters
from zgollum.analysis.resolved import Analysis, ResolvedRegion
from zgollum.effects.learned import Learned, Note
from zgollum.effects.weight_set import is_direction
from zgollum.errors import DataError
from zgollum.events.selection import Losses, Selected
from zgollum.events.stream import EventStream
from zgollum.language.fields import NOMINAL_WEIGHT

# The tails have bins of their own, since signals lie there.
_LEVELS = (0.003, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.997)
# A bin with this many effective events counts half.
_SOLID = 30
# So many events of each chunk place the bins.
_FOR_EDGES = 2000


def with_vectors_written_out(
    analysis: Analysis, trained: Analysis | None = None, call: Callable[..., Any] = operator.call
) -> tuple[Analysis, list[Note]]:
    """Return it with plain parameters in their place; as in `trained`, where that has them."""
    if not (waiting := {name: own for name, own in analysis.shapes.items() if own.vector}):
        return analysis, []
    stream, parameters, notes = EventStream(analysis, repeats=False), [], list[Note]()
    known = trained.given.parameters if trained else {}
    for name, keys in analysis.given.parameters.items():
        if name not in waiting:
            parameters.append((name, keys))
            continue
        parts = [n for n in known if re.fullmatch(rf"{name}_\d+", n) and is_direction(known[n])]
        if same := [(n, own) for n, own in known.items() if n == name or n in parts]:
            parameters += same
        elif changes := call(_changes, stream, waiting[name]):
            new, own_notes = waiting[name].written_out(keys, changes)
            parameters += [(n, keys.changed(**own)) for n, own in new.items()]
            notes += own_notes
        else:
            text = f"{name} is left out, since no event that it varies is in its regions"
            notes.append((text, True))
    return Analysis(with_parameters(analysis.given, parameters), stored=analysis.stored), notes


def _changes(stream: EventStream, effect: Learned) -> dict[str, np.ndarray]:
    """Return relative changes as (bins, members), for each process's yield and for its shapes.

    The squares of a table add up to a mean over its bins.
    """
    analysis, found, sizes = stream.analysis, {}, set[int]()
    name, keeps = effect.name, effect.variation.keeps
    where = f"parameters.{name}.{effect.variation.key}"
    regions = [r for r in analysis.regions.values() if analysis.acts_in(name, r.name)]
    regions = [analysis.before_classifiers(r) if r.classifiers else r for r in regions]
    for process in (p for p in analysis.processes if analysis.varies(name, p)):
        by_region = [_sums(stream, process, r, str(effect.vector), where) for r in regions]
        if not (views := [view for own in by_region for view in own]):
            continue
        _require_alike(sizes := sizes | {view.shape[1] - 2 for view in views}, where)
        total, variance, *members = np.sum([own[0].sum(0) for own in by_region if own], axis=0)
        factors = np.divide(members, total or np.inf)
        if total**2 > _SOLID * variance and not 0.5 < np.median(factors) < 2:
            raise DataError(
                f"{where}: these weights multiply the yield of {process} by about "
                f"{np.median(factors):.3g}; they replace the nominal one, so write ratios as "
                f"{NOMINAL_WEIGHT} * ratios"
            )
        factors = np.where(factors > 0, factors, 1)
        if keeps != "shape":
            found[f"the yield of {process}"] = factors[None] - 1
        if keeps != "rate":
            shapes = [_shape(view, factors) / len(own) ** 0.5 for own in by_region for view in own]
            found[f"the shapes of {process}"] = np.concatenate(shapes)
    return found


def _shape(sums: np.ndarray, factors: np.ndarray) -> np.ndarray:
    total, variance = (sums := sums[sums[:, 0] != 0])[:, :2].T
    trust = total**2 / (total**2 + _SOLID * variance)
    changes = sums[:, 2:] / factors / total[:, None] - 1
    return changes * np.sqrt(trust / max(trust.sum(), 1))[:, None]


def _require_alike(sizes: set[int], where: str) -> None:
    if len(sizes) > 1:
        raise DataError(
            f"{where}: its files have {sorted(sizes)} weights; all need the same number"
        )


def _sums(
    stream: EventStream, process: str, region: ResolvedRegion, text: str, where: str
) -> list[np.ndarray]:
    """Return for the region's bins and each feature's: the weights, their squares, the members."""
    some = [np.zeros((len(region.features), 0))]
    for chunk in stream.simulation(process, [region], losses=Losses()) if region.features else ():
        features = chunk.select([region])[region.name].features
        some.append(features[:, :: 1 + features.shape[1] // _FOR_EDGES])
    edges: list[Any] = [
        np.quantile(x, _LEVELS) if len(x) else [] for x in np.concatenate(some, axis=1)
    ]
    found: list[np.ndarray] = []
    for events, members in _read(stream, process, region, text, where):
        columns = np.column_stack([events.weight, events.variance, members])
        found = found or [
            np.zeros((n, columns.shape[1])) for n in (region.size, *[len(_LEVELS) + 1] * len(edges))
        ]
        _require_alike({found[0].shape[1] - 2, members.shape[1]}, where)
        for total, place in zip(
            found, (events.bin, *map(np.digitize, events.features, edges)), strict=True
        ):
            entries = np.ones(len(place)), (place, np.arange(len(place)))
            total += csr_array(entries, shape=(len(total), len(place))) @ columns
    return found


def _read(
    stream: EventStream, process: str, region: ResolvedRegion, text: str, where: str
) -> Iterator[tuple[Selected, np.ndarray]]:
    from zgollum.events.collections import as_table

    for position, sample in enumerate(stream.analysis.samples(process)):
        node = stream.analysis.definitions.resolve(text, special={NOMINAL_WEIGHT: sample.weight})
        columns = sorted({*stream.columns(sample, [region], []), *node.leaves()})
        for frame in stream.frames(sample, columns, process, position) if sample.vary else ():
            # Invalid events are refused, or dropped with a warning, when the yields are counted.
            chunk = stream.chunk(sample, frame, stream.scale(sample), Losses())
            if not len(events := chunk.select([region])[region.name]):
                continue
            try:
                with np.errstate(all="ignore"):
                    table = as_table(frame.take(events.index).evaluate(node))
            except (TypeError, ValueError) as error:
                raise DataError(f"{where}: {frame.label}: {error}") from None
            if not (good := np.isfinite(table).all(axis=1)).any():
                raise DataError(
                    f"{where}: {frame.label}: a weight is missing, NaN or infinite in every event"
                )
            yield events.take(good), table[good] * chunk.scale
