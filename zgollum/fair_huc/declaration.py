"""The paper's analysis, ready for files in the challenge's layout."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zgollum._util.files import PathLike, write_text
from zgollum._util.names import suggest
from zgollum.analysis.resolved import Analysis
from zgollum.errors import InputError
from zgollum.events.readers import gollum_layout
from zgollum.events.shifts import shifted
from zgollum.events.stream import EventStream
from zgollum.fair_huc.simulator import PROCESSES
from zgollum.language.fields import as_list
from zgollum.language.yaml_file import read_yaml

_TEMPLATE = Path(__file__).with_name("analysis.yaml")
_PRIMARY = [name for name in gollum_layout.FEATURES if name.startswith("PRI_")]
FEATURES = gollum_layout.FEATURES
"""The challenge's 28 features, in the order of the paper's networks."""


def analysis(files: Any) -> dict[str, Any]:
    """Return the paper's analysis as a dict, to edit and to pass to `zgollum.train`.

    Its networks take inputs that are derived from the 28 features. For the paper's own, set
    `features` to `FEATURES`.

    Parameters
    ----------
    files
        Paths or a table, with the 16 primary columns, `weights` and `detailed_labels`; or a
        dict of those by process; or a folder with a `<process>.parquet` for each.

    Returns
    -------
    dict
        The content of an analysis file.

    Raises
    ------
    Nothing
        `check` and `train` report any fault in the files.

    Examples
    --------
    >>> content = zgollum.fair_huc.analysis("simulation.parquet")
    >>> content["processes"]["htautau"]["files"]
    ['simulation.parquet']
    """
    content = read_yaml(_TEMPLATE)
    for process, source in _by_process(files).items():
        content["processes"][process]["files"] = source
    return content


def write_analysis(path: PathLike, files: Any) -> None:
    """Write the analysis as a commented file, for simulation at these paths.

    Parameters
    ----------
    path
        The file to write. One that exists is replaced.
    files
        Paths, in any form that `analysis` takes.

    Raises
    ------
    InputError
        If `files` holds a table in memory.

    Examples
    --------
    >>> zgollum.fair_huc.write_analysis("higgs.yaml", "simulation.parquet")
    >>> from pathlib import Path
    >>> "simulation.parquet" in Path("higgs.yaml").read_text(encoding="utf-8")
    True
    """
    text, folder = _TEMPLATE.read_text(encoding="utf-8"), Path(path).absolute().parent
    for process, sources in _by_process(files).items():
        if not all(isinstance(source, str) for source in as_list(sources)):
            raise InputError("an analysis file can only name files, not tables in memory")
        inside = [Path(source).absolute() for source in as_list(sources)]
        names = [str(p.relative_to(folder) if p.is_relative_to(folder) else p) for p in inside]
        listed = json.dumps(names, ensure_ascii=False)
        text = text.replace(f"{process}: {{files: []", f"{process}: {{files: {listed}")
    write_text(path, text)


def features(events: Any, values: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Shift events, apply the thresholds and return the 28 features, indexed by row.

    Parameters
    ----------
    events
        Paths or a table, with the 16 primary columns.
    values
        Any of `nu_tes`, `nu_jes` and `nu_met`. The default is no shift.

    Returns
    -------
    pandas.DataFrame
        The columns `FEATURES`, for the events that pass the thresholds.

    Raises
    ------
    InputError
        If `values` has another name.
    DataError
        If the events cannot be read, or lack a column.

    Examples
    --------
    One standard deviation of the tau's energy scale is 1 %.

    >>> events = zgollum.fair_huc.simulate(100)
    >>> shifted = zgollum.fair_huc.features(events, {"nu_tes": 1})
    >>> np.allclose(shifted["PRI_had_pt"], 1.01 * events["PRI_had_pt"][shifted.index])
    True
    """
    declared = Analysis.read(analysis([]))
    for name in (values or {}).keys() - declared.shifts.keys():
        raise InputError(f"there is no shift {name!r}. {suggest(name, declared.shifts)}")
    point = tuple((name, values[name]) for name in declared.shifts if values and values.get(name))
    (sample,), tables, first = declared.observed(events), [], 0
    for stored in EventStream(declared).frames(sample, _PRIMARY):
        frame = shifted(declared, stored, point)
        index = np.flatnonzero(frame.numbers(sample.select, "the threshold"))
        nodes = {name: declared.definitions.resolve(name) for name in FEATURES}
        columns = {name: frame.numbers(node, name)[index] for name, node in nodes.items()}
        tables.append(pd.DataFrame(columns, index=pd.Index(first + index, name="row"), dtype=float))
        first += len(frame)
    return pd.concat(tables) if tables else pd.DataFrame(columns=list(FEATURES), dtype=float)


def _by_process(files: Any) -> dict[str, Any]:
    if isinstance(files, str | os.PathLike) and Path(files).is_dir():
        files = {process: Path(files, f"{process}.parquet") for process in PROCESSES}
    if not (isinstance(files, Mapping) and set(files) == set(PROCESSES)):
        files = dict.fromkeys(PROCESSES, files)
    return {
        process: [
            os.fspath(s) if isinstance(s, os.PathLike) else s for s in as_list(files[process])
        ]
        for process in PROCESSES
    }
