"""Write the binned reference as a pyhf workspace, or as histograms in a ROOT file."""

import argparse
import json

import zgollum
from zgollum._util.files import write_text
from zgollum.cli import options, output
from zgollum.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser, binned=False)
    parser.add_argument("--pyhf", type=output.writable_file, metavar="FILE", help="the workspace")
    parser.add_argument("--root", type=output.writable_file, metavar="FILE", help="the histograms")
    options.add_simulation_uncertainty(parser, "no")


def run(args: argparse.Namespace) -> int:
    if not (args.pyhf or args.root):
        raise InputError("say what to write: --pyhf FILE, --root FILE or both")
    if args.simulation_uncertainty and not args.pyhf:
        raise InputError("--simulation-uncertainty goes with --pyhf")
    loss = options.loss(args, binned=True)
    if args.pyhf:
        workspace = zgollum.interop.to_pyhf(
            loss, simulation_uncertainty=bool(args.simulation_uncertainty)
        )
        write_text(args.pyhf, json.dumps(workspace, indent=1, allow_nan=False) + "\n")
        print(f"Wrote {args.pyhf}")
    if args.root:
        zgollum.interop.write_root(loss, args.root, dict(args.fix))
        print(f"Wrote {args.root}")
    return 0
