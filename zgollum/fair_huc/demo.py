"""The demo: the paper's analysis from simulation to report, at a size that takes minutes."""

import warnings
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from zgollum import plot
from zgollum._util.files import PathLike, atomic_path, write_text
from zgollum._util.progress import progress_bar
from zgollum.analysis.resolved import Analysis
from zgollum.errors import InputError, SimulationWarning
from zgollum.fair_huc.declaration import analysis, features, write_analysis
from zgollum.fair_huc.demo_folder import SIMULATION, DemoFolder
from zgollum.fair_huc.simulator import simulate_process, write_simulation
from zgollum.inference.fit import fit
from zgollum.inference.scan import scan
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.variables import Variables
from zgollum.model import Model, train
from zgollum.reporting.run import report
from zgollum.results.base import Measured, Rounded, Span, Table, answer_of
from zgollum.results.fit import FitResult, measurements

TRUTH = {
    "mu": 1.5,
    "nu_bkg": 0.5,
    "nu_tt": -0.5,
    "nu_diboson": 0.5,
    "nu_tes": 1.0,
    "nu_jes": -1.0,
    "nu_met": 1.5,
}
FEWEST_EVENTS = 20_000
# The data are drawn from this many times the training sample. No interval includes the noise
# of that pool, so it must be small beside the training sample's.
_POOL = 5
_POOL_SHARES = {"htautau": 0.02, "ztautau": 0.78, "ttbar": 0.17, "diboson": 0.03}
_PIECE = 250_000
_SETTINGS = """
data: {files: [data.parquet]}

# Small networks, briefly trained, so that the demo is quick. Delete this block for a real study.
training:
  classifier: {layers: [48, 48], steps: 1500, learning_rate: 0.006}
  shapes: {layers: [24, 24], steps: 400, learning_rate: 0.006}
"""


def pseudo_experiment(pool: int, *, seed: int, progress: bool = False) -> pd.DataFrame:
    """Draw unweighted events at `TRUTH` from `pool` simulated ones, with the real shifts."""
    declared = Analysis.read(analysis([]))
    theta, rng = (
        Parameters.declared(declared.spec.parameters).point(TRUTH),
        np.random.default_rng(seed),
    )
    rates = dict(zip(declared.processes, Variables(declared, "")(theta), strict=False))
    pieces = {name: -(-int(pool * share) // _PIECE) for name, share in _POOL_SHARES.items()}
    tables = []
    with progress_bar("Pseudo-experiment", sum(pieces.values()), show=progress) as bar:
        for process, count in pieces.items():
            for _ in range(count):
                size = int(pool * _POOL_SHARES[process]) // count
                events = simulate_process(process, size, seed=int(rng.integers(1, 2**62)))
                repeats = rng.poisson(events["weights"].to_numpy() * rates[process] / count)
                drawn = events.iloc[np.repeat(np.arange(size), repeats)]
                shifted = features(drawn, {name: TRUTH[name] for name in declared.shifts})
                tables.append(shifted.filter(like="PRI_").astype(np.float32))
                bar.update()
    return pd.concat(tables, ignore_index=True)


def beside_truth(result: FitResult) -> Table:
    rows = []
    for name, own in zip(result.parameters, measurements(result), strict=False):
        # The error that counts is the one on the side of the truth.
        error, places = own.total[TRUTH[name] > own.value], own.places
        pull = (own.value - TRUTH[name]) / error if error else None
        fitted = Rounded(own.value, places), Measured(None, own.total, places)
        rows.append((name, TRUTH[name], *fitted, Span(own.pieces, places), Rounded(pull, 1)))
    header = "parameter", "truth", "fitted", "total error", "68.27 % interval", "pull"
    return Table("The truth beside the fit", header, rows)


def run(path: PathLike, events: int, say: Callable[[str], None]) -> bool:
    """Run the demo in a folder, and tell whether every fit in it converged."""
    if events < FEWEST_EVENTS:
        raise InputError(f"--events must be at least {FEWEST_EVENTS}, not {events}")
    folder = DemoFolder(path)

    say(f"[1/5] Simulating {events:,} events of four processes")
    with folder.writing(*SIMULATION) as first:
        files = write_simulation(first.parent, events, seed=0)
    with folder.writing("analysis.yaml") as declaration:
        write_analysis(declaration, files)
        write_text(declaration, declaration.read_text(encoding="utf-8") + _SETTINGS)

    say("[2/5] Drawing a pseudo-experiment from other events, with shifted nuisances")
    with folder.writing("data.parquet") as target, atomic_path(target) as scratch:
        data = pseudo_experiment(_POOL * events, seed=1, progress=True)
        data.to_parquet(scratch, use_dictionary=False)

    say("[3/5] Training")
    model = train(declaration)
    with folder.writing("model.zg") as target:
        model.save(target)

    say(f"[4/5] Fitting {len(data):,} events")
    return _measure(folder, model, say)


def _measure(folder: DemoFolder, model: Model, say: Callable[[str], None]) -> bool:
    loss = model.loss()
    with warnings.catch_warnings():
        # The table gives what these warnings ask for: the total interval of each parameter.
        warnings.simplefilter("ignore", SimulationWarning)
        result = fit(loss, intervals=list(TRUTH))
    say("\n".join(["", *(line.written("text") for line in answer_of(result)), ""]))
    if result.converged:
        say(f"{beside_truth(result).text()}\n")
        say(
            "The demo's simulation is small, so it widens the intervals; more --events narrow them."
        )
        say("One 68 % interval in three misses its truth, and most pulls lie between -2 and 2.\n")
        figure = plot.scan(scan(loss, simulation_uncertainty=True, statistical=True))
        axes = figure.axes[0]
        axes.axvline(TRUTH["mu"], ymax=0.8, color="black", linestyle=":")
        axes.text(TRUTH["mu"], 0.8, " truth", transform=axes.get_xaxis_transform(), va="top")
        with folder.writing("scan.png") as target, atomic_path(target) as scratch:
            figure.savefig(scratch, format="png", dpi=130)
        plt.close(figure)

    say("[5/5] Writing the report")
    with folder.writing("report.html") as page:
        # Validation reads the simulation again at every shift, which would double the time.
        failures = report(model, loss, output=page, skip=["validation"], title="zgollum demo")
    for failure in failures:
        say(f"FAILED: {failure}")
    say(f"\n{folder.path} holds analysis.yaml, data.parquet, model.zg, scan.png and report.html.")
    say(f"Open {page} in a browser.")
    return result.converged and not failures
