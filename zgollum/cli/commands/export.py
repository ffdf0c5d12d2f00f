"""Write the binned reference as a pyhf workspace, or as histograms in a ROOT file."""

import argparse
import json
from pathlib import Path

import zgollum
from zgollum._util.files import write_text
from zgollum.cli import options
from zgollum.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser, binned=False)
    parser.add_argument("--pyhf", type=options.output_file, metavar="FILE", help="the workspace")
    parser.add_argument("--root", type=options.output_file, metavar="FILE", help="the histograms")
    parser.add_argument(
        "--staterror", action="store_true", help="give the workspace the simulation's uncertainty"
    )


def run(args: argparse.Namespace) -> int:
    outputs = [path for path in (args.pyhf, args.root) if path]
    if not outputs:
        raise InputError("say what to write: --pyhf FILE, --root FILE or both")
    if args.staterror and not args.pyhf:
        raise InputError("--staterror goes with --pyhf")
    taken = [Path(path).resolve() for path in (args.model, *args.data, *outputs)]
    for path in outputs:
        if taken.count(Path(path).resolve()) > 1:
            raise InputError(f"{path} is also an input or the other output; choose another name")
    loss = options.loss(args, binned=True)
    if args.pyhf:
        workspace = zgollum.interop.to_pyhf(loss, staterror=args.staterror)
        write_text(args.pyhf, json.dumps(workspace, indent=1, allow_nan=False) + "\n")
        print(f"Wrote {args.pyhf}")
    if args.root:
        zgollum.interop.write_root(loss, args.root, dict(args.fix))
        print(f"Wrote {args.root}")
    return 0
