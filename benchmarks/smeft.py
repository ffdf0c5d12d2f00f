"""The five SMEFT coefficients of examples/smeft_vbf.yaml.

    python benchmarks/smeft.py FOLDER [train] [held-out] [histograms]

FOLDER holds the five Les Houches files.

train       the time to train, the yields against the weights' sums, and the linear errors
held-out    five trainings, each fitted to the reweighted events of the file that it has not seen
histograms  the profiled intervals beside those of the best grid in two or three features
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
from measure import timed

import zgollum
from zgollum.analysis.terms import monomials
from zgollum.analysis.yaml_file import read_yaml
from zgollum.events.stream import EventStream
from zgollum.inference.losses import minimised
from zgollum.inference.simulation_error import simulation_error
from zgollum.likelihood.kernel.rows import Rows
from zgollum.model import content_of
from zgollum.training.networks.polynomial import term_weights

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


def analysis(files):
    content = read_yaml(EXAMPLE)
    content["processes"]["vbf"]["files"] = [str(path) for path in files]
    return content


def events_of(content):
    """Return the events, and the weights of the nominal point and of each term."""
    own = content.predictions[0].analysis if hasattr(content, "predictions") else content
    terms = own.polynomials["vbf"].terms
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
    print("linear errors:", dict(zip(TRUTHS, information.diagonal() ** -0.5, strict=True)))
    return model


def held_out(files):
    pulls = {}
    for file in files:
        content = content_of(
            zgollum.train(analysis([f for f in files if f != file]), progress=False)
        )
        (simulation,) = content.simulations(analysis([file]))
        events, terms, weights = events_of(simulation.analysis)
        term = content.outline().regions[0]
        ratio = term.prediction.surrogate.unbinned["all"].ratio
        rows = Rows(
            term.rows.layout, ratio.outputs(events.features, simulation.stream.fold(events.ids))
        )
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


def widths(content):
    fitted = minimised(content.asimov())
    return np.array(
        [np.ptp(fitted.settled(lambda i=i: fitted.interval(i, 3.84))) for i in range(5)]
    )


def histograms(files, model):
    """Rank the grids by a quick figure, and fit the best ones as binned regions."""
    events, terms, weights = events_of(content_of(model))
    reach = widths(content_of(model)) / 2
    signs = np.array(list(itertools.product((-1, 0, 1), repeat=5)))[:121]
    signs = np.r_[signs, -signs] / np.linalg.norm(np.r_[signs, signs], axis=1)[:, None]
    around = np.c_[
        np.ones(242), monomials(terms, [tuple(zip(TRUTHS, s * reach, strict=True)) for s in signs])
    ]
    ranked, names = [], read_yaml(EXAMPLE)["features"]
    for count, levels in itertools.product((2, 3), LEVELS):
        places = [np.searchsorted(np.quantile(x, levels), x) for x in events.features]
        for chosen in itertools.combinations(range(len(names)), count):
            cell = np.ravel_multi_index([places[i] for i in chosen], [len(levels) + 1] * count)
            sparse = np.bincount(cell)[cell] < LEAST_EVENTS
            cell = np.unique(np.where(sparse, -1, cell), return_inverse=True)[1]
            sums = np.array([np.bincount(cell, own) for own in weights])
            expected = np.maximum(around @ sums, 1e-9)
            q = 2 * (expected - sums[0] - sums[0] * np.log(expected / sums[0])).sum(axis=1)
            ranked.append((-np.log(q).mean(), [names[i] for i in chosen], cell))
    print(f"{len(ranked)} grids; 95 % profiled widths, and their ratio to the unbinned ones")
    print("unbinned", (2 * reach).round(3))
    declared, columns = read_yaml(EXAMPLE)["parameters"], {"w": weights[0]}
    columns |= {f"t{k}": own.astype(float) for k, own in enumerate(weights[1:])}
    polynomial = {"terms": {"*".join(term): f"t{k}" for k, term in enumerate(terms)}}
    for size in (2, 3):
        for _, chosen, cell in sorted((r for r in ranked if len(r[1]) == size), key=lambda r: r[0])[
            :3
        ]:
            bins = {"count": int(cell.max()) + 1, "low": 0, "high": int(cell.max()) + 1}
            process = {"files": columns | {"cell": cell}, "weight": "w", "polynomial": polynomial}
            binned = {
                "processes": {"vbf": process},
                "regions": {"all": {"kind": "binned", "observable": "cell", "bins": bins}},
                "parameters": declared,
            }
            found = widths(content_of(zgollum.train(binned, progress=False)))
            print(chosen, f"{bins['count']} bins", found.round(3), (found / reach / 2).round(2))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*", default=["train", "held-out", "histograms"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    files = sorted(args.folder.glob("smeftsim_VBFH-*.lhe.gz"))
    model = train(files) if {"train", "histograms"} & set(args.studies) else None
    if "histograms" in args.studies:
        histograms(files, model)
    if "held-out" in args.studies:
        held_out(files)


if __name__ == "__main__":
    main()
