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
from zgollum.likelihood.drawing.from_model import Sampler
from zgollum.likelihood.minimising.newton import minimise
from zgollum.likelihood.nll import Likelihood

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
    prediction = zgollum.load(path)._prediction
    return prediction, lambda rng: Sampler(prediction, draw_truth(prediction.parameters, rng)).draw(
        rng
    )


def data_toys(folder):
    """The events are not the model's, and pull nu_met to its upper bound."""
    from zgollum.interop.gollum import import_gollum

    model = import_gollum(folder / "published")
    prediction = model._prediction
    data = model._observe(folder / "weighted_pseudo_data.parquet", "weights", None, False)

    def toy(rng):
        # Half are reweighted to another truth, which brings mu to its bound too.
        own = prediction.parameters
        variables = prediction.variables(
            draw_truth(own, rng) if rng.random() < 0.5 else own.nominal
        )

        def fluctuate(rows, count):
            return rng.poisson(count * rows.parts(variables).sum(axis=0)).astype(float)

        events = {
            name: replace(e, rows=replace(e.rows, count=fluctuate(e.rows, e.rows.count)))
            for name, e in data.events.items()
        }
        counts = {n: fluctuate(prediction.bins()[n].rows, c) for n, c in data.counts.items()}
        return replace(data, events=events, counts=counts)

    return prediction, toy


def migrad(problem):
    def value(theta):
        found = problem.function(np.array(theta), 0).value
        return found if np.isfinite(found) else 1e30

    minuit = Minuit(value, problem.start)
    minuit.errordef, minuit.tol = Minuit.LIKELIHOOD, 0.01
    minuit.limits = list(zip(problem.lower, problem.upper, strict=True))
    return minuit.migrad()


def study(prediction, toy, numbers, seed):
    tally, bounds, worst = Counter(), Counter(), -np.inf
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        problem = Likelihood(prediction, toy(rng)).problem()
        problem = replace(problem, start=draw_start(prediction.parameters, rng))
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
