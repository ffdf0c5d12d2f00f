"""Compare the unbinned likelihood with its binned reference."""

import argparse

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser, binned=False)
    options.add_poi(parser)
    options.add_simulation_uncertainty(parser, "no")
    output.add_options(parser)


def run(args: argparse.Namespace) -> None:
    model = options.model(args)
    joint = bool(args.simulation_uncertainty)
    losses = [options.loss(args, model, binned=binned, joint=joint) for binned in (False, True)]
    output.finish(args, zgollum.compare(*losses, args.poi), "compare")
