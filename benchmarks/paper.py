"""The paper's analysis: training cost, Asimov results, and bias on really shifted simulation.

    python benchmarks/paper.py simulate FOLDER --events 20000000 --seed 1
    python benchmarks/paper.py train FOLDER MODEL [--reuse MODEL --calibration isotonic]
    python benchmarks/paper.py asimov MODEL
    python benchmarks/paper.py bias MODEL [--fresh FOLDER]

A folder holds a <process>.parquet for each process, in the challenge's layout.
"""

import argparse
import warnings

import numpy as np
from measure import timed

import zgollum
from zgollum import fair_huc

# mu from 0.1 to 3, tes and jes within 2 sigma, met up to 3. None is a base point.
POINTS = [
    (0.1, 0, 0, 0),
    (3.0, 0, 0, 1),
    (1.0, -1.5, 0.5, 1),
    (0.5, 0, 1.5, 2),
    (1.0, 0.5, -1, 3),
    (3.0, 2, -2, 3),
    (0.1, -2, -2, 2),
    (2.0, 2, 2, 0.5),
]


def simulate(args: argparse.Namespace) -> None:
    with timed(f"Simulating {args.events:,} events"):
        fair_huc.write_simulation(args.folder, args.events, seed=args.seed)


def train(args: argparse.Namespace) -> None:
    analysis = fair_huc.analysis(args.folder)
    analysis["training"] = {**analysis.get("training", {}), "calibration": args.calibration}
    with timed("Training"):
        zgollum.train(analysis, reuse=args.reuse).save(args.model)


def asimov(args: argparse.Namespace) -> None:
    model = zgollum.load(args.model)
    loss = model.asimov()
    print(zgollum.impacts(loss), end="\n\n")
    for significance in (2.0, 1.0, 0.5, 0.25):
        comparison = zgollum.compare(loss, model.asimov(binned=significance))
        print(f"Bins of {significance} sigma. {comparison}")
    joint = (model.asimov(binned=binned, simulation_uncertainty=True) for binned in (False, True))
    print(f"With the finite simulation. {zgollum.compare(*joint)}")


def bias(args: argparse.Namespace) -> None:
    model, rows = zgollum.load(args.model), []
    simulation = fair_huc.analysis(args.fresh) if args.fresh else True
    print("mu, tes, jes, met | bias | in sigma | the simulation's error, in sigma")
    for point in POINTS[: args.points]:
        truth = dict(zip(("mu", "nu_tes", "nu_jes", "nu_met"), point, strict=True))
        mu = zgollum.fit(model.asimov(truth, simulation=simulation)).parameters["mu"]
        rows.append((mu.value - truth["mu"]) / mu.error)
        noise = mu.simulation_error / mu.error
        print(f"{point} | {rows[-1] * mu.error:+.3f} | {rows[-1]:+.3f} | {noise:.3f}", flush=True)
    print(f"Largest {np.abs(rows).max():.3f} sigma, mean {np.mean(rows):+.3f} sigma")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parts, commands = parser.add_subparsers(required=True), {}
    for run, names in (
        (simulate, ["folder"]),
        (train, ["folder", "model"]),
        (asimov, ["model"]),
        (bias, ["model"]),
    ):
        commands[run] = parts.add_parser(run.__name__)
        commands[run].set_defaults(run=run)
        for name in names:
            commands[run].add_argument(name)
    commands[simulate].add_argument("--events", type=int, required=True)
    commands[simulate].add_argument("--seed", type=int, required=True)
    commands[train].add_argument("--reuse")
    commands[train].add_argument("--calibration", default="matching")
    commands[bias].add_argument("--fresh", help="simulation that training never saw")
    commands[bias].add_argument("--points", type=int, help="only the first few")
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    args.run(args)


if __name__ == "__main__":
    main()
