"""Show a parameter's learned effect on a distribution, beside the varied simulation."""

import argparse

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("parameter", metavar="PARAMETER", help="one that changes shapes")
    parser.add_argument("--region", help="the region, if there are several")
    parser.add_argument("--feature", help="what to show of an unbinned region")
    parser.add_argument(
        "--process", action="append", metavar="NAME", help="once for each (default: all it varies)"
    )
    parser.add_argument("--bins", type=int, default=10, help="with --feature (default: 10)")
    options.add_analysis(parser)
    output.add_options(parser)


def run(args: argparse.Namespace) -> None:
    from zgollum.model import content_of

    model = zgollum.load(args.model)
    result = zgollum.variation(
        model,
        args.parameter,
        args.region,
        args.feature,
        processes=args.process,
        bins=args.bins,
        simulation=options.simulation(args, content_of(model).names, default=True),
    )
    output.finish(args, result, "variation")
