"""Count the toys in which Newton's method ends above Minuit, from the same far-off start.

    ZGOLLUM_REFERENCE_DATA=... python benchmarks/minimizer.py [--toys N]
    python benchmarks/minimizer.py --model MODEL [--toys N]

Without --model, the toys are Poisson-fluctuated weights of the reference pseudo-data, on the
paper's published model. The exit status is 1 if Newton's method fails or ends higher.
"""

import argparse
import os
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from iminuit import Minuit

import zgollum
from zgollum.likelihood.minimising.minima import minimise
from zgollum.model import content_of

# In u. Minima closer than this are the same.
SAME = 1e-3


def draw_truth(parameters, rng):
    """Return a point near the nominal one. A POI or a one-sided nuisance is often on a bound."""
    truth = parameters.nominal.copy()
    truth[parameters.constrained] = rng.normal(size=len(parameters.constrained))
    for name in parameters.pois:
        truth[parameters.names.index(name)] = rng.choice([0, rng.uniform(0, 3)])
    return np.clip(truth, parameters.lower, parameters.upper)


def draw_start(parameters, rng):
    """Return a point anywhere within the bounds, with a fifth of its values at their ends."""
    low = np.maximum(parameters.lower, parameters.nominal - 10)
    high = np.minimum(parameters.upper, parameters.nominal + 10)
    return np.clip(low + (high - low) * rng.uniform(-0.125, 1.125, len(low)), low, high)


def model_toys(path):
    outline = content_of(zgollum.load(path)).outline()
    return outline, lambda rng: outline.sampler(draw_truth(outline, rng))(rng, rng)


def data_toys(folder):
    """The events are not the model's, and pull nu_met to its upper bound."""
    from zgollum.interop.gollum import import_gollum

    content = content_of(import_gollum(folder / "published"))
    data = content.observed(folder / "weighted_pseudo_data.parquet", "weights")

    def toy(rng):
        # Half are reweighted to another truth, which brings mu to its bound too.
        truth = draw_truth(data, rng) if rng.random() < 0.5 else data.nominal
        variables = data.regions[0].variables(truth)

        def fluctuated(term):
            rows = term.tables()[-1]
            count = rng.poisson(rows.count * rows.ratio(variables)).astype(float)
            if hasattr(term, "rows"):
                return replace(term, rows=replace(rows, count=count))
            return replace(term, count=count)

        return content.likelihood(map(fluctuated, data.regions))

    return data, toy


def migrad(problem):
    def value(theta):
        found = problem.function(np.array(theta), 0).value
        return found if np.isfinite(found) else 1e30

    minuit = Minuit(value, problem.start)
    minuit.errordef, minuit.tol = Minuit.LIKELIHOOD, 0.01
    minuit.limits = list(zip(problem.lower, problem.upper, strict=True))
    return minuit.migrad()


def study(parameters, toy, numbers, seed):
    tally, bounds, worst = Counter(), Counter(), -np.inf
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        problem = replace(toy(rng), start=draw_start(parameters, rng))
        newton, minuit = minimise(problem), migrad(problem)
        excess = 2 * (newton.value - minuit.fval)
        worst, higher = max(worst, excess), not excess <= SAME
        on_bound = (newton.theta == problem.lower) | (newton.theta == problem.upper)
        bounds.update(np.array(problem.names)[on_bound].tolist())
        tally.update(
            {
                "Newton is higher": int(higher),
                "Newton did not converge": int(not newton.converged),
                "Newton is lower": int(excess < -SAME),
                "Newton fell back to Minuit": int(newton.method != "newton"),
                "Minuit is not valid": int(not minuit.valid),
                "the minimum is on a bound": int(on_bound.any()),
            }
        )
        if higher or not newton.converged:
            print(f"toy {number}: u is higher by {excess:.4g}; converged: {newton.converged}")
            print(f"  Newton {newton.theta.round(3)}\n  Minuit {np.round(minuit.values, 3)}")
    for outcome, count in tally.items():
        print(f"{count:5} of {len(numbers)} toys: {outcome}")
    print(f"On a bound: {', '.join(f'{name} in {n}' for name, n in bounds.items()) or 'none'}")
    print(f"Newton's u less Minuit's is at most {worst:.2g}; the same means within {SAME:g}")
    return tally["Newton is higher"] + tally["Newton did not converge"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", help="draw toys from this model, which needs reference events")
    parser.add_argument("--data", default=os.environ.get("ZGOLLUM_REFERENCE_DATA"))
    parser.add_argument("--toys", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first toy's number")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if not (args.model or args.data):
        parser.error("give --model, or name the reference data with ZGOLLUM_REFERENCE_DATA")
    source = model_toys(args.model) if args.model else data_toys(Path(args.data, "gollum"))
    return int(study(*source, range(args.first, args.first + args.toys), args.seed) > 0)


if __name__ == "__main__":
    sys.exit(main())
