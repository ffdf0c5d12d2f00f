"""Give a Feldman-Cousins interval from toys."""

import argparse

import zgollum
from zgollum.cli import hypotests, output


def configure(parser: argparse.ArgumentParser) -> None:
    hypotests.add_test(parser, toys=1000)
    parser.add_argument("--level", type=float, help="the confidence level (default: 0.6827)")
    parser.add_argument("--points", type=int, help="how many values to start with (default: 11)")


def run(args: argparse.Namespace) -> int:
    result = zgollum.neyman(hypotests.loss(args), **hypotests.keywords(args, "level", "points"))
    output.finish(args, result, "neyman")
    return 0
