"""Give a Feldman-Cousins interval from toys."""

import argparse

from zgollum.cli import hypotests


def configure(parser: argparse.ArgumentParser) -> None:
    hypotests.add_test(parser, toys=1000)
    parser.add_argument("--level", type=float, help="the confidence level (default: 0.6827)")
    parser.add_argument("--points", type=int, help="how many values to start with (default: 11)")


def run(args: argparse.Namespace) -> None:
    hypotests.run(args, "neyman", "level", "points")
