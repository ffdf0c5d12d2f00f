"""The options that `limit`, `significance` and `neyman` share."""

import argparse
from typing import Any

from zgollum.cli import options, output


def add_test(parser: argparse.ArgumentParser, toys: int = 0) -> None:
    options.add_loss(parser)
    options.add_poi(parser)
    parser.add_argument(
        "--toys",
        type=int,
        default=toys,
        metavar="N",
        help=f"toys for each hypothesis (default: {toys or 'none, but asymptotic formulas'})",
    )
    options.add_seed(parser)
    options.add_simulation_uncertainty(parser, "wherever it is known")
    options.add_workers(parser)
    options.add_quiet(parser)
    output.add_options(parser)


def loss(args: argparse.Namespace) -> Any:
    return options.loss(args, joint=args.simulation_uncertainty)


def keywords(args: argparse.Namespace, *more: str) -> dict[str, Any]:
    names = "poi", "toys", "seed", "simulation_uncertainty", "cluster", "processes", *more
    given = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    return {**given, "progress": not args.quiet}
