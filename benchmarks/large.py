"""A fit of many observed rows with 31 parameters.

    python benchmarks/large.py [--rows 10000000] [--shapes 3] [--model MODEL]

The four processes of nuisances.py share one unbinned region, which takes every row. Beside the
POI, `--shapes` nuisances change the shapes of all four to second order, and the rest of the 30
are lognormal. The rows are read from a Parquet file, in a process that does nothing else.
`--model` keeps the trained model for another run.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from measure import timed

import zgollum

NUISANCES, ROWS_A_GROUP = 30, 500_000


def prepare(args, model, data):
    import nuisances
    import pyarrow as pa
    import pyarrow.parquet as pq

    rng, processes = np.random.default_rng(6), list(nuisances.YIELDS)
    shares = np.divide([*nuisances.YIELDS.values()], sum(nuisances.YIELDS.values()))
    if not model.exists():
        content = nuisances.analysis(args.shapes)
        for name, share in zip(processes, shares, strict=True):
            size = round(args.simulated * nuisances.SIMULATED[name] / 400_000)
            events = nuisances.events(name, size, rng)
            content["processes"][name] = {"files": events, "weight": args.rows * share / size}
        for i in range(NUISANCES - args.shapes):
            scaled = rng.choice(processes, 1 + i % 3, replace=False).tolist()
            content["parameters"][f"r{i}"] = {
                "kind": "lognormal",
                "size": 0.02,
                "processes": scaled,
            }
        if args.steps:
            content["training"] = {key: {"steps": args.steps} for key in ("classifier", "shapes")}
        zgollum.train(content, progress=False).save(model)
    schema = pa.schema([(name, pa.float32()) for name in nuisances.FEATURES])
    means = np.array([*nuisances.MEANS.values()])
    with pq.ParquetWriter(data, schema, use_dictionary=False) as file:
        for start in range(0, args.rows, ROWS_A_GROUP):
            process = rng.choice(len(shares), min(ROWS_A_GROUP, args.rows - start), p=shares)
            file.write_table(pa.table([*rng.normal(means[process]).T.astype("f4")], schema=schema))


def fit(path, data):
    with timed("Many rows: in all"):
        model = zgollum.load(path)
        with timed("Many rows: reading and networks"):
            loss = loss_of(model, data)
        with timed("Many rows: the fit with its intervals"):
            result = zgollum.fit(loss)
    if not result.converged:
        sys.exit("the fit failed, so its time means nothing")
    print(f"{len(result.parameters)} parameters; mu: {result.parameters['mu']}")


def loss_of(model, data):
    """Return the loss as the commands make it: without zfit, in a version that allows it."""
    content_of = getattr(zgollum.model, "content_of", None)
    return content_of(model).observed(data) if content_of else model.loss(data)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--shapes", type=int, default=3, choices=range(NUISANCES + 1))
    parser.add_argument("--simulated", type=int, default=400_000, help="events to train on")
    parser.add_argument("--steps", type=int, help="of training; the networks keep their size")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--step", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    if args.step:
        step, *paths = args.step
        return prepare(args, *map(Path, paths)) if step == "prepare" else fit(*paths)
    with tempfile.TemporaryDirectory() as folder:
        paths = args.model or Path(folder, "model.zg"), Path(folder, "data.parquet")
        for step in ("prepare", "fit"):
            subprocess.run([sys.executable, *sys.argv, "--step", step, *paths], check=True)


if __name__ == "__main__":
    main()
