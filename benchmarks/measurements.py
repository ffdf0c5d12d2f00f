"""Interference, a mass, a spectrum and two operators, against their exact likelihoods.

    python benchmarks/measurements.py FOLDER [--cases mass] [--sizes 3 100] [--trainings 10]

A size is the number of simulated events over the number expected in the data. Each training has a
simulation of its own. FOLDER keeps the results, so a run goes on where one ended.
"""

import argparse
import itertools
import json
import sys
import warnings
from pathlib import Path

import numpy as np
from measure import mean

import zgollum
from zgollum.inference.shared import minimised, simulation_error
from zgollum.model import content_of
from zgollum.results.base import LEVELS, threshold

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import measurements

from zgollum.inference.shared import Fits

# Each case, with the ranges in which the truth of each data set is drawn.
CASES = {
    "interference": (measurements.Interference(), {"mu": (0.3, 3)}),
    "mass": (measurements.Mass("shift"), {"mass": (169, 176)}),
    "mass-weights": (measurements.Mass("weights"), {"mass": (169, 176)}),
    "mass-files": (measurements.Mass("files"), {"mass": (169, 176)}),
    "spectrum": (measurements.Spectrum(), dict.fromkeys(measurements.Spectrum.POIS, (0.6, 1.5))),
    "operators": (measurements.Operators(), dict.fromkeys("ab", (-0.3, 0.3))),
}


def one_data_set(case, content, truth, rng):
    """Yield for each POI: its distance from the exact fit, the widths' ratio, noise, and covers."""
    data = case.observe(truth, rng)
    plain = minimised(content.observed(data))
    joint, exact = Fits(plain).joint, case.fit(data, truth)
    for name in case.POIS:
        i, (value, ends) = plain.problem.index(name), exact[name]
        width = np.ptp(plain.settled(lambda i=i: plain.interval(i, 1)))
        q = joint.settled(lambda i=i, name=name: joint.profile(i).q(truth[name]))
        noise = simulation_error(plain, i).error / (np.ptp(ends) / 2)
        distance = (plain.best.theta[i] - value) / (np.ptp(ends) / 2)
        covers = [float(q <= threshold(level)) for level in LEVELS.values()]
        yield distance, width / np.ptp(ends), noise, *covers


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--sizes", nargs="+", type=float, default=[3, 100])
    parser.add_argument("--trainings", type=int, default=10)
    parser.add_argument("--count", type=int, default=50, help="data sets a training")
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    args.folder.mkdir(parents=True, exist_ok=True)
    for size, name in itertools.product(args.sizes, args.cases):
        (case, ranges), found = CASES[name], []
        for seed in range(args.trainings):
            if not (path := args.folder / f"{name}-{size:g}-{seed}.json").exists():
                rng = np.random.default_rng([seed, list(CASES).index(name), round(size)])
                content = content_of(zgollum.train(case.analysis(size, rng), progress=False))
                truths = [
                    {n: rng.uniform(*r) for n, r in ranges.items()} for _ in range(args.count)
                ]
                rows = [list(one_data_set(case, content, truth, rng)) for truth in truths]
                path.write_text(json.dumps(rows))
            found.append(json.loads(path.read_text()))
        # The data sets of one training share its noise, so each training counts once in an error.
        distance, width, noise, *covers = np.moveaxis(found, -1, 0)
        worst = np.abs(distance.mean(axis=(0, 1))).argmax()
        beyond = max(np.mean(distance**2) - np.mean(noise**2), 0) ** 0.5
        print(
            f"{name:13} {size:4g}: bias {mean(distance[..., worst].mean(axis=1), 2)} sigma, "
            f"rms {np.mean(distance**2) ** 0.5:.2f}, noise {np.mean(noise**2) ** 0.5:.2f}, "
            f"beyond it {beyond:.2f}; width {mean(width.mean(axis=(1, 2)))}; covers "
            + " and ".join(mean(100 * own.mean(axis=(1, 2)), 1) for own in covers),
            flush=True,
        )


if __name__ == "__main__":
    main()
