"""Compare the unbinned likelihood with its binned reference."""

import argparse

import zgollum
from zgollum.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser, binned=False)
    options.add_poi(parser)
    options.add_outputs(parser)


def run(args: argparse.Namespace) -> None:
    model = zgollum.load(args.model)
    losses = [options.loss(args, model, binned=binned) for binned in (False, True)]
    options.finish(args, zgollum.compare(*losses, args.poi), "compare")
