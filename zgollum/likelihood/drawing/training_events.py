"""Whether a simulation holds events that the model has learned from."""

from fnmatch import fnmatchcase

from zgollum.analysis.resolved import Analysis
from zgollum.analysis.samples import ResolvedSample
from zgollum.errors import DataError
from zgollum.likelihood.drawing.from_simulation import Simulation


def trained_on(simulation: Simulation, source: Analysis, *, own: bool) -> bool:
    """Tell whether it does, and refuse it if the folds of those events cannot be known.

    `source` is the model's analysis, and `own` says that the simulation is that one's.
    """
    checksums = simulation.stream.checksums()
    if not own:
        return _overlaps(simulation, source, checksums)
    trained = simulation.prediction.surrogate.provenance.inputs
    for label, checksum in checksums.items():
        if trained.get(label, checksum) != checksum:
            raise DataError(
                f"{label} has changed since the model was trained, so it is not known which "
                "events each network has seen; restore it, or train again"
            )
    return True


def _overlaps(simulation: Simulation, source: Analysis, checksums: dict[str, str]) -> bool:
    """Look for training events. An event's fold follows from its place, which must be the same."""
    trained, analysis = simulation.prediction.surrogate.provenance.inputs, simulation.analysis
    known: dict[object, set[tuple[str, int, int]]] = {}
    for process, position, sample in _places(source):
        keys: list[object] = []
        for item in sample.files:
            if isinstance(item, str):
                inside = (n for n in trained if fnmatchcase(n, item) or fnmatchcase(n, f"{item}/*"))
                keys += [trained[n] for n in sorted({*inside, item} & trained.keys())]
            else:
                keys.append(id(item))
        for number, key in enumerate(keys):
            known.setdefault(key, set()).add((process, position, number))
    found = False
    for process, position, sample in _places(analysis):
        tables = iter(item for item in sample.files if not isinstance(item, str))
        for number, reader in enumerate(simulation.stream.readers(sample)):
            key = checksums.get(reader.label) if reader.path else id(next(tables))
            if key not in known and key not in trained.values():
                continue
            found = True
            if key in known and (process, position, number) not in known[key]:
                raise DataError(
                    f"{reader.label} trained the model, but in another place among the files of "
                    "its analysis; list the files as in training, or use independent ones"
                )
    return found


def _places(analysis: Analysis) -> list[tuple[str, int, ResolvedSample]]:
    return [
        (process, position, sample)
        for process in analysis.processes
        for point in analysis.file_points(process)
        for position, sample in enumerate(analysis.samples(process, point))
    ]
