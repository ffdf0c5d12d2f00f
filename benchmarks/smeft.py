"""The five SMEFT coefficients of examples/smeft_vbf.yaml.

    python benchmarks/smeft.py FOLDER

FOLDER holds the five Les Houches files. After one training on all of them, five more each leave
one out. Its reweighted events then test the fits, and measure the reach of that model and of
histograms that were filled from the same four files.
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
from measure import timed
from scipy.optimize import brentq, minimize

import zgollum
from zgollum.effects.terms import monomials
from zgollum.events.stream import EventStream
from zgollum.inference.shared import minimised, simulation_error
from zgollum.kernel.rows import Rows
from zgollum.language.yaml_file import read_yaml
from zgollum.model import content_of
from zgollum.training.networks.summed import term_weights

EXAMPLE = Path(__file__).parents[1] / "examples" / "smeft_vbf.yaml"
TRUTHS = {"cHW": (-0.1, 0.1, 0.3), "cHWB": (-1, 1), "cHB": (-1, 1), "cHDD": (-2,), "cHbox": (0.3,)}
# The shares of the events below a grid's edges. Operators act in the tails.
LEVELS = (
    (0.1, 0.5, 0.9),
    (0.02, 0.2, 0.8, 0.98),
    (0.5, 0.8, 0.95, 0.99),
    (0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99),
    (0.002, 0.01, 0.04, 0.12, 0.3, 0.5, 0.7, 0.88, 0.96, 0.99, 0.998),
)
LEAST_EVENTS = 10
# About how far the data reach along each coefficient.
SIZES = np.array([0.05, 0.7, 0.6, 4, 0.5])


def analysis(files):
    content = read_yaml(EXAMPLE)
    content["processes"]["vbf"]["files"] = [str(path) for path in files]
    return content


def events_of(content):
    """Return the events, and the weights of the nominal point and of each term."""
    own = content.predictions[0].analysis if hasattr(content, "predictions") else content
    terms = own.summed_group("vbf").terms
    events, weights = term_weights(EventStream(own), own.regions["all"], "vbf", terms, 1)
    return events, terms, np.vstack([events.weight, weights])


def train(files):
    with timed("training"):
        model = zgollum.train(analysis(files), progress=False)
    (_, terms, weights), rng = events_of(content_of(model)), np.random.default_rng(0)
    points = [tuple(zip(TRUTHS, rng.normal(0, 2, 5), strict=True)) for _ in range(100)]
    sums = np.c_[np.ones(100), monomials(terms, points)] @ weights.sum(axis=1)
    yields = [model.expected_yields(dict(point))["all"]["vbf"] for point in points]
    print(f"yields at 100 random points: within {np.abs(yields / sums - 1).max():.1e} of the sums")
    information = np.array(zgollum.fisher(content_of(model.linear()).asimov()).matrix)
    print("linear errors of", *TRUTHS, (information.diagonal() ** -0.5).round(4))
    fitted = minimised(content_of(model).asimov())
    print("95 % profiled widths", np.round([np.ptp(fitted.interval(i, 3.84)) for i in range(5)], 3))


def held_out(files):
    """Return for each file its features, the weights of its terms, and the model's coefficients."""
    pulls, parts = {}, []
    for file in files:
        rest = [other for other in files if other != file]
        content = content_of(zgollum.train(analysis(rest), progress=False))
        (simulation,) = content.simulations(analysis([file]))
        events, terms, weights = events_of(simulation.analysis)
        term = content.outline().regions[0]
        ratio = term.prediction.surrogate.unbinned["all"].ratio
        outputs = np.mean([ratio.outputs(events.features, k) for k in range(ratio.folds)], axis=0)
        rows = Rows(term.rows.layout, outputs)
        parts.append((events.features, weights / len(files), outputs.astype(float)))
        for name, value in [(n, v) for n in TRUTHS for v in TRUTHS[n]]:
            data = content.varied([simulation], {name: value})
            fitted = minimised(data.fixed_at({other: 0 for other in TRUTHS if other != name}))
            index, truth = data.index(name), data.point({name: value})
            best = min((fitted.best, *fitted.others), key=lambda m: abs(m.theta[index] - value))
            # The file's own noise moves the estimate by the sum of its weights times the score.
            variables, jacobian, *_ = term.variables.derivatives(truth)
            score = rows.score(variables, jacobian[:, index]) / best.hessian[index, index]
            weight = np.r_[1, monomials(terms, [((name, value),)])[0]] @ weights
            fitted.best = best
            noise = np.hypot(np.linalg.norm(weight * score), simulation_error(fitted, index).error)
            pulls.setdefault((name, value), []).append((best.theta[index] - value, noise))
    for (name, value), found in pulls.items():
        bias, noise = np.transpose(found)
        print(
            f"{name} = {value:g}: off by {bias.round(3)}, over the noise {(bias / noise).round(1)}"
        )
    every = np.concatenate([np.divide(*np.transpose(found)) for found in pulls.values()])
    rms = np.mean(every**2) ** 0.5
    print(f"{len(every)} fits: mean {every.mean():.2f}, rms {rms:.2f} of the noise")
    return terms, parts


def separation(terms, seen, model):
    """Return the function that gives -2 ln L as events that a model has not seen would have it.

    Both arrays are (1 + terms, events or bins). On its own events, a histogram would count its
    noise as sensitivity, and so gain without end from more bins.
    """
    names = [[variable.parameter for variable in term] for term in [(), *terms]]
    powers = np.array([[own.count(name) for name in TRUTHS] for own in names])

    def squared(points):
        values = np.prod(np.atleast_2d(points)[:, None] ** powers, axis=2)
        ratio, there = np.maximum(values @ model, 0), np.maximum(values @ seen, 0)
        score = (ratio - 1) / (ratio + 1)
        shift = np.maximum(((there - seen[0]) * score).sum(axis=1), 0)
        return shift**2 / (((there + seen[0]) / 2 * score**2).sum(axis=1) + 1e-300)

    return squared


def widths(squared, evaluations):
    """Return each coefficient's range within the 95 % region around the Standard Model."""

    def edge(direction):
        direction = direction * SIZES / np.linalg.norm(direction)
        far = next((r for r in 0.25 * 1.5 ** np.arange(12) if squared(r * direction) > 3.84), None)
        return (
            direction * brentq(lambda r: squared(r * direction)[0] - 3.84, 0, far, xtol=1e-3)
            if far
            else direction * 22
        )

    directions = np.random.default_rng(0).normal(size=(150, 5))
    edges, found = np.array([edge(direction) for direction in directions]), np.zeros(5)
    for i, side in itertools.product(range(5), (-1, 1)):
        start = directions[(side * edges[:, i]).argmax()]
        options = {"maxfev": evaluations, "initial_simplex": start + 0.5 * np.eye(6, 5)}
        best = minimize(
            lambda d, i=i, s=side: -s * edge(d)[i], start, method="Nelder-Mead", options=options
        )
        found[i] -= best.fun
    return found


def histograms(terms, parts, args):
    """Rank all grids by their mean separation at points near the limits, and measure the best."""
    features, weights, learned = (np.concatenate(own, axis=1) for own in zip(*parts, strict=True))
    file = np.repeat(range(len(parts)), [part[0].shape[1] for part in parts])
    unbinned = widths(separation(terms, weights, learned), args.evaluations)
    around = np.random.default_rng(1).normal(size=(200, 5))
    around *= unbinned / 2 / np.linalg.norm(around, axis=1)[:, None]
    ranked, names = [], read_yaml(EXAMPLE)["features"]
    for count, levels in itertools.product(range(1, args.dimensions + 1), LEVELS):
        places = [np.searchsorted(np.quantile(x, levels), x) for x in features]
        for chosen in itertools.combinations(range(len(names)), count):
            cell = np.ravel_multi_index([places[i] for i in chosen], [len(levels) + 1] * count)
            sparse = np.bincount(cell)[cell] < LEAST_EVENTS
            cell = np.unique(np.where(sparse, -1, cell), return_inverse=True)[1]
            size = (len(weights), cell.max() + 1, len(parts))
            own = np.reshape(
                [np.bincount(cell * size[2] + file, w, size[1] * size[2]) for w in weights], size
            )
            others = own.sum(axis=2, keepdims=True) - own
            model = others / np.where(others[0] > 0, others[0], 1)
            squared = separation(terms, *(a.reshape(len(a), -1) for a in (own, model)))
            label = f"{', '.join(names[i] for i in chosen)}; {size[1]} bins"
            ranked.append((-np.log(squared(around) + 0.1).mean(), label, squared))
    print(f"{len(ranked)} grids; 95 % profiled widths, and their ratio to the unbinned ones")
    print("unbinned", unbinned.round(3))
    ranked.sort(key=lambda r: r[0])
    best = [
        (label, widths(squared, args.evaluations)) for _, label, squared in ranked[: args.grids]
    ]
    for label, found in sorted(best, key=lambda pair: np.prod(pair[1]))[:3]:
        print(label, found.round(3), (found / unbinned).round(2))
    print("the best of any", (np.min([found for _, found in best], axis=0) / unbinned).round(2))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--dimensions", type=int, default=3, help="the most features in a grid")
    parser.add_argument("--grids", type=int, default=12, help="how many of the best to measure")
    parser.add_argument("--evaluations", type=int, default=250, help="for each end of a range")
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    files = sorted(args.folder.glob("smeftsim_VBFH-*.lhe.gz"))
    train(files)
    histograms(*held_out(files), args)


if __name__ == "__main__":
    main()
