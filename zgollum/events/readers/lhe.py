"""Les Houches event files, plain or gzipped."""

import functools
import gzip
import threading
import warnings
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from zgollum.errors import DataError
from zgollum.events.readers.base import Batch, FileReader, Part, spans
from zgollum.events.readers.remote import Location

_PARTICLES = ("id", "status", "px", "py", "pz", "e", "m")
# Parsing holds the interpreter's lock, and the warnings that it catches are global.
_PARSING = threading.Lock()


class _Content(NamedTuple):
    columns: dict[str, Any]
    # What the file states, in pb.
    cross_section: float


class LheReader(FileReader):
    """Its weights are scaled so that their mean is the cross section, whatever the file's way."""

    format_name = "Les Houches events"

    def stated(self) -> tuple[float, int]:
        columns, cross_section = self._content()
        return cross_section, len(columns["weight"])

    def _content(self) -> _Content:
        with self._explained(), _PARSING:
            state = self.path.stat()
            return _parsed(self.path, state.st_size, state.st_mtime_ns)

    def _names(self) -> list[str]:
        return list(self._content().columns)

    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        known = self._content().columns
        for start, stop in spans(len(known["weight"]), size, part):
            yield Batch(start, stop - start, {name: known[name][start:stop] for name in columns})


# XML is slow to parse, and training reads each file many times.
@functools.lru_cache(maxsize=256)
def _parsed(path: Location, *state: object) -> _Content:
    import pylhe

    weights, particles, counts, names = array("d"), array("d"), array("q"), None
    # pylhe takes a truncated file for a shorter one, and only warns.
    with path.open("rb") as raw, warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Parse Error")
        file = pylhe.LHEFile.frombuffer(
            gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        )
        for number, event in enumerate(file.events):
            names = list(event.weights) if names is None else names
            if lacking := sorted(event.weights.keys() ^ set(names)):
                raise DataError(
                    f"{path}: the weight {lacking[0]!r} is in only one of the events 0 and "
                    f"{number}. Every event needs the same weights; reweight the file again."
                )
            if len(event.particles) != event.eventinfo.nparticles:
                raise ValueError(f"event {number} does not have the particles that it announces")
            weights.extend([event.eventinfo.weight, *map(event.weights.__getitem__, names)])
            particles.extend([getattr(p, name) for p in event.particles for name in _PARTICLES])
            counts.append(len(event.particles))
    for warning in caught:
        if "Parse Error" in str(warning.message):
            raise ValueError(str(warning.message))
    stated = sum(process.xSection for process in file.init.procInfo)
    table = np.reshape(weights, (len(counts), 1 + len(names or ())))
    table = table * _to_average(table[:, 0], stated, file.init.initInfo.weightingStrategy)
    columns = {"weight": table[:, 0], "weights": ak.from_regular(table[:, 1:])}
    columns |= {f"weights.{name}": table[:, 1 + i] for i, name in enumerate(names or ())}
    by_quantity = np.reshape(particles, (-1, len(_PARTICLES))).T
    for name, values in zip(_PARTICLES, by_quantity, strict=True):
        kind = np.int64 if name in ("id", "status") else float
        columns[f"particles.{name}"] = ak.unflatten(values.astype(kind), np.array(counts))
    return _Content(columns, stated)


def _to_average(weights: np.ndarray, stated: float, strategy: int) -> float:
    """Return the factor after which the weights' mean is the cross section."""
    if not len(weights) or not stated > 0 or not weights.mean() > 0:
        return 1.0
    # Weights of the strategies 2 and 3 have no unit; nor have those that are all 1 or -1.
    if abs(strategy) in (2, 3) or np.all(np.abs(weights) == 1):
        return float(stated / weights.mean())
    # MadGraph declares the strategy 4, an average, also where its weights add up instead.
    by_mean, by_sum = np.abs(np.log(np.array([weights.mean(), weights.sum()]) / stated))
    return float(len(weights)) if by_sum < by_mean else 1.0
