"""What `limit`, `significance` and `neyman` share, and other commands with toys."""

import argparse
from typing import Any

import zgollum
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


def toy_keywords(args: argparse.Namespace, *more: str) -> dict[str, Any]:
    """Return the keywords of a function that fits toys. Those not given keep its defaults."""
    names = "seed", "cluster", "processes", *more
    given = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    return {**given, "progress": not args.quiet}


def run(args: argparse.Namespace, name: str, *more: str) -> Any:
    """Run the test with this name, and print and save its result."""
    loss = options.loss(args, joint=args.simulation_uncertainty)
    keywords = toy_keywords(args, "poi", "toys", "simulation_uncertainty", *more)
    result = getattr(zgollum, name)(loss, **keywords)
    output.finish(args, result, name)
    return result
