"""Studies against the analysis of tests/exact.py, whose likelihood is known in closed form.

exact     the interval and the best fit, against the exact ones on the same data
bias      the same networks with each calibration, on really varied simulation
retrain   coverage over retrainings on independent small samples
goodness  p-values under the true model, and with an unmodelled background
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from measure import mean
from scipy.stats import kstest

import zgollum

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import exact


def truth(rng: np.random.Generator) -> dict[str, float]:
    """Draw the constrained nuisances from their constraints, as coverage needs."""
    return {"mu": rng.uniform(2, 4), **{name: rng.normal() for name in ("lumi", "shift", "tilt")}}


def against_exact(args: argparse.Namespace) -> None:
    for negative in (0.0, 0.15):
        files = exact.simulation(args.events or 1_000_000, negative=negative)
        model, rng, rows = (
            zgollum.train(exact.analysis(files), progress=False),
            np.random.default_rng(1),
            [],
        )
        for _ in range(args.count or 50):
            data = exact.observe(truth(rng), rng)
            (value, (low, high)), ours = (
                exact.fit(data),
                zgollum.fit(model.loss(data)).parameters["mu"],
            )
            rows.append(
                (np.ptp(ours.interval) / (high - low), 2 * (ours.value - value) / (high - low))
            )
        widths, distances = np.array(rows).T
        print(
            f"{negative:.0%} negative weights: width ratio {mean(widths, 4)}, at most "
            f"{np.abs(widths - 1).max():.4f} from 1; mu - exact {mean(distances)} sigma, "
            f"rms {np.sqrt(np.mean(distances**2)):.3f}, at most {np.abs(distances).max():.3f}",
            flush=True,
        )


def calibrations(args: argparse.Namespace) -> None:
    files, model = exact.simulation(args.events or 160_000), None
    points = [{"mu": 3}, {"mu": 0.3, "shift": -1.5}, {"mu": 3, "shift": 1.5, "tilt": -1}]
    for method in ("none", "isotonic", "matching"):
        analysis = exact.analysis(files, calibration=method, **exact.QUICK)
        model = zgollum.train(analysis, reuse=model, progress=False)
        for values in points:
            mu = zgollum.fit(model.asimov(values, simulation=True)).parameters["mu"]
            print(f"{method}, {values}: bias {(mu.value - values['mu']) / mu.error:+.3f} sigma")


def retrain(args: argparse.Namespace) -> None:
    rows, shares = [], []
    for seed in range(args.count or 100):
        files = exact.simulation(args.events or 6000, seed=seed)
        model = zgollum.train(exact.analysis(files, seed=seed, **exact.QUICK), progress=False)
        rng, covered = np.random.default_rng([1, seed]), []
        for _ in range(10):
            values = truth(rng)
            loss, covered = model.loss(exact.observe(values, rng)), [*covered, []]
            for level in (0.682689, 0.95):
                mu = zgollum.fit(loss, level=level).parameters["mu"]
                covered[-1] += [a <= values["mu"] <= b for a, b in (mu.interval, mu.total_interval)]
            shares.append(mu.simulation_error / mu.error)
        # Data sets of one model share its error, so each model counts once in the mean's error.
        rows.append(100 * np.mean(covered, axis=0))
    print(
        f"{len(rows)} retrainings, 10 data sets each; "
        f"simulation error / data error {mean(shares, 2)}"
    )
    labels = "68.27 % plain", "68.27 % total", "95 % plain", "95 % total"
    for label, column in zip(labels, np.transpose(rows), strict=True):
        print(f"{label}: covers {mean(column, 1)} %")


def goodness(args: argparse.Namespace) -> None:
    rng, found = np.random.default_rng(1), {0: [], 80: []}
    for seed in range(args.count or 200):
        # A new model now and then, since p-values are uniform over simulations too.
        if seed % 20 == 0:
            files = exact.simulation(args.events or 60_000, seed=seed)
            model = zgollum.train(exact.analysis(files, seed=seed, **exact.QUICK), progress=False)
        for extra, values in list(found.items())[: 1 if seed % 5 else 2]:
            data = exact.observe(truth(rng), rng)
            added = {
                "x": rng.normal(-1, 0.3, extra),
                "y": rng.normal(-1.5, 0.3, extra),
                "z": np.zeros(extra),
            }
            loss = model.loss({name: np.concatenate([data[name], added[name]]) for name in data})
            test = zgollum.goodness(loss, toys=args.toys, seed=seed, progress=False)
            values.append(test.p_value)
    for extra, values in found.items():
        smooth = np.array(values) - rng.random(len(values)) / (args.toys + 1)
        print(
            f"{extra} unmodelled events, {len(values)} data sets: mean p {mean(smooth)}, "
            f"p <= 0.05 in {mean(100 * (smooth <= 0.05), 1)} %, "
            f"Kolmogorov p against uniform {kstest(smooth, 'uniform').pvalue:.2g}"
        )


def main() -> None:
    studies = {
        "exact": against_exact,
        "bias": calibrations,
        "retrain": retrain,
        "goodness": goodness,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--events", type=int, help="simulated background events")
    parser.add_argument("--count", type=int, help="data sets or retrainings")
    parser.add_argument("--toys", type=int, default=39, help="for each p-value")
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    studies[args.study](args)


if __name__ == "__main__":
    main()
