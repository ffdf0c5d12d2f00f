"""What each table is taken for: data or a process, with its weight and its normalisation."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from zgollum.cli.first_analysis.features import column, literal, words
from zgollum.cli.first_analysis.tables import Table
from zgollum.events.normalisation import RECORDED_SUMS

# Names are compared in lower case and without _, and the first that a table has is taken.
_GENERATOR_WEIGHTS = (
    *("genweight", "weightmc", "weightmcnosys", "mcweight", "mceventweight"),
    *("eventinfoauxdyn.mceventweights", "event.weight"),
)
_WEIGHTS = ("totalweight", "weight", "weights", "eventweight", "evtweight", "wgt", "w")
_LABELS = ("detailedlabels", "process", "sample", "label", "labels", "class", "issignal", "target")
_MOST_LABELS = 20
_DATA = re.compile(r"(pseudo)?data\d*|obs|observed|run20\d\d[a-h]")
_SIGNAL = (re.compile(r"signal|\bsig\d*\b"), re.compile(r"higgs|htautau|\b(ggh|vbfh?|tth|h to)\b"))


@dataclass(frozen=True, eq=False)
class Process:
    name: str
    table: Table
    weight: str | None
    # Whether the weight is the generator's, which says nothing of the yield.
    needs_cross_section: bool = False
    recorded_sum: str | None = None
    select: str | None = None

    @property
    def is_les_houches(self) -> bool:
        return self.table.readers[0].stated() is not None


def sort_tables(tables: list[Table]) -> tuple[list[Process], list[Table]]:
    """Return the processes, and the tables of observed events."""
    by_table = {table: _by_label(_simulation(table)) for table in tables}
    data = [table for table, own in by_table.items() if len(own) == 1 and _is_data(own[0])]
    # An analysis needs a process, but no data.
    data = data if len(data) < len(tables) else []
    processes: dict[str, Process] = {}
    for process in (p for table, own in by_table.items() if table not in data for p in own):
        name = first = as_name(process.name)
        for number in range(2, len(processes) + 2):
            name = f"{first}_{number}" if name in processes else name
        processes[name] = replace(process, name=name)
    return list(processes.values()), data


def signals(processes: list[Process]) -> list[str]:
    """Return the processes whose names suggest a signal, the likeliest first."""
    spelled = {p.name: " ".join([*words(p.name), *p.name.lower().split("_")]) for p in processes}
    found = (name for rule in _SIGNAL for name, text in spelled.items() if rule.search(text))
    return list(dict.fromkeys(found))


def as_name(text: str) -> str:
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")
    return name if name[:1].isalpha() else f"process_{name}".rstrip("_")


def weight_column(table: Table) -> str | None:
    return next(iter(_named(table, (_WEIGHTS[0], *_GENERATOR_WEIGHTS, *_WEIGHTS))), None)


def _plain(name: str) -> str:
    return re.sub("[_ ]", "", name.lower())


def _named(table: Table, wanted: tuple[str, ...]) -> list[str]:
    # A capital W is a boson.
    known = {_plain(name): name for name in table.columns if name != "W"}
    return [known[name] for name in wanted if name in known]


def _simulation(table: Table) -> Process:
    if not (name := weight_column(table)):
        return Process(table.name, table, None)
    is_list = not isinstance(next(table.readers[0].chunks([name], 1)).arrays[name], np.ndarray)
    sums = (
        total
        for total, summed in RECORDED_SUMS.items()
        if summed == name
        and all((other := own.beside([total])) and other.has(total) for own in table.readers)
    )
    weight = column(name) + "[0]" * is_list
    return Process(table.name, table, weight, _plain(name) in _GENERATOR_WEIGHTS, next(sums, None))


def _by_label(process: Process) -> list[Process]:
    """Split a table in which a column names each event's process."""
    for name in _named(process.table, _LABELS):
        found: set[object] = set()
        # Such tables are often sorted, so their first events would not show every label.
        for _, _, arrays in (c for own in process.table.readers for c in own.chunks([name], 2**20)):
            flat = isinstance(arrays[name], np.ndarray)
            found |= set(arrays[name].tolist()) if flat else {None}
            if len(found) > _MOST_LABELS:
                break
        if found == {0, 1}:
            names: dict[object, str] = {1: "signal", 0: "background"}
        elif all(isinstance(label, str) for label in found):
            names = {label: str(label) for label in sorted(found, key=str)}
        elif all(isinstance(label, int | float) and label % 1 == 0 for label in found):
            names = {label: f"{name}_{label:g}" for label in sorted(found, key=str)}
        else:
            continue
        if 1 < len(found) <= _MOST_LABELS:
            cut = f"{column(name)} == "
            return [
                replace(process, name=own, select=cut + literal(label))
                for label, own in names.items()
            ]
    return [process]


def _is_data(process: Process) -> bool:
    if process.needs_cross_section or process.is_les_houches:
        return False
    if "luminosityBlock" in process.table.columns and not process.weight:
        return True
    return any(map(_DATA.fullmatch, re.split(r"[\W_]+", process.name.lower())))
