"""Rank the nuisances by their impact on a POI, with pulls and constraints."""

import argparse

import zgollum
from zgollum.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    options.add_poi(parser)
    options.add_quiet(parser)
    options.add_outputs(parser)


def run(args: argparse.Namespace) -> None:
    result = zgollum.impacts(options.loss(args), args.poi, progress=not args.quiet)
    options.finish(args, result, "impacts")
