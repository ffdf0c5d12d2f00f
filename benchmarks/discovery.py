"""False discoveries, coverage and power, with the simulation drawn and the model trained anew.

    python benchmarks/discovery.py FOLDER [--cases tail mva] [--sizes 0.3 1] [--trainings 20]
    python benchmarks/discovery.py FOLDER --summary

A size is the number of simulated background events over the number expected in the data. FOLDER
keeps each model and its results, so a run goes on where one ended, and several can share it.
"""

import argparse
import itertools
import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from iminuit import Minuit
from scipy import stats

import zgollum
from zgollum.inference.hypotests.cls import AsymptoticCurves
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.model import content_of

SIZES = (0.3, 1, 10, 100)
# One data set in this many is also fitted in bins and with the exact likelihood.
COMPARED = 4
SHIFT, TILT = 0.05, 0.1


@dataclass
class Case:
    """Each process has its expected events, and an independent distribution for each feature."""

    processes: dict
    # Whether the background has wide and negative weights, or the case has nuisances.
    weighted: bool = False
    nuisances: dict = field(default_factory=dict)

    @property
    def features(self):
        return list("xyz"[: len(self.processes["sig"][1])])

    def draw(self, process, count, rng):
        laws = self.processes[process][1]
        return {
            n: law.rvs(count, random_state=rng) for n, law in zip(self.features, laws, strict=True)
        }

    def simulate(self, size, rng):
        found = {}
        for name, (events, _) in self.processes.items():
            count = 10_000 if name == "sig" else round(size * events)
            found[name], weight = self.draw(name, count, rng), np.full(count, events / count)
            if self.weighted and name != "sig":
                weight *= (
                    rng.lognormal(-0.32, 0.8, count)
                    * rng.choice([-1, 1], count, p=[0.15, 0.85])
                    / 0.7
                )
            found[name]["w"] = weight
        return found

    def train(self, size, rng):
        processes = {n: {"files": t, "weight": "w"} for n, t in self.simulate(size, rng).items()}
        parameters = {"mu": {"kind": "poi", "processes": ["sig"]}, **self.nuisances}
        analysis = {"features": self.features, "processes": processes, "parameters": parameters}
        analysis["training"] = {"shapes": {"layers": [16, 16], "steps": 200}}
        return zgollum.train(analysis | {"regions": {"all": {"kind": "unbinned"}}}, progress=False)

    def truth(self, name, events, values):
        """Return a process's yield, and how far each feature has moved."""
        # Reweighting a unit Gaussian by exp(a y - a^2 / 2) moves it by a.
        moves = [SHIFT * values.get("shift", 0), TILT * values.get("tilt", 0) * (name == "one"), 0]
        rates = {"sig": values["mu"], "two": 1.1 ** values.get("rate", 0)}
        return events * rates.get(name, 1), moves

    def observe(self, rng):
        """Return nominal data with the signal first, its events, and auxiliary measurements."""
        parts = [self.draw(name, rng.poisson(n), rng) for name, (n, _) in self.processes.items()]
        data = {name: np.concatenate([part[name] for part in parts]) for name in self.features}
        return data, len(parts[0]["x"]), {name: rng.normal() for name in self.nuisances}

    def exact_z(self, data, seen):
        def densities(values):
            for name, (events, laws) in self.processes.items():
                events, moves = self.truth(name, events, values)
                parts = zip(laws, self.features, moves, strict=False)
                yield events, np.prod([law.pdf(data[n] - move) for law, n, move in parts], axis=0)

        names, fixed = ["mu", *seen], list(densities({"mu": 1}))

        def nll(point):
            values = dict(zip(names, point, strict=True))
            parts = (
                list(densities(values))
                if seen
                else [(fixed[0][0] * point[0], fixed[0][1]), *fixed[1:]]
            )
            pulls = sum((values[name] - seen[name]) ** 2 for name in seen) / 2
            return sum(n for n, _ in parts) - np.log(sum(n * p for n, p in parts)).sum() + pulls

        found = []
        for mu in (1.0, 0.0):
            fit = Minuit(nll, [mu, *seen.values()])
            fit.errordef, fit.limits[0], fit.fixed[0], fit.strategy = 0.5, (0, None), not mu, 0
            found.append(fit.migrad().fval if mu or seen else nll([0.0]))
        return max(2 * (found[1] - found[0]), 0) ** 0.5


normal = stats.norm
CASES = {
    "tail": Case({"sig": (5, [normal(9.3, 0.35)]), "bkg": (10_000, [stats.expon()])}),
    "mva": Case({"sig": (15, [normal(2, 0.6)] * 3), "bkg": (10_000, [normal()] * 3)}),
    "resonance": Case({"sig": (12, [normal(2, 0.02)]), "bkg": (500, [stats.expon()])}),
    "weights": Case(
        {"sig": (12, [normal(2, 0.5)] * 2), "bkg": (500, [normal()] * 2)}, weighted=True
    ),
    "backgrounds": Case(
        {
            "sig": (15, [normal(2, 0.5), normal(1.5, 0.5)]),
            "one": (250, [normal(0, 1), normal(0, 1)]),
            "two": (150, [normal(-1, 1), normal(1, 1)]),
            "three": (100, [normal(1, 1), normal(-1, 1)]),
        },
        nuisances={
            "rate": {"kind": "lognormal", "size": 0.1, "processes": ["two"]},
            "shift": {"kind": "shape", "shift": {"x": f"x + {SHIFT} * shift"}},
            "tilt": {
                "kind": "shape",
                "processes": ["one"],
                "weights": {
                    v: f"w * exp({v * TILT} * y - {(v * TILT) ** 2 / 2})" for v in (-3, -1, 1, 3)
                },
            },
        },
    ),
}


def statistic(content, regions, seen):
    """The fit behind `significance`, `limit` and `total_interval`, and nothing more."""
    return Statistic.of(content.likelihood(regions, seen).with_simulation(True), "mu", floor=0.0)


def study(case, model, count, rng):
    """Return a row for each data set, which is tested with its signal events and without them."""
    rows, content = [], content_of(model)
    for number in range(count):
        data, signal_events, seen = case.observe(rng)
        (term,) = content.observed(data).regions
        background = np.tile(np.arange(len(term.counts)) >= signal_events, term.copies)
        outside = None if term.outside is None else term.outside[background]
        alone = term.with_rows(term.rows.take(background), term.copies, outside)
        null = statistic(content, [alone], seen)
        signal = statistic(content, [term], seen)
        # CLs is at least a half where the best fit is above the truth.
        covered = signal.best >= 1 or AsymptoticCurves(signal, 0.05)(np.ones(1))[0, 0] > 0.05
        row = {"null": null.q([0.0])[0] ** 0.5, "limit": bool(covered)}
        row["interval"] = bool(signal.q([1.0])[0] <= stats.chi2.ppf(0.95, 1))
        if number % COMPARED == 0:
            binned = statistic(content, content.observed(data, binned=True).regions, seen)
            row |= {"signal": signal.q([0.0])[0] ** 0.5, "binned": binned.q([0.0])[0] ** 0.5}
            row["exact"] = case.exact_z(data, seen)
        rows.append(row)
    return rows


def summary(folder):
    print("case, size, trainings | Z > 2, Z > 3 (%), largest | interval and limit cover (%) |")
    print("median Z: ours, binned, exact")
    sizes = sorted({float(path.stem.split("-")[1]) for path in folder.glob("*-*-*.json")})
    for name, size in itertools.product(CASES, sizes):
        if files := sorted(folder.glob(f"{name}-{size:g}-*.json")):
            rows = [row for path in files for row in json.loads(path.read_text())]
            column = {key: np.array([row[key] for row in rows if key in row]) for key in rows[0]}
            z, medians = (
                column["null"],
                (np.median(column[k]) for k in ("signal", "binned", "exact")),
            )
            false = f"{100 * np.mean(z > 2):4.1f} {100 * np.mean(z > 3):5.2f} {z.max():4.1f}"
            covers = " ".join(f"{100 * column[key].mean():5.1f}" for key in ("interval", "limit"))
            power = " ".join(f"{value:.2f}" for value in medians)
            print(f"{name:12} {size:4g} {len(files):3} | {false} | {covers} | {power}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--sizes", nargs="+", type=float, default=SIZES)
    parser.add_argument("--trainings", type=int, default=20)
    parser.add_argument(
        "--count", type=int, default=100, help="data sets a training; 0 only trains"
    )
    parser.add_argument("--summary", action="store_true", help="only show what is there")
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    args.folder.mkdir(parents=True, exist_ok=True)
    seeds = range(0 if args.summary else args.trainings)
    for seed, name, size in itertools.product(seeds, args.cases, args.sizes):
        stem, key = f"{name}-{size:g}-{seed}", [seed, list(CASES).index(name), round(10 * size)]
        stored, results = args.folder / f"{stem}.zg", args.folder / f"{stem}.json"
        if not stored.exists():
            CASES[name].train(size, np.random.default_rng([0, *key])).save(stored)
        if args.count and not results.exists():
            rows = study(
                CASES[name], zgollum.load(stored), args.count, np.random.default_rng([1, *key])
            )
            results.write_text(json.dumps(rows))
    summary(args.folder)


if __name__ == "__main__":
    main()
