"""Growth with the number of shape nuisances.

    python benchmarks/nuisances.py train 100 MODEL
    python benchmarks/nuisances.py fit 100 MODEL

Four Gaussian processes in eight features give 100,000 observed events, from 400,000 simulated.
Every nuisance acts on all four, to second order: every fifth shifts a feature, and the others
reweight by a wave of about 1 %.
"""

import argparse
import warnings

import numpy as np
from measure import timed

import zgollum

YIELDS = {"signal": 2_000, "first": 58_000, "second": 30_000, "third": 10_000}
SIMULATED = {"signal": 40_000, "first": 200_000, "second": 110_000, "third": 50_000}
FEATURES = [f"x{i}" for i in range(8)]
MEANS = dict(zip(YIELDS, np.random.default_rng(0).normal(0, 0.6, (4, 8)), strict=True))


def events(process: str, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    return dict(zip(FEATURES, rng.normal(MEANS[process][:, None], 1, (8, size)), strict=True))


def effects(count: int) -> dict[str, tuple]:
    """Return for each nuisance two features, their frequencies, and a phase."""
    rng = np.random.default_rng(1)
    return {
        f"n{i}": (
            *rng.choice(FEATURES, 2, replace=False),
            *rng.normal(0, 0.7, 2).round(3),
            round(rng.uniform(0, 6), 3),
        )
        for i in range(count)
    }


def analysis(count: int) -> dict:
    rng, parameters = np.random.default_rng(2), {"mu": {"kind": "poi", "processes": ["signal"]}}
    for i, (name, (a, b, ka, kb, phase)) in enumerate(effects(count).items()):
        if i % 5 == 0:
            variation = {"shift": {str(a): f"{a} + 0.01 * {name} * sin({kb} * {b} + {phase})"}}
        else:
            wave = f"sin({ka} * {a} + {kb} * {b} + {phase})"
            variation = {
                "weights": {
                    v: f"nominal_weight * exp({0.015 * v} * {wave})" for v in (-3, -1, 1, 3)
                }
            }
        parameters[name] = {"kind": "shape", **variation}
    return {
        "features": FEATURES,
        "processes": {
            name: {"files": events(name, size, rng), "weight": YIELDS[name] / size}
            for name, size in SIMULATED.items()
        },
        "regions": {"all": {"kind": "unbinned"}},
        "parameters": parameters,
    }


def pseudo_experiment(truth: dict[str, float]) -> dict[str, np.ndarray]:
    """Draw fresh events, really shifted and reweighted."""
    rng = np.random.default_rng(3)
    parts = [events(name, rng.poisson(2 * expected), rng) for name, expected in YIELDS.items()]
    x = {name: np.concatenate([part[name] for part in parts]) for name in FEATURES}
    chance = np.full(len(x["x0"]), 0.5)
    for i, (name, (a, b, ka, kb, phase)) in enumerate(effects(len(truth)).items()):
        if i % 5 == 0:
            x[a] = x[a] + 0.01 * truth[name] * np.sin(kb * x[b] + phase)
        else:
            chance *= np.exp(0.015 * truth[name] * np.sin(ka * x[a] + kb * x[b] + phase))
    keep = rng.random(len(chance)) < chance
    return {name: values[keep] for name, values in x.items()}


def csi_error(model: zgollum.Model, result: zgollum.FitResult) -> float:
    """Return the largest error in u at random joint points near the minimum."""
    from zgollum.effects.terms import products
    from zgollum.model import content_of
    from zgollum.training.base_points import anchor_sums, block_at

    prediction, rng = content_of(model).predictions[0], np.random.default_rng(4)
    errors = np.array([p.error for p in result.parameters.values()])
    covariance = np.array(result.correlation) * np.outer(errors, errors)
    thetas = rng.multivariate_normal(list(result.values.values()), covariance, 10)
    own, region, rows = (
        prediction.variables["all"],
        prediction.surrogate.regions["all"],
        prediction.reference("all"),
    )
    points = [dict(zip(prediction.analysis.variables, own(t)[4:], strict=True)) for t in thetas]
    sums = anchor_sums(
        rows.outputs,
        4,
        [block_at(region.ratio, p, points, products) for p in range(4)],
        region.reference.weight,
    )
    direct = sums[:4, None] + sums[4:].reshape(4, -1)
    direct[0] *= thetas[:, 0]
    return (
        2
        * np.abs(
            [prediction.yields("all", theta).sum() for theta in thetas] - direct.sum(axis=0)
        ).max()
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("step", choices=["train", "fit"])
    parser.add_argument("count", type=int)
    parser.add_argument("model")
    parser.add_argument("--share", type=float, default=1, help="of the usual numbers of events")
    parser.add_argument("--steps", type=int, help="of training; the networks keep their size")
    parser.add_argument("--csi", action="store_true", help="also test the CSI")
    args = parser.parse_args()
    for sizes in (SIMULATED, YIELDS):
        sizes.update({name: round(size * args.share) for name, size in sizes.items()})
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    if args.step == "train":
        training = {key: {"steps": args.steps} for key in ("classifier", "shapes")}
        with timed("Training"):
            zgollum.train(analysis(args.count) | {"training": training}).save(args.model)
        return
    truth = dict(
        zip(effects(args.count), np.random.default_rng(5).normal(size=args.count), strict=True)
    )
    model, data = zgollum.load(args.model), pseudo_experiment(truth)
    assert model.parameters  # zfit's import is not part of any step.
    with timed("Networks on the data and the reference"):
        loss = model.loss(data)
        loss.value()
    with timed("Fit with its intervals"):
        result = zgollum.fit(loss)
    with timed("Impacts"):
        zgollum.impacts(loss)
    pulls = [
        (result.values[name] - value) / result.parameters[name].error
        for name, value in truth.items()
    ]
    print(
        result.parameters["mu"],
        f"converged {result.converged}, rms of the pulls {np.sqrt(np.mean(np.square(pulls))):.2f}",
    )
    if args.csi:
        print(f"CSI against the direct sum: within {csi_error(model, result):.2g} in u")


if __name__ == "__main__":
    main()
