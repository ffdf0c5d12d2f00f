"""Check a model: closure fits, calibration, reweighting, sample sizes and the CSI.

With data, it tests the goodness of fit too. The exit status is 1 if a check fails.
"""

import argparse
import sys
from pathlib import Path
from typing import Any
from urllib.parse import quote

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_events(parser)
    options.add_analysis(parser)
    parser.add_argument("--no-data", action="store_true", help="do not look at the analysis's data")
    options.add_quiet(parser)
    output.add_options(parser, plot=False)
    parser.add_argument(
        "--plots",
        type=output.writable_folder,
        metavar="DIR",
        help="save the calibration and closure figures here",
    )


def run(args: argparse.Namespace) -> int:
    model = zgollum.load(args.model)
    named = bool(model.analysis.get("data", {}).get("files")) and not args.no_data
    loss = (
        model.loss(args.data or None, args.weight, tree=args.tree) if args.data or named else None
    )
    result = zgollum.validate(
        model, loss, simulation=args.analysis or True, progress=not args.quiet
    )
    output.finish(args, result)
    if args.plots:
        _save_figures(result, args.plots)
    return 0 if result.passed else 1


def _save_figures(result: Any, folder: str) -> None:
    from zgollum.plot.figures import validation_figures

    if not result.curves:
        print("zgollum: warning: no figures, since no unbinned region was checked", file=sys.stderr)
    for names, draw in validation_figures(result):
        # Quoted, so that no name can lead out of the folder.
        output.save_figure(draw, Path(folder, f"{quote('-'.join(names), safe='')}.png"))
