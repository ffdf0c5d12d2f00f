"""Give the limits on each POI, one at a time and profiled, and the directions that are measured."""

import argparse

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    parser.add_argument(
        "--parameter", action="append", metavar="NAME", help="once for each (default: the POIs)"
    )
    parser.add_argument(
        "--level", action="append", type=float, help="once for each (default: 0.6827 and 0.95)"
    )
    options.add_simulation_uncertainty(parser, "wherever it is known")
    options.add_quiet(parser)
    output.add_options(parser)


def run(args: argparse.Namespace) -> None:
    result = zgollum.intervals(
        options.loss(args, joint=args.simulation_uncertainty),
        args.parameter,
        simulation_uncertainty=args.simulation_uncertainty,
        progress=not args.quiet,
        **({"levels": args.level} if args.level else {}),
    )
    output.finish(args, result, "intervals")
