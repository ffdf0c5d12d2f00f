"""Profile the likelihood in one parameter or two."""

import argparse

import zgollum
from zgollum.cli import hypotests, options, output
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
    options.add_simulation_uncertainty(parser, "wherever it is known, beside the scan without it")
    parser.add_argument(
        "--statistical", action="store_true", help="also scan with the constrained parameters held"
    )
    parser.add_argument(
        "--toys", type=int, default=0, metavar="N", help="toys at each point, for its p-value"
    )
    options.add_seed(parser)
    options.add_workers(parser)
    options.add_quiet(parser)
    output.add_options(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    if args.points < 2:
        raise InputError(f"--points must be at least 2, not {args.points}")
    values = args.range and [np.linspace(low, high, args.points) for low, high in args.range]
    loss, wanted = options.loss(args), args.simulation_uncertainty
    wanted = loss.knows_simulation if wanted is None else wanted
    keywords = hypotests.toy_keywords(args, "points", "statistical", "toys")
    result = zgollum.scan(loss, args.parameter, values, simulation_uncertainty=wanted, **keywords)
    output.finish(args, result, "scan")
    return int(np.isnan([result.q, result.total_q or result.q]).any())
