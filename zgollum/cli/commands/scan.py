"""Profile the likelihood in one parameter or two."""

import argparse

import zgollum
from zgollum.cli import options, output
from zgollum.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    parser.add_argument(
        "--parameter", action="append", metavar="NAME", help="once or twice (default: the POIs)"
    )
    parser.add_argument(
        "--range",
        action="append",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="once for each parameter (default: about three standard deviations)",
    )
    parser.add_argument("--points", type=int, default=21, help="for each parameter (default: 21)")
    options.add_quiet(parser)
    output.add_options(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    if args.points < 2:
        raise InputError(f"--points must be at least 2, not {args.points}")
    values = args.range and [np.linspace(low, high, args.points) for low, high in args.range]
    result = zgollum.scan(
        options.loss(args), args.parameter, values, points=args.points, progress=not args.quiet
    )
    output.finish(args, result, "scan")
    return int(np.isnan(result.q).any())
