"""The options that `limit`, `significance` and `neyman` share."""

import argparse
from typing import Any

from zgollum.cli import options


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
    parser.add_argument("--seed", type=int, default=0, help="of the toys (default: 0)")
    parser.add_argument(
        "--simulation-uncertainty", action="store_true", help="include the finite simulation"
    )
    options.add_cluster(parser)
    options.add_outputs(parser)


def keywords(args: argparse.Namespace, *more: str) -> dict[str, Any]:
    names = "poi", "toys", "seed", "simulation_uncertainty", "cluster", *more
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
