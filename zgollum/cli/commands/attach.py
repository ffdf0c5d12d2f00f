"""Give an imported model reference events, for Asimov data and toys.

They come from the simulation of an analysis with the model's processes and shape parameters.
"""

import argparse
from pathlib import Path

import zgollum
from zgollum.cli import options
from zgollum.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("analysis", metavar="ANALYSIS.yaml")
    parser.add_argument("-o", "--output", metavar="NEW", type=options.output_file, required=True)
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> None:
    if Path(args.output).resolve() == Path(args.analysis).resolve():
        raise InputError(f"-o {args.output} would overwrite the analysis; choose another name")
    model = zgollum.attach(zgollum.load(args.model), args.analysis, progress=not args.quiet)
    model.save(args.output)
    print(f"Wrote {args.output}")
