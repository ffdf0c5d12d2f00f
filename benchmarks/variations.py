"""Coverage with a variation from an independent sample, drawn and trained anew each time.

    python benchmarks/variations.py FOLDER [--kinds binned] [--trainings 20] [--count 100]

The nominal simulation is ten times the data, and the other sample a share of that. Each data set
has its own true value of the nuisance, drawn from its constraint. FOLDER keeps the results.
"""

import argparse
import itertools
import json
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import zgollum
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.model import content_of

EVENTS = {"sig": 1000, "bkg": 4000}
SHARES = (0.05, 0.25, 1.0)
# The varied process, and at a nuisance of 1: the factor of its yield, and how far x moves.
CASES = {
    "signal, rate only": ("sig", 1.05, 0.0),
    "signal, with shape": ("sig", 1.05, 0.15),
    "background, rate only": ("bkg", 1.02, 0.0),
    "background, with shape": ("bkg", 1.02, 0.15),
}
REGIONS = {
    "binned": {
        "kind": "binned",
        "observable": "x",
        "overflow": True,
        "bins": {"count": 20, "low": -2.5, "high": 5},
    },
    "unbinned": {"kind": "unbinned"},
}


def draw(process, count, move, rng):
    centre, width = (0, 0.7) if process == "sig" else (2, 1.5)
    return {"x": rng.normal(centre + move, width, count), "y": rng.normal(0, 1, count)}


def train(case, kind, share, mirror, rng):
    varied, factor, move = CASES[case]
    other = draw(varied, round(10 * share * EVENTS[varied]), move, rng)
    files = {1: {varied: {"files": other, "cross_section": factor * EVENTS[varied]}}}
    analysis = {
        "features": ["x", "y"],
        "luminosity": 1,
        "processes": {
            p: {"files": draw(p, 10 * n, 0, rng), "cross_section": n} for p, n in EVENTS.items()
        },
        "regions": {"all": REGIONS[kind]},
        "parameters": {
            "mu": {"kind": "poi", "processes": ["sig"]},
            "gen": {"kind": "shape", "processes": [varied], "files": files, **mirror},
        },
        "training": {"classifier": {"layers": [16, 16]}, "shapes": {"layers": [16, 16]}},
    }
    return zgollum.train(analysis, progress=False)


def study(case, model, count, rng):
    """Return how many 95 % intervals cover, and the half-width of the expected 68 % one."""
    (varied, factor, move), content, covered = CASES[case], content_of(model), 0
    for value in rng.normal(size=count):
        own = {p: value * (p == varied) for p in EVENTS}
        parts = [
            draw(p, rng.poisson(n * factor ** own[p]), move * own[p], rng)
            for p, n in EVENTS.items()
        ]
        data = {name: np.concatenate([part[name] for part in parts]) for name in "xy"}
        joint = Statistic.of(content.observed(data, simulation_uncertainty=True), "mu")
        covered += bool(joint.q([1.0])[0] <= stats.chi2.ppf(0.95, 1))
    expected = zgollum.fit(content.asimov()).parameters["mu"].total_interval
    return covered / count, np.ptp(expected) / 2


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--kinds", nargs="+", choices=REGIONS, default=list(REGIONS))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--shares", nargs="+", type=float, default=SHARES)
    parser.add_argument("--symmetrise", choices=["linear", "log", "no"], default="linear")
    parser.add_argument("--trainings", type=int, default=20)
    parser.add_argument("--count", type=int, default=100, help="data sets a training")
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    args.folder.mkdir(parents=True, exist_ok=True)
    mirror = {} if args.symmetrise == "no" else {"symmetrise": args.symmetrise}
    for kind, case, share in itertools.product(args.kinds, args.cases, args.shares):
        c, found = list(CASES).index(case), []
        for seed in range(args.trainings):
            path = args.folder / f"{args.symmetrise}-{kind}-{c}-{share:g}-{seed}.json"
            if not path.exists():
                rng = np.random.default_rng([seed, c, round(100 * share)])
                path.write_text(
                    json.dumps(study(case, train(case, kind, share, mirror, rng), args.count, rng))
                )
            found.append(json.loads(path.read_text()))
        covers, widths = np.transpose(found)
        error = 100 * covers.std(ddof=1) / len(covers) ** 0.5
        print(
            f"{kind:9} {case:23} {share:4.0%}: covers {100 * covers.mean():.1f} +- {error:.1f} %, "
            f"half-width {np.median(widths):.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
