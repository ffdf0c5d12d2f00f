"""Fit a model: values, errors, correlations and each POI's profile interval."""

import argparse

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    options.add_simulation_uncertainty(parser, "in the leading result, but not in the others")
    parser.add_argument("--level", type=float, help="the confidence level (default: 0.6827)")
    parser.add_argument(
        "--interval", action="append", metavar="NAME", help="profile this one (default: the POIs)"
    )
    output.add_options(parser)


def run(args: argparse.Namespace) -> int:
    level = {} if args.level is None else {"level": args.level}
    loss = options.loss(args, joint=bool(args.simulation_uncertainty))
    result = zgollum.fit(loss, intervals=args.interval, **level)
    output.finish(args, result, "correlation" if result.converged else None)
    return 0 if result.converged else 1
