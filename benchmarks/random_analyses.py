"""Pulls and false discoveries of random analyses, on data from their true processes.

    python benchmarks/random_analyses.py ROWS.jsonl --seeds 0 200    seeds 0 to 199
    python benchmarks/random_analyses.py ROWS.jsonl                  only the summary
    python benchmarks/random_analyses.py ONE.jsonl --seeds 17 18 --count 40

Each seed draws an analysis and its simulation, trains with the defaults, and fits some data sets,
whose nuisances are drawn from their constraints. A run skips the seeds that its file has.
Seeds from 1,000,000 on are for judging: do not use them to find faults.

A fit has two pulls. The `root` is the signed root of the joint profile likelihood ratio at the
truth. The `interval` is the distance of `total_value` from the truth, in that side of
`total_interval`; it is Gaussian only where the likelihood is. The pulls of one analysis share its
simulation, so shares scatter more than the number of pulls suggests.
"""

import argparse
import json
from pathlib import Path

from generator.problem import Problem
from generator.study import study
from generator.summary import summarise


def stored_rows(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("rows", type=Path, help="a JSON-lines file, with a row for each analysis")
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 0), metavar=("FIRST", "END"))
    parser.add_argument("--count", type=int, default=4, help="data sets with signal, and without")
    parser.add_argument("--pull", choices=("root", "interval"), default="root")
    args = parser.parse_args()
    done = {row["seed"] for row in stored_rows(args.rows)}
    for seed in range(*args.seeds):
        if seed not in done:
            row = study(Problem(seed), args.count)
            with args.rows.open("a") as file:
                print(json.dumps(row), file=file)
            print(f"seed {seed}: {row['seconds']:.1f} s", flush=True)
    if not (rows := stored_rows(args.rows)):
        parser.error(f"{args.rows} has no rows; give --seeds")
    summarise(rows, args.pull)


if __name__ == "__main__":
    main()
