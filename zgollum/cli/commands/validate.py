"""Check a model: closure fits, calibration, reweighting, sample sizes and the CSI.

With data, it tests the goodness of fit too. The exit status is 1 if a check fails.
"""

import argparse

import zgollum
from zgollum.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_events(parser)
    options.add_analysis(parser)
    parser.add_argument("--no-data", action="store_true", help="do not look at the analysis's data")
    options.add_outputs(parser, plot=False)


def run(args: argparse.Namespace) -> int:
    model = zgollum.load(args.model)
    named = bool(model.analysis.get("data", {}).get("files")) and not args.no_data
    loss = (
        model.loss(args.data or None, args.weight, tree=args.tree) if args.data or named else None
    )
    result = zgollum.validate(model, loss, simulation=args.analysis)
    options.finish(args, result)
    return 0 if result.passed else 1
