"""Measure a differential cross section: absolute and normalised values, with their covariance."""

import argparse
import contextlib
from pathlib import Path

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    options.add_poi(parser)
    options.add_simulation_uncertainty(parser, "wherever it is known")
    output.add_options(parser)
    parser.add_argument("--normalised", action="store_true", help="plot the normalised spectrum")
    parser.add_argument(
        "--hepdata", type=output.writable_folder, metavar="DIR", help="write HEPData tables here"
    )
    parser.add_argument("--unit", default="", help="for HEPData: of the cross section, such as pb")
    parser.add_argument("--observable-unit", default="", help="for HEPData: such as GeV")


def run(args: argparse.Namespace) -> None:
    wanted = args.simulation_uncertainty
    result = zgollum.differential(
        options.loss(args, joint=wanted), args.poi, simulation_uncertainty=wanted
    )
    output.finish(args, result, "differential", normalised=args.normalised)
    if args.hepdata:
        units = {"unit": args.unit, "observable_unit": args.observable_unit}
        submission = zgollum.interop.to_hepdata(result, **units)
        Path(args.hepdata).mkdir(parents=True, exist_ok=True)
        # hepdata_lib packs every YAML file of a folder, and puts the archive where it is run.
        with contextlib.chdir(args.hepdata):
            submission.create_files("tables")
