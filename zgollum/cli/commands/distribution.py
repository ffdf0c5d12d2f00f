"""Show a region's expected events by process beside the data, before or after the fit."""

import argparse

import zgollum
from zgollum.cli import options, output
from zgollum.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    parser.add_argument("--region", help="the region, if there are several")
    parser.add_argument("--feature", help="what to show of an unbinned region")
    bins = parser.add_mutually_exclusive_group()
    bins.add_argument("--bins", type=int, default=20, help="with --feature (default: 20)")
    bins.add_argument("--edges", type=float, nargs="+", metavar="X", help="with --feature")
    parser.add_argument("--post-fit", action="store_true", help="fit first, and use the result")
    output.add_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.edges and not args.feature:
        raise InputError("--edges goes with --feature")
    loss = options.loss(args)
    result = zgollum.distribution(
        loss,
        args.region,
        args.feature,
        bins=args.edges or args.bins,
        fit=zgollum.fit(loss, intervals=[]) if args.post_fit else None,
    )
    output.finish(args, result, "distribution")
