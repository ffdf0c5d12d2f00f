"""Running a toy study."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from zgollum import __version__
from zgollum._util.counts import require_count
from zgollum._util.files import PathLike
from zgollum._util.hashing import digest
from zgollum._util.parallel import Cluster, choose_workers
from zgollum._util.progress import progress_bar
from zgollum.errors import InputError
from zgollum.inference.shared import Notes, labels_of
from zgollum.inference.toys import summary
from zgollum.inference.toys.store import Store, table_schema
from zgollum.inference.toys.study import Study
from zgollum.inference.toys.truth import Truth, TruthLike
from zgollum.likelihood.combination import SimulationLike
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.prediction import bin_significance
from zgollum.model import Model, content_of, parameters_now
from zgollum.results.toys import ToysResult, signature_of, with_rows
from zgollum.training.tasks.signatures import Signatures

# Toys a batch, at most: a few seconds' work for a large analysis.
_MODEL_BATCH, _SIMULATION_BATCH = 20, 4


def toys(
    model: Model,
    count: int,
    *,
    truth: TruthLike = None,
    simulation: SimulationLike = False,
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
    model
        The trained model, or a combination.
    count
        How many toys to fit.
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
    seed
        The seed of all toys.
    output
        A Parquet file for a row a toy. A study goes on from the toys that it already holds.
    cluster
        A Dask client, cluster or scheduler address.
    processes
        Without a cluster, how many local processes work. The default is one a core.
    progress
        Show a progress bar.

    Returns
    -------
    ToysResult
        The bias and pulls of each parameter, and the width and coverage of each POI's intervals.

    Raises
    ------
    InputError
        If a name or a true value is not allowed, or `output` holds toys of another study.

    Examples
    --------
    >>> zgollum.toys(model, 3, binned=True, processes=1, progress=False).count
    3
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
        cluster=cluster,
    )
    return run(study, key, count, [output], bins, cluster, processes, progress)[0]


def plan(
    model: Model,
    *,
    truth: TruthLike,
    simulation: SimulationLike,
    redraw_auxiliary: bool,
    binned: Sequence[bool | float],
    seed: int,
    fixed: Mapping[str, float] | None = None,
    total_intervals: bool = False,
    cluster: Any = None,
) -> tuple[Study, dict[str, Any]]:
    """Check the arguments. Return the study, and all that its toys depend on."""
    content, parameters = content_of(model), parameters_now(model)
    require_count("seed", seed, 0)
    parameters = parameters.fixed_at(fixed or {})
    if not parameters.free.any():
        raise InputError("every parameter is fixed, so there is nothing to fit; let one float")
    if total_intervals and not content.outline().knows_simulation:
        raise InputError(
            "an imported model does not know its simulation, so has no total intervals"
        )
    pools, remote = [], None if cluster is None else Cluster(cluster)
    if simulation is not False and simulation is not None:
        pools = content.simulations(simulation, remote)
    names = [name for own in pools for name in own.declared] or parameters.names
    drawn = Truth(truth, list(dict.fromkeys(names)), int(seed))
    probes, significances = drawn.probe(), tuple(map(bin_significance, binned))
    for pool, values in itertools.product(pools, probes):
        for process in pool.analysis.processes:
            pool.truths(process, values)
    key = {
        "the version of zgollum": __version__,
        "the model": content.stored().fingerprint(),
        "the seed": int(seed),
        "the truth": digest(probes),
        "the simulation": [[_signature(pool), pool.trained_on] for pool in pools],
        "the auxiliary measurements": bool(redraw_auxiliary),
        "bounds or fixed parameters": digest(parameters.state),
        "total intervals": bool(total_intervals),
    }
    sources = [(pool.analysis, pool.trained_on) for pool in pools]
    return Study(
        content, drawn, parameters, total_intervals, redraw_auxiliary, significances, sources
    ), key


def run(
    study: Study,
    key: dict[str, Any],
    count: int,
    outputs: Sequence[PathLike | None],
    bins: int | Sequence[float] = 5,
    cluster: Any = None,
    processes: int | None = None,
    progress: bool = True,
) -> list[ToysResult]:
    """Return a result for each of the study's significances, which share the drawn simulation."""
    require_count("count", count, 1)
    stores = [
        Store(output, _schema(study, key | {"the binning": significance}))
        for output, significance in zip(outputs, study.significances, strict=True)
    ]
    wanted = np.arange(count)
    missing = wanted[np.any([~np.isin(wanted, store.done) for store in stores], axis=0)]
    most = _SIMULATION_BATCH if study.simulation else _MODEL_BATCH
    size = int(np.clip(len(missing) // 32, 1, most))
    batches = [missing[start : start + size] for start in range(0, len(missing), size)]
    with contextlib.ExitStack() as stack:
        for store in stores:
            stack.callback(store.flush)
        ended = choose_workers(cluster, processes).as_completed(study.batch, batches)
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
    rates = [(n, p.kind, p.processes, p.regions, p.size) for n, p in simulation.declared.items()]
    everything = [signatures.everything(region) for region in simulation.regions]
    return digest(everything, rates, analysis.spec.chunk_size)


def _floating(study: Study) -> list[str]:
    return list(itertools.compress(study.parameters.names, study.parameters.free))


def _schema(study: Study, key: dict[str, Any]) -> pa.Schema:
    own, floating = study.content.outline(), _floating(study)
    return table_schema(
        list(dict.fromkeys([*own.names, *study.truth.names])),
        floating,
        [name for name in own.pois if name in floating],
        key,
        total=study.total_intervals,
        pool=bool(study.simulation),
        gaps=bool(own.nonlinear),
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
    summary.warn(notes, study, columns, parameters)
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
        labels=labels_of(*study.content.predictions),
    )
    return with_rows(result, table)
