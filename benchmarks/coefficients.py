"""The fit of 16 coefficients (152 terms) and 20 shape nuisances to 100,000 observed events.

    python benchmarks/coefficients.py MODEL

It trains MODEL if that does not exist. The networks have the default size, but are trained briefly.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
from measure import timed

import zgollum
from zgollum.model import content_of

COEFFICIENTS, NUISANCES, FEATURES, SIMULATED, OBSERVED = 16, 20, 8, 150_000, 50_000
NAMES = [f"x{i}" for i in range(FEATURES)]


def events(count, mean, rng):
    return dict(zip([*NAMES, "h"], rng.normal(mean, 1, (FEATURES + 1, count)), strict=True))


def analysis(rng):
    # Each operator's amplitude follows one feature, or a product of two, and the unobserved h.
    shapes = [
        NAMES[k % FEATURES] + f" * x{(k + 3) % FEATURES}" * (k >= FEATURES)
        for k in range(COEFFICIENTS)
    ]
    define = {f"a{k}": f"0.05 + 0.3 * {shape} + 0.1 * h" for k, shape in enumerate(shapes)}
    terms = {f"c{k}": f"2 * nominal_weight * a{k}" for k in range(COEFFICIENTS)}
    for j, k in itertools.combinations_with_replacement(range(COEFFICIENTS), 2):
        terms[f"c{j}*c{k}"] = f"{1 + (j != k)} * nominal_weight * a{j} * a{k}"
    parameters = {f"c{k}": {"kind": "poi"} for k in range(COEFFICIENTS)}
    for k in range(NUISANCES):
        x = NAMES[k % FEATURES]
        weights = {
            v: f"nominal_weight * exp({0.01 * v} * sin({1 + k // FEATURES} * {x}))" for v in (-1, 1)
        }
        variation = {"weights": weights} if k % 5 else {"shift": {x: f"{x} + 0.01 * n{k}"}}
        parameters[f"n{k}"] = {"kind": "shape", **variation}
    weight, brief = OBSERVED / SIMULATED, {"steps": 500}
    return {
        "features": NAMES,
        "define": define,
        "processes": {
            "eft": {
                "files": events(SIMULATED, 0, rng),
                "weight": weight,
                "polynomial": {"terms": terms},
            },
            "bkg": {"files": events(SIMULATED, 0.4, rng), "weight": weight},
        },
        "regions": {"all": {"kind": "unbinned"}},
        "parameters": parameters,
        "training": {"classifier": brief, "shapes": brief},
    }


def main():
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    path, rng = Path(sys.argv[1]), np.random.default_rng(1)
    if not path.exists():
        with timed("training"):
            zgollum.train(analysis(np.random.default_rng(0)), progress=False).save(path)
    content, parts = content_of(zgollum.load(path)), [events(OBSERVED, m, rng) for m in (0, 0.4)]
    with timed("the networks, on the data and the reference events"):
        loss = content.observed({name: np.concatenate([p[name] for p in parts]) for name in NAMES})
        loss.function(loss.nominal, 0)
    with timed("the fit, with its search for other minima and its errors"):
        result = zgollum.fit(loss, intervals=[])
    print("pulls", np.round([p.value / p.error for p in result.parameters.values()], 1))
    with timed("the fit, with the plain and the total interval of one coefficient"):
        zgollum.fit(loss, intervals=["c0"])
    with timed("the fit, with those of all 16"):
        zgollum.fit(loss)


if __name__ == "__main__":
    main()
