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
    from zgollum.model import content_of

    content = content_of(model := zgollum.load(args.model))
    named = all(own.source.names_data for own in content.components) and not args.no_data
    loss = content.observed(*options.events(args, content.names)) if args.data or named else None
    if loss is not None and loss.blinded and not args.data:
        print("zgollum: a POI is blinded, so the goodness of fit is not tested", file=sys.stderr)
        loss = None
    simulation = options.simulation(args, content.names, default=True)
    result = zgollum.validate(model, loss, simulation=simulation, progress=not args.quiet)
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
