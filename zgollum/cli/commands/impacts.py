"""Rank the nuisances by their impact on a POI, with pulls and constraints."""

import argparse

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    options.add_simulation_uncertainty(parser, "in the leading result, but not in the others")
    options.add_poi(parser)
    options.add_quiet(parser)
    output.add_options(parser)
    parser.add_argument(
        "--grouped", action="store_true", help="plot the categories, not the ranking"
    )


def run(args: argparse.Namespace) -> None:
    loss = options.loss(args, joint=bool(args.simulation_uncertainty))
    result = zgollum.impacts(loss, args.poi, progress=not args.quiet)
    output.finish(args, result, "impacts", grouped=args.grouped)
