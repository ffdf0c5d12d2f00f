"""Give the observed and expected significance of an excess."""

import argparse

from zgollum.cli import hypotests


def configure(parser: argparse.ArgumentParser) -> None:
    hypotests.add_test(parser)
    parser.add_argument("--null", type=float, help="the POI without signal (default: 0)")
    parser.add_argument(
        "--alternative", type=float, help="the POI for the expected significance (default: 1)"
    )


def run(args: argparse.Namespace) -> None:
    hypotests.run(args, "significance", "null", "alternative")
