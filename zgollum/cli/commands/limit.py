"""Give the observed and expected CLs upper limits."""

import argparse
import math

from zgollum.cli import hypotests


def configure(parser: argparse.ArgumentParser) -> None:
    hypotests.add_test(parser)
    parser.add_argument("--level", type=float, help="the confidence level (default: 0.95)")
    parser.add_argument("--points", type=int, help="how many values to test (default: 21)")
    parser.add_argument(
        "--inject", type=float, metavar="VALUE", help="add the limit expected with this signal"
    )


def run(args: argparse.Namespace) -> int:
    result = hypotests.run(args, "limit", "level", "points", "inject")
    return int(result.observed is not None and math.isnan(result.observed))
