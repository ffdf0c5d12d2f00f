"""Read all inputs without training: yields, event counts, and every problem found."""

import argparse
import sys

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("analysis", metavar="ANALYSIS.yaml")
    options.add_quiet(parser)
    output.add_options(parser, plot=False)


def run(args: argparse.Namespace) -> int:
    result = zgollum.check(args.analysis, progress=not args.quiet)
    if result.regions:
        print(result.model_copy(update={"errors": ()}), flush=True)
    for error in result.errors:
        print(f"zgollum: error: {error}", file=sys.stderr)
    if args.json:
        result.save(args.json)
    if result.regions:
        output.save_tables(args, result)
    return 0 if result.passed else 2
