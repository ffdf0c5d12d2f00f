"""Toy studies: their speed and memory, and their coverage under the challenge's priors.

python benchmarks/toys.py speed MODEL --count 2000
python benchmarks/toys.py shifted [MODEL] --count 40
python benchmarks/toys.py coverage MODEL --simulation FOLDER --count 1000
"""

import argparse
import contextlib
import os
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
from measure import mean, record

import zgollum
from zgollum import fair_huc
from zgollum.inference.toys.run import plan, run


@contextlib.contextmanager
def watched():
    """Print the time of a block, and the memory of this process and its workers over it."""
    samples, done, start = [], threading.Event(), time.perf_counter()

    def sample():
        own = psutil.Process()
        while not done.wait(0.5):
            with contextlib.suppress(psutil.Error):
                sizes = [p.memory_info().rss / 1e9 for p in (own, *own.children(recursive=True))]
                samples.append((time.perf_counter() - start, sum(sizes), max(sizes)))

    thread = threading.Thread(target=sample)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    print("  until (s)  peak GB, all processes  largest process")
    for part in np.array_split(np.array(samples), min(len(samples), 8)) if samples else ():
        print("  {:9.0f}  {:22.2f}  {:15.2f}".format(*part.max(axis=0)))


def model_of(args):
    """Return the given model, or else a quick one of so many events of the built-in simulator."""
    if args.model:
        return zgollum.load(args.model)
    quick = {"layers": [16], "steps": 100, "learning_rate": 0.01}
    content = fair_huc.analysis(fair_huc.simulate(args.events, seed=0))
    content["training"] = {"classifier": quick, "shapes": quick, "calibration": "none"}
    # A hundredth of the data, in the one region that so few events can fill.
    for process in content["processes"].values():
        process["weight"] = "weights / 100"
    content["regions"] = {"lowMT_VBFJet": content["regions"]["lowMT_VBFJet"]}
    del content["classifiers"]
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    return zgollum.train(content, progress=False)


def speed(args):
    model = model_of(args)
    for label, truth in (("a fixed truth", None), ("the challenge's priors", fair_huc.draw_truth)):
        print(f"\nToys from the model, with {label}")
        with tempfile.TemporaryDirectory() as folder, watched():
            start = time.perf_counter()
            result = zgollum.toys(
                model,
                args.count,
                truth=truth,
                seed=args.seed,
                output=Path(folder, "toys.parquet"),
                processes=args.processes,
                progress=False,
            )
            seconds = time.perf_counter() - start
        record(f"Toys from the model, with {label}", seconds)
        minutes = seconds / args.count * 50_000 / 60
        print(f"{args.count} toys in {seconds:.1f} s with the start; 50,000 in {minutes:.1f} min")
        print(result)


def shifted(args):
    """Time toys of really shifted simulation on one core."""
    model, fixed = model_of(args), {"mu": 1.5, "nu_tes": 1.0, "nu_jes": -1.0}
    truths = {
        "fixed": ("fixed shifts", lambda rng: fixed),
        "priors": ("the challenge's priors", fair_huc.draw_truth),
    }
    for label, truth in map(truths.get, args.truths):
        times = [(time.perf_counter(), time.process_time())]

        def noted(rng, truth=truth, times=times):
            times.append((time.perf_counter(), time.process_time()))
            return truth(rng)

        # Each toy starts by asking for its truth. The first ten also measure the pool's noise.
        options = {"simulation": True, "seed": args.seed, "processes": 1, "progress": False}
        result = zgollum.toys(model, 11 + args.count, truth=noted, **options)
        each, busy = np.subtract(times[-1], times[-1 - args.count]) / args.count
        start = times[-1 - args.count][0] - times[0][0]
        record(f"A toy from simulation, with {label}", each)
        record(f"The start and ten toys from simulation, with {label}", start)
        errors = (table := result.table())["mu.value"] - table["mu.true"]
        print(
            f"With {label}: {each:.3f} s a toy ({busy:.3f} s of processor), after {start:.1f} s "
            f"for the start and ten toys. {result.failed} failed; mu is off by "
            f"{mean(errors.dropna())}, with a spread of {errors.std():.3f}",
            flush=True,
        )


def coverage(args):
    study, key = plan(
        model_of(args),
        truth=fair_huc.draw_truth,
        simulation=fair_huc.analysis(args.simulation),
        redraw_auxiliary=False,
        binned=[False, True],
        seed=args.seed,
    )
    names, start = ("unbinned", "binned"), time.perf_counter()
    outputs = [args.output and Path(args.output, f"{name}.parquet") for name in names]
    with watched():
        results = run(study, key, args.count, outputs, processes=args.processes)
    print(f"{time.perf_counter() - start:.0f} s, with each toy drawn once and fitted both ways")
    if any(trained_on for _, trained_on in study.simulation):
        print("These files trained the model, so this is no independent test")
    rng, widths = np.random.default_rng(0), []
    for name, result in zip(names, results, strict=True):
        table = result.table()
        widths.append(table["mu.high68"] - table["mu.low68"])
        toys = table.loc[table["converged"], ["mu.low68", "mu.high68", "mu.true"]].to_numpy()
        spread = np.std([fair_huc.score(*rng.choice(toys, len(toys)).T) for _ in range(500)])
        print(f"\n{result}\n\nScore, {name}: {fair_huc.score(*toys.T):.3f} +- {spread:.3f}")
    ratio = (widths[0] / widths[1]).dropna()
    print(f"\nUnbinned over binned width, toy by toy: {ratio.mean():.4f} +- {ratio.sem():.4f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    for function, count in ((speed, 2000), (shifted, 40), (coverage, 1000)):
        command = commands.add_parser(function.__name__)
        command.set_defaults(run=function)
        command.add_argument("model", nargs="?", help="a model of the challenge's analysis")
        command.add_argument("--events", type=int, default=40_000, help="to train on, without one")
        command.add_argument("--count", type=int, default=count)
        command.add_argument("--seed", type=int, default=0)
        command.add_argument("--processes", type=int)
        if function is shifted:
            kinds = ["fixed", "priors"]
            command.add_argument("--truths", nargs="+", choices=kinds, default=kinds)
    command.add_argument(
        "--simulation", required=True, metavar="FOLDER", help="from fair_huc.write_simulation"
    )
    command.add_argument("--output", metavar="FOLDER", help="keep the toys here, and resume")
    args = parser.parse_args()
    if args.run is shifted:
        os.environ["ZGOLLUM_THREADS"] = "1"
    args.run(args)


if __name__ == "__main__":
    main()
