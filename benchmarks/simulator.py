"""Compare the built-in simulator with the paper's yields and with two reference samples.

    ZGOLLUM_REFERENCE_DATA=... python benchmarks/simulator.py [--events N] [--plots DIR]

Without the reference data, it prints only the speed, the yields and the separation.
"""

import argparse
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.ensemble import HistGradientBoostingClassifier

from zgollum.fair_huc.simulator import PROCESSES, write_simulation

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from challenge_formulas import PAPER_YIELDS, prepare, region_masks, shape_distance

SIGNAL_REGIONS = ("lowMT_VBFJet", "lowMT_noVBFJet_ptH100")


def features(events):
    return [name for name in events if name[:4] in ("PRI_", "DER_") and name[-4:] != "_phi"]


def timed_write(folder, events, seed):
    wall, cpu = time.perf_counter(), time.process_time()
    paths = write_simulation(folder, events, seed=seed)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{events:,} events: {wall:.1f} s, {cpu:.1f} s of CPU, peak memory {peak:.0f} MB")
    return paths


def read(paths):
    return {process: prepare(pd.read_parquet(path)) for process, path in paths.items()}


def print_yields(samples, rows):
    table = {}
    for process, events in samples.items():
        for region, mask in region_masks(events).items():
            weights = events["weights"][mask].astype(float)
            table[process, region] = {
                "yield": weights.sum(),
                "over paper": weights.sum() / PAPER_YIELDS.loc[region, process],
                "share of rows": len(weights) / rows[process],
                "median weight": weights.median(),
                "largest weight": weights.max(),
            }
    print(pd.DataFrame(table).T.to_string(float_format="{:.3f}".format))


def print_separation(name, samples, size):
    """Print the errors on mu without nuisances, from 20 bins of a classifier in each region."""
    events = pd.concat(samples, names=["process"]).reset_index(level=0)
    masks = region_masks(events)
    information = noise = 0.0
    for region in SIGNAL_REGIONS:
        inside = events[masks[region]]
        x, weight = inside[features(inside)].to_numpy(), inside["weights"].to_numpy(float)
        signal = (inside["process"] == "htautau").to_numpy()
        balanced = weight / np.where(signal, weight[signal].sum(), weight[~signal].sum())
        half = np.random.default_rng(0).random(len(x)) < 0.5
        output = np.empty(len(x))
        for train in (half, ~half):
            model = HistGradientBoostingClassifier(random_state=0, **size)
            model.fit(x[train], signal[train], sample_weight=balanced[train] * len(x))
            output[~train] = model.decision_function(x[~train])
        bins = np.digitize(output, np.quantile(output[signal], np.arange(1, 20) / 20))
        bins = np.unique(bins, return_inverse=True)[1]  # Equal outputs leave some bins empty.
        total = np.bincount(bins, weight)
        purity = np.bincount(bins, weight * signal) / total
        information += purity**2 @ total
        noise += purity**2 @ np.bincount(bins, weight**2)
        print(f"{name}, {region}: signal purity of the best bin {purity[-1]:.3f}")
    print(
        f"{name}: error on mu {information**-0.5:.3f} from data, "
        f"{noise**0.5 / information:.3f} from the finite simulation"
    )


def print_distances(name, samples, references):
    print(f"Largest difference of cumulative distributions, simulator and {name}")
    table = {
        f"{process} ({len(reference):,})": {
            feature: shape_distance(samples[process], reference, feature)
            for feature in features(reference)
        }
        for process, reference in references.items()
    }
    print(pd.DataFrame(table).to_string(float_format="{:.3f}".format))


def draw(path, samples):
    figure = Figure(figsize=(20, 12), layout="constrained")
    first = next(iter(samples.values()))
    for axes, feature in zip(figure.subplots(4, 6).flat, features(first), strict=False):
        bins = np.linspace(*first[feature][first[feature] > -25].quantile([0.0005, 0.99]), 41)
        if feature == "PRI_n_jets":
            bins = np.arange(9) - 0.5
        for name, events in samples.items():
            edges = bins[::4] if len(events) < 1000 and len(bins) > 10 else bins
            counts, _ = np.histogram(events[feature], edges, weights=events["weights"])
            axes.stairs(counts / np.diff(edges) / events["weights"].sum(), edges, label=name)
        axes.set(xlabel=feature, yscale="log")
    figure.axes[0].legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)


def compare(samples, folder, plots, size):
    pythia = read({process: folder / "pythia" / f"{process}.parquet" for process in PROCESSES})
    mixed = prepare(pd.read_parquet(folder / "challenge" / "FAIR_Universe_HiggsML_data.parquet"))
    # The challenge's public file has too few events of the other two.
    challenge = {name: mixed[mixed["detailed_labels"] == name] for name in PROCESSES[:2]}
    print_separation("Pythia", pythia, size)
    print_distances("Pythia", samples, pythia)
    print_distances("the challenge", samples, challenge)
    sources = {"simulator": samples, "Pythia": pythia, "challenge": challenge}
    for process in PROCESSES if plots else ():
        shown = {name: source[process] for name, source in sources.items() if process in source}
        draw(plots / f"{process}.png", shown)
        in_region = {name: e[region_masks(e)["lowMT_VBFJet"]] for name, e in shown.items()}
        draw(plots / f"{process}_lowMT_VBFJet.png", in_region)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=2_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rough", action="store_true", help="use very small classifiers")
    parser.add_argument("--plots", type=Path, help="folder for the overlays")
    parser.add_argument("--speed-only", action="store_true")
    arguments = parser.parse_args()
    size = {"max_iter": 5, "max_bins": 8} if arguments.rough else {"max_iter": 150}
    with tempfile.TemporaryDirectory() as folder:
        paths = timed_write(folder, arguments.events, arguments.seed)
        if arguments.speed_only:
            return
        rows = {name: len(pd.read_parquet(p, columns=["weights"])) for name, p in paths.items()}
        samples = read(paths)
    print_yields(samples, rows)
    print_separation("Simulator", samples, size)
    if reference := os.environ.get("ZGOLLUM_REFERENCE_DATA"):
        compare(samples, Path(reference), arguments.plots, size)


if __name__ == "__main__":
    main()
