"""Show a region's expected events by process beside the data, before or after the fit."""

import argparse

import zgollum
from zgollum.cli import options, output
from zgollum.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    parser.add_argument("--region", help="the region, if there are several")
    parser.add_argument("--feature", help="what to show of an unbinned region")
    parser.add_argument(
        "--log-s-over-b",
        action="store_true",
        help="sort the events of all regions, or of one, by signal over background",
    )
    bins = parser.add_mutually_exclusive_group()
    bins.add_argument("--bins", type=int, default=20, help="with either of those (default: 20)")
    bins.add_argument("--edges", type=float, nargs="+", metavar="X", help="in place of --bins")
    parser.add_argument("--post-fit", action="store_true", help="fit first, and use the result")
    output.add_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.edges and not (args.feature or args.log_s_over_b):
        raise InputError("--edges goes with --feature or --log-s-over-b")
    loss = options.loss(args)
    result = zgollum.distribution(
        loss,
        args.region,
        args.feature,
        bins=args.edges or args.bins,
        fit=zgollum.fit(loss, intervals=[]) if args.post_fit else None,
        log_s_over_b=args.log_s_over_b,
    )
    output.finish(args, result, "distribution")
