"""Give the Fisher information's eigensystem, or where in a feature a POI's lies.

It is taken at the best fit to the data, or at the true point of the Asimov data.
"""

import argparse

import zgollum
from zgollum.cli import options, output
from zgollum.errors import FitError


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    parser.add_argument("--feature", help="show the information on the POI in bins of this feature")
    parser.add_argument("--region", help="with --feature: only this region")
    parser.add_argument("--bins", type=int, default=20, help="with --feature (default: 20)")
    options.add_poi(parser)
    output.add_options(parser)


def run(args: argparse.Namespace) -> None:
    loss, values = options.loss(args), dict(args.truth)
    if not args.asimov:
        best = zgollum.fit(loss, intervals=[])
        if not best.converged:
            raise FitError("the fit to the data did not converge")
        values = best.values
    if args.feature is None:
        output.finish(args, zgollum.fisher(loss, values), "fisher")
        return
    result = zgollum.information(
        loss, args.region, args.feature, poi=args.poi, bins=args.bins, values=values
    )
    output.finish(args, result, "information")
