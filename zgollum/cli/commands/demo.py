"""Run the H -> tau tau analysis on built-in simulation, from events to a report.

It simulates, trains, fits a pseudo-experiment with shifted nuisances, and prints the truth
beside the result. It replaces no file but those of an earlier demo that nobody has edited.
"""

import argparse
from functools import partial


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="DIR", default="zgollum-demo", help="(default: %(default)s)"
    )
    parser.add_argument(
        "--events",
        type=int,
        metavar="N",
        default=400_000,
        help="simulated events to train on (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    import matplotlib

    from zgollum.fair_huc import demo

    matplotlib.use("agg")
    return int(not demo.run(args.output, args.events, partial(print, flush=True)))
