"""List each process's expected events and their errors, before or after the fit."""

import argparse

import zgollum
from zgollum.cli import options, output


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser)
    parser.add_argument("--post-fit", action="store_true", help="fit first, and use the result")
    output.add_options(parser, plot=False)


def run(args: argparse.Namespace) -> None:
    loss = options.loss(args)
    fit = zgollum.fit(loss, intervals=[]) if args.post_fit else None
    output.finish(args, zgollum.yields(loss, fit))
