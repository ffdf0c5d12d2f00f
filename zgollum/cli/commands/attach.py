"""Give an imported model reference events, for Asimov data and toys.

They come from the simulation of an analysis with the model's processes and shape parameters.
"""

import argparse

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("analysis", metavar="ANALYSIS.yaml")
    parser.add_argument("-o", "--output", metavar="NEW", type=output.writable_file, required=True)
    options.add_quiet(parser)


def run(args: argparse.Namespace) -> None:
    model = zgollum.attach(zgollum.load(args.model), args.analysis, progress=not args.quiet)
    model.save(args.output)
    print(f"Wrote {args.output}")
