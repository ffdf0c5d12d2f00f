"""The fit of 16 coefficients (152 terms) and 20 shape nuisances to 100,000 observed events.

    python benchmarks/coefficients.py MODEL

It trains MODEL if that does not exist. The networks have the default size, but are trained briefly.
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
from measure import timed

import zgollum
from zgollum.model import content_of

FEATURES = 8
NAMES = [f"x{i}" for i in range(FEATURES)]


def events(count, mean, rng):
    return dict(zip([*NAMES, "h"], rng.normal(mean, 1, (FEATURES + 1, count)), strict=True))


def analysis(args, rng):
    # Each operator's amplitude follows one feature, or a product of two, and the unobserved h.
    shapes = [
        NAMES[k % FEATURES] + f" * x{(k + 3) % FEATURES}" * (k >= FEATURES)
        for k in range(args.coefficients)
    ]
    define = {f"a{k}": f"0.05 + 0.3 * {shape} + 0.1 * h" for k, shape in enumerate(shapes)}
    terms = {f"c{k}": f"2 * nominal_weight * a{k}" for k in range(args.coefficients)}
    for j, k in itertools.combinations_with_replacement(range(args.coefficients), 2):
        terms[f"c{j}*c{k}"] = f"{1 + (j != k)} * nominal_weight * a{j} * a{k}"
    parameters = {f"c{k}": {"kind": "poi"} for k in range(args.coefficients)}
    for k in range(args.nuisances):
        x = NAMES[k % FEATURES]
        weights = {
            v: f"nominal_weight * exp({0.01 * v} * sin({1 + k // FEATURES} * {x}))" for v in (-1, 1)
        }
        variation = {"weights": weights} if k % 5 else {"shift": {x: f"{x} + 0.01 * n{k}"}}
        parameters[f"n{k}"] = {"kind": "shape", **variation}
    weight, brief = args.observed / args.simulated, {"steps": 500}
    return {
        "features": NAMES,
        "define": define,
        "processes": {
            "eft": {
                "files": events(args.simulated, 0, rng),
                "weight": weight,
                "polynomial": {"terms": terms},
            },
            "bkg": {"files": events(args.simulated, 0.4, rng), "weight": weight},
        },
        "regions": {"all": {"kind": "unbinned"}},
        "parameters": parameters,
        "training": {"classifier": brief, "shapes": brief},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path)
    parser.add_argument("--coefficients", type=int, default=16)
    parser.add_argument("--nuisances", type=int, default=20)
    parser.add_argument("--simulated", type=int, default=150_000, help="events of each process")
    parser.add_argument("--observed", type=int, default=50_000, help="events of each process")
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    path, rng = args.model, np.random.default_rng(1)
    if not path.exists():
        with timed("training"):
            zgollum.train(analysis(args, np.random.default_rng(0)), progress=False).save(path)
    content, parts = (
        content_of(zgollum.load(path)),
        [events(args.observed, m, rng) for m in (0, 0.4)],
    )
    with timed("the networks, on the data and the reference events"):
        loss = content.observed({name: np.concatenate([p[name] for p in parts]) for name in NAMES})
        loss.function(loss.nominal, 0)
    with timed("the fit, with its search for other minima and its errors"):
        result = zgollum.fit(loss, intervals=[])
    print("pulls", np.round([p.value / p.error for p in result.parameters.values()], 1))
    with timed("the fit, with the plain and the total interval of one coefficient"):
        zgollum.fit(loss, intervals=["c0"])
    with timed(f"the fit, with those of all {args.coefficients}"):
        zgollum.fit(loss)


if __name__ == "__main__":
    main()
