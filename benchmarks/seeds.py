"""How far the training's seed alone moves a result.

    python benchmarks/seeds.py ANALYSIS.yaml [--seeds 10]

The analysis must name its data. Each seed trains on the same simulation, and fits the same data.
"""

import argparse
import contextlib
import warnings
from pathlib import Path

import numpy as np

import zgollum
from zgollum.language.yaml_file import read_yaml
from zgollum.model import content_of


def estimate(analysis, seed):
    """Return the first POI's value to quote, and its total error."""
    training = analysis.get("training", {}) | {"seed": seed}
    model = zgollum.train(analysis | {"training": training}, progress=False)
    likelihood = content_of(model).observed(None)
    found = zgollum.fit(likelihood).parameters[likelihood.pois[0]]
    return found.total_value, np.ptp(found.total_interval) / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("analysis", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    analysis, found = read_yaml(args.analysis), []
    with contextlib.chdir(args.analysis.parent):
        for seed in range(args.seeds):
            found.append(estimate(analysis, seed))
            print("seed {}: {:.3f} +- {:.3f}".format(seed, *found[-1]), flush=True)
    values, errors = np.transpose(found)
    print(f"The values scatter by {values.std(ddof=1) / errors.mean():.2f} of their error.")


if __name__ == "__main__":
    main()
