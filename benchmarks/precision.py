"""How near the default training comes to the exact likelihood, and to tuned boosted trees.

    python benchmarks/precision.py width --events 150000 --trainings 3
    python benchmarks/precision.py seeds --events 50000 --trainings 6
    python benchmarks/precision.py trees --events 150000
    python benchmarks/precision.py pythia FOLDER

The first three take the problems of entangled.py. Every data set is drawn from the problem itself.
"""

import argparse
import warnings

import numpy as np
from entangled import PROBLEMS, YIELDS, Problem
from measure import mean, record
from scipy.optimize import brentq

import zgollum


def data_sets(problem: Problem, count: int, rng: np.random.Generator) -> list[tuple]:
    """Return data at mu = 1, each with the exact likelihood's mu and error."""
    found = []
    for _ in range(count):
        z = np.vstack([problem.hidden(name, rng.poisson(n), rng) for name, n in YIELDS.items()])
        g = problem.fraction(z)
        mu = brentq(lambda mu, g=g: np.sum(g / (1 + (mu - 1) * g)) - YIELDS["signal"], 1e-6, 5)
        found.append((problem.features(z), mu, np.sum((g / (1 + (mu - 1) * g)) ** 2) ** -0.5))
    return found


def fitted(model: zgollum.Model, data: dict) -> tuple[float, float, float]:
    mu = zgollum.fit(model.loss(data)).parameters["mu"]
    return mu.value, mu.error, (mu.total_interval[1] - mu.total_interval[0]) / 2


def width(name: str, args: argparse.Namespace) -> None:
    problem, rows = Problem(name), []
    for training in range(args.trainings):
        rng = np.random.default_rng([1, training])
        model = zgollum.train(problem.analysis(args.events, rng, seed=training), progress=False)
        sets = data_sets(problem, args.data, rng)
        exact, error = np.array([own[1:] for own in sets]).T
        mu, plain, total = np.array([fitted(model, own[0]) for own in sets]).T
        # The exact fit is efficient, so the difference from it adds to its variance.
        spread = np.hypot(1, np.std((mu - exact) / error, ddof=1))
        rows.append([np.mean(plain / error), np.mean(total / error), spread])
    excess = 100 * (np.transpose(rows) - 1)
    for label, values in zip(("plain", "with the simulation", "spread"), excess, strict=True):
        record(f"{name}, {label}", values.mean())
        print(f"{name}: {label} {mean(values, 2)} % above the exact error", flush=True)


def seeds(name: str, args: argparse.Namespace) -> None:
    problem, rng = Problem(name), np.random.default_rng(2)
    analysis, sets = problem.analysis(args.events, rng), data_sets(problem, args.data, rng)
    fits = []
    for seed in range(args.trainings):
        model = zgollum.train(analysis | {"training": {"seed": seed}}, progress=False)
        fits.append([fitted(model, own[0]) for own in sets])
    mu, error, _ = np.moveaxis(fits, -1, 0)
    record(f"{name}, scatter", scatter := mu.var(axis=0, ddof=1).mean() ** 0.5 / error.mean())
    print(f"{name}: the seed scatters mu by {scatter:.3f} sigma", flush=True)
    for check in zgollum.validate(model, simulation=False, progress=False).checks:
        if check.name == "training noise":
            record(f"{name}, validate", check.value)
            print(f"{name}: validate finds {check.value:.3f}")


def trees(name: str, args: argparse.Namespace) -> None:
    from trees import Events, errors

    problem, rng = Problem(name), np.random.default_rng(3)

    def drawn(size: int) -> tuple[Events, np.ndarray]:
        z = np.vstack([problem.hidden(process, size, rng) for process in YIELDS])
        features = np.array(list(problem.features(z).values()), np.float32).T
        weight = np.repeat(list(YIELDS.values()), size) / size
        return Events(features, np.arange(2 * size) < size, weight), problem.fraction(z)

    (events, _), (fresh, g) = drawn(args.events), drawn(4 * args.events)
    exact = (fresh.weight * fresh.signal @ g) ** -0.5
    found = errors(events, fresh, args.rounds)
    for label, error in zip(("plain", "with the simulation"), found, strict=True):
        record(f"{name}, {label}", excess := 100 * (error / exact - 1))
        print(f"{name}: XGBoost {label} {excess:.2f} % above the exact error", flush=True)


def pythia(args: argparse.Namespace) -> None:
    """The paper's main region without nuisances. Both methods take the same events and features."""
    from trees import Events, errors

    from zgollum.model import content_of

    analysis = {**zgollum.fair_huc.analysis(args.folder), "groups": {}, "classifiers": {}}
    analysis["regions"] = {"all": analysis["regions"]["lowMT_VBFJet"]}
    analysis["parameters"] = {"mu": analysis["parameters"]["mu"]}
    model = zgollum.train(analysis | {"training": {"reference_events": 10**7}}, progress=False)
    mu = zgollum.fit(model.asimov()).parameters["mu"]
    joint = zgollum.fit(model.asimov(simulation_uncertainty=True)).parameters["mu"]
    own = content_of(model).predictions[0].surrogate.reference("all")
    theirs = errors(Events(own.features.T, own.process == 0, own.weight), rounds=args.rounds)
    for method, pair in (("zgollum", (mu.error, joint.error)), ("XGBoost", theirs)):
        for label, error in zip(("plain", "with the simulation"), pair, strict=True):
            record(f"{method}, {label}", error)
            print(f"{method}, {label}: {error:.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    studies = {study.__name__: study for study in (width, seeds, trees)}
    parser.add_argument("study", choices=[*studies, "pythia"])
    parser.add_argument("folder", nargs="?", help="simulation in the challenge's layout")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--events", type=int, default=150_000, help="of each process")
    parser.add_argument("--trainings", type=int, default=3)
    parser.add_argument("--data", type=int, default=12, help="data sets for each training")
    parser.add_argument("--rounds", type=int, default=1500, help="the most trees")
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    if args.study == "pythia":
        pythia(args)
    for name in args.problems if args.study in studies else ():
        studies[args.study](name, args)


if __name__ == "__main__":
    main()
