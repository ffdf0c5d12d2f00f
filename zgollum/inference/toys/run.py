"""Running a toy study."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pyarrow as pa

from zgollum import __version__
from zgollum._util.counts import require_count
from zgollum._util.files import PathLike
from zgollum._util.hashing import digest
from zgollum._util.parallel import choose_workers
from zgollum._util.progress import progress_bar
from zgollum.analysis.resolved import AnalysisLike
from zgollum.inference.notes import Notes
from zgollum.inference.toys import caveats, summary
from zgollum.inference.toys.fitting import Setting
from zgollum.inference.toys.result import ToysResult
from zgollum.inference.toys.store import Store, pack_rows, signature_of, table_schema
from zgollum.inference.toys.study import Study
from zgollum.inference.toys.truth import Truth, TruthLike
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.prediction import bin_significance
from zgollum.model import Model, require_model
from zgollum.training.tasks.signatures import Signatures

# Toys a batch, at most: a few seconds' work for a large analysis.
_MODEL_BATCH, _SIMULATION_BATCH = 20, 4


def toys(
    model: Model,
    count: int,
    *,
    truth: TruthLike = None,
    simulation: bool | AnalysisLike = False,
    redraw_auxiliary: bool = True,
    binned: bool | float = False,
    fixed: Mapping[str, float] | None = None,
    total_intervals: bool = False,
    bins: int | Sequence[float] = 5,
    seed: int = 0,
    output: PathLike | None = None,
    cluster: Any = None,
    processes: int | None = None,
    progress: bool = True,
) -> ToysResult:
    """Draw and fit pseudo-experiments, and measure bias, pulls, width and coverage.

    A toy depends on the seed and its number alone, not on where or when it runs. One whose fit
    fails is counted, and the study goes on.

    Parameters
    ----------
    truth
        The true values: numbers or frozen `scipy.stats` distributions by name, or a function of
        a `numpy.random.Generator` that returns numbers by name. Other parameters are nominal.
    simulation
        By default toys come from the learned ratio. True draws the model's own simulation and
        really shifts it. An analysis gives other samples, which are treated as observed data.
    redraw_auxiliary
        Draw the auxiliary measurements around the truth, or else leave them at zero.
    binned
        Use the binned reference likelihood. A number sets the signal significance of a bin.
    fixed
        Parameters that the fits hold at these values, beside those that do not float in
        `model.parameters`. That does not change their truth.
    total_intervals
        Also find the intervals that include the finite simulation.
    bins
        How many bins of each POI's true value the summary has, or their edges.
    output
        A Parquet file for a row a toy. A study goes on from the toys that it already holds.
    cluster
        A Dask client, cluster or scheduler address.
    processes
        Without a cluster, how many local processes work. The default is one a core.
    """
    summary.check_bins(bins)
    study, key = plan(
        model,
        truth=truth,
        simulation=simulation,
        redraw_auxiliary=redraw_auxiliary,
        binned=[binned],
        fixed=fixed,
        total_intervals=total_intervals,
        seed=seed,
    )
    where = {"cluster": cluster, "processes": processes}
    return run(study, key, count, [output], bins=bins, progress=progress, **where)[0]


def plan(
    model: Model,
    *,
    truth: TruthLike,
    simulation: bool | AnalysisLike,
    redraw_auxiliary: bool,
    binned: Sequence[bool | float],
    seed: int,
    fixed: Mapping[str, float] | None = None,
    total_intervals: bool = False,
) -> tuple[Study, dict[str, Any]]:
    """Check the arguments. Return the study, and all that its toys depend on."""
    require_model(model)
    require_count("seed", seed, 0)
    setting = Setting.of(model, fixed or {}, total_intervals=total_intervals)
    pool = None if simulation is False or simulation is None else model._simulation(simulation)
    drawn = Truth(truth, (pool or model._prediction).parameters.names, int(seed))
    probes, samples, trained_on = drawn.probe(), None, False
    significances = tuple(map(bin_significance, binned))
    if pool:
        for values in probes:
            for process in pool.analysis.processes:
                pool.point(process, values)
        samples, trained_on = _signature(pool), model._trained_on(pool, own=simulation is True)
    key = {
        "the version of zgollum": __version__,
        "the model": model._surrogate.fingerprint(),
        "the seed": int(seed),
        "the truth": digest(probes),
        "the simulation": [samples, trained_on],
        "the auxiliary measurements": bool(redraw_auxiliary),
        "bounds or fixed parameters": digest([np.asarray(a) for a in astuple(setting)[:-1]]),
        "total intervals": bool(total_intervals),
    }
    source = pool.analysis if pool else None
    return Study(model, drawn, setting, redraw_auxiliary, significances, source, trained_on), key


def run(
    study: Study,
    key: dict[str, Any],
    count: int,
    outputs: Sequence[PathLike | None],
    *,
    bins: int | Sequence[float] = 5,
    progress: bool = True,
    **where: Any,
) -> list[ToysResult]:
    """Return a result for each of the study's significances, which share the drawn simulation."""
    require_count("count", count, 1)
    stores = [
        Store(output, _schema(study, key | {"the binning": significance}))
        for output, significance in zip(outputs, study.significances, strict=True)
    ]
    wanted = np.arange(count)
    missing = wanted[np.any([~np.isin(wanted, store.done) for store in stores], axis=0)]
    size = int(
        np.clip(len(missing) // 32, 1, _SIMULATION_BATCH if study.simulation else _MODEL_BATCH)
    )
    batches = [missing[start : start + size] for start in range(0, len(missing), size)]
    with contextlib.ExitStack() as stack:
        for store in stores:
            stack.callback(store.flush)
        ended = choose_workers(**where).as_completed(study.batch, batches)
        stack.callback(ended.close)
        bar = stack.enter_context(progress_bar("Toys", count, show=progress, unit="toy"))
        bar.update(count - len(missing))
        for position, found in ended:
            for store, rows in zip(stores, found, strict=True):
                store.add(rows)
            bar.update(len(batches[position]))
    return [
        _result(study, store.finish(count), store, significance, bins)
        for store, significance in zip(stores, study.significances, strict=True)
    ]


def _signature(simulation: Simulation) -> str:
    analysis, signatures = simulation.analysis, Signatures(simulation.stream)
    signatures.classifiers = dict.fromkeys(analysis.classifiers, "")
    rates = simulation.parameters
    return digest(
        [signatures.everything(region) for region in simulation.regions],
        [rates.names, rates.scales, rates.linear, rates.log_slopes, analysis.spec.chunk_size],
    )


def _floating(study: Study) -> list[str]:
    names = study.model._prediction.parameters.names
    return [name for name, free in zip(names, study.setting.free, strict=True) if free]


def _schema(study: Study, key: dict[str, Any]) -> pa.Schema:
    own, floating = study.model._prediction.parameters, _floating(study)
    return table_schema(
        list(dict.fromkeys([*own.names, *study.truth.names])),
        floating,
        [name for name in own.pois if name in floating],
        key,
        total=study.setting.total_intervals,
        pool=study.simulation is not None,
    )


def _result(
    study: Study,
    table: pa.Table,
    store: Store,
    significance: float | None,
    bins: int | Sequence[float],
) -> ToysResult:
    columns, notes = {name: table[name].to_numpy() for name in table.column_names}, Notes()
    parameters = {name: summary.study_of(columns, name, bins) for name in _floating(study)}
    caveats.warn(notes, study, columns, parameters)
    result = ToysResult(
        count=len(table),
        failed=int((~columns["converged"]).sum()),
        failures=summary.failures(columns),
        seed=study.truth.seed,
        source="simulation" if study.simulation else "model",
        binned=significance is not None,
        redraw_auxiliary=study.redraw_auxiliary,
        parameters=parameters,
        output=str(store.path) if store.path else None,
        signature=signature_of(table.schema),
        warnings=notes.given,
    )
    result._rows = pack_rows(table)
    return result
