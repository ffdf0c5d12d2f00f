"""Test the goodness of fit to the data, with a p-value from toys."""

import argparse

import zgollum
from zgollum.cli import hypotests, options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    parser.add_argument("--toys", type=int, default=200, help="how many (default: 200)")
    options.add_seed(parser)
    options.add_workers(parser)
    options.add_quiet(parser)
    output.add_options(parser)


def run(args: argparse.Namespace) -> None:
    result = zgollum.goodness(options.loss(args), **hypotests.toy_keywords(args, "toys"))
    output.finish(args, result, "goodness")
