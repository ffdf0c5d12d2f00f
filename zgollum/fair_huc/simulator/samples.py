"""Samples of a requested size, in memory or in files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from zgollum._util.counts import require_count
from zgollum._util.files import PathLike, atomic_path
from zgollum._util.names import suggest
from zgollum.errors import InputError
from zgollum.fair_huc.simulator.processes import DEFINITIONS
from zgollum.fair_huc.simulator.sampling import Columns, concatenate

PROCESSES = ("htautau", "ztautau", "ttbar", "diboson")

_PERCENT_OF_ROWS = {"htautau": 15, "ttbar": 20, "diboson": 5}  # the Z has the rest
_FEWEST_EVENTS = 20  # one row for the rarest process
_CHUNK_ROWS = 250_000


def simulate_process(process: str, events: int, *, seed: int) -> pd.DataFrame:
    """Simulate one process of the FAIR Universe H->tautau challenge.

    Parameters
    ----------
    process
        One of `PROCESSES`.
    events
        Number of rows.
    seed
        Samples that differ in seed, size or process are independent.

    Returns
    -------
    pandas.DataFrame
        The 16 ``PRI_`` columns before thresholds, with -25 for absent jets, and ``weights``.
        A sum of weights is an unbiased estimate of the expected events, for any size.
    """
    if process not in PROCESSES:
        raise InputError(f"The simulator has no process {process!r}. {suggest(process, PROCESSES)}")
    require_count("events", events, 1)
    require_count("seed", seed, 0)
    return pd.DataFrame(concatenate(list(_chunks(process, events, seed))), copy=False)


def simulate(events: int, *, seed: int = 0) -> pd.DataFrame:
    """Simulate all four processes of the challenge, one after the other.

    Parameters
    ----------
    events
        Number of rows, at least 20: 15 % Higgs, 60 % Z, 20 % top pairs and 5 % diboson.
    seed
        Samples that differ in seed or size are independent.

    Returns
    -------
    pandas.DataFrame
        The 16 ``PRI_`` columns before thresholds, with -25 for absent jets; ``weights``; the
        process in ``detailed_labels``; and ``labels``, which is 1 for the Higgs boson and 0 for
        the others.

    Raises
    ------
    InputError
        If `events` is below 20, or `seed` is negative.

    Examples
    --------
    >>> zgollum.fair_huc.simulate(100)["detailed_labels"].value_counts().to_dict()
    {'ztautau': 60, 'ttbar': 20, 'htautau': 15, 'diboson': 5}
    """
    rows = _share_rows(events)
    parts = [simulate_process(process, size, seed=seed) for process, size in rows.items()]
    codes = np.repeat(np.arange(len(rows), dtype=np.int8), list(rows.values()))
    return pd.concat(parts, ignore_index=True).assign(
        detailed_labels=pd.Categorical.from_codes(codes, pd.Index(PROCESSES)),
        labels=(codes == 0).astype(np.float32),
    )


def write_simulation(folder: PathLike, events: int, *, seed: int = 0) -> dict[str, Path]:
    """Write the events of `simulate` as one Parquet file for each process, at constant memory.

    Parameters
    ----------
    folder
        Receives ``<process>.parquet``. A file is replaced only once its successor is complete.
    events
        Number of rows in all four files together.
    seed
        Samples that differ in seed or size are independent.

    Returns
    -------
    dict
        The path of each process's file.

    Raises
    ------
    InputError
        If `events` is below 20, or `seed` is negative.
    OSError
        If a file cannot be written.

    Examples
    --------
    >>> zgollum.fair_huc.write_simulation("simulation", 100)["ttbar"].name
    'ttbar.parquet'
    """
    rows = _share_rows(events)
    require_count("seed", seed, 0)
    paths = {process: Path(folder) / f"{process}.parquet" for process in PROCESSES}
    for process, path in paths.items():
        tables = (_table(chunk, process) for chunk in _chunks(process, rows[process], seed))
        table = next(tables)
        # Random floats do not repeat, and a dictionary of them is slow to build.
        options = {"use_dictionary": ["detailed_labels", "labels", "PRI_n_jets"]}
        with (
            atomic_path(path) as scratch,
            pq.ParquetWriter(scratch, table.schema, **options) as writer,
        ):
            writer.write_table(table)
            for table in tables:
                writer.write_table(table)
    return paths


def _share_rows(events: int) -> dict[str, int]:
    require_count("events", events, _FEWEST_EVENTS)
    rows = {process: int(events) * share // 100 for process, share in _PERCENT_OF_ROWS.items()}
    rest = int(events) - sum(rows.values())
    return {process: rows.get(process, rest) for process in PROCESSES}


def _chunks(process: str, events: int, seed: int) -> Iterator[Columns]:
    definition = DEFINITIONS[process]
    key = (PROCESSES.index(process), int(events))
    rng = np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=key))
    for start in range(0, events, _CHUNK_ROWS):
        size = min(_CHUNK_ROWS, events - start)
        batches, found = [], 0
        while found < size:
            batches.append(definition.batch(rng))
            found += len(batches[-1]["weights"])
        chunk = {name: values[:size] for name, values in concatenate(batches).items()}
        chunk["weights"] *= definition.scale / int(events)
        yield chunk


def _table(chunk: Columns, process: str) -> pa.Table:
    size = len(chunk["weights"])
    codes = np.full(size, PROCESSES.index(process), np.int8)
    names = pa.DictionaryArray.from_arrays(codes, list(PROCESSES))
    return pa.table({**chunk, "detailed_labels": names, "labels": (codes == 0).astype(np.float32)})
