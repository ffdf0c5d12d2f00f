"""The options that several commands share."""

import argparse
from typing import Any

import zgollum
from zgollum._util.names import suggest
from zgollum.errors import InputError


def assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected NAME=NUMBER, not {text!r}") from None


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file")


def add_assignments(parser: argparse.ArgumentParser, flag: str, purpose: str) -> None:
    parser.add_argument(
        flag, type=assignment, action="append", default=[], metavar="NAME=VALUE", help=purpose
    )


def add_binned(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--binned", action="store_true", help="use the binned reference likelihood")


def add_events(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="*", metavar="DATA", help="observed events (default: the analysis's data)"
    )
    parser.add_argument("--weight", metavar="EXPR", help="weights, which count as repeated events")
    parser.add_argument("--tree", help="the tree, if a file has several")


def add_loss(parser: argparse.ArgumentParser, *, binned: bool = True) -> None:
    """Add the model, and what `loss` needs."""
    add_model(parser)
    add_events(parser)
    parser.add_argument("--asimov", action="store_true", help="use the expected data")
    add_assignments(parser, "--truth", "a true value of the Asimov data (default: nominal)")
    parser.add_argument(
        "--from-simulation",
        action="store_true",
        help="make the Asimov data of really varied simulation, not of the learned ratio",
    )
    add_analysis(parser)
    add_assignments(parser, "--fix", "hold a parameter at a value")
    if binned:
        add_binned(parser)


def add_analysis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--analysis", metavar="FILE", help="take the simulation from this analysis, not the model's"
    )


def add_poi(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--poi", metavar="NAME", help="the parameter of interest, if there are several"
    )


def add_cluster(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cluster", metavar="ADDRESS", help="run on this Dask scheduler")


def add_workers(parser: argparse.ArgumentParser) -> None:
    add_cluster(parser)
    parser.add_argument(
        "--processes", type=int, metavar="N", help="local processes (default: one a core)"
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="of the toys (default: 0)")


def add_simulation_uncertainty(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--simulation-uncertainty", action="store_true", help="include the finite simulation"
    )


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def loss(args: argparse.Namespace, model: Any = None, *, binned: bool | None = None) -> Any:
    """Return the loss that the options of `add_loss` describe."""
    if args.asimov and (args.data or args.weight or args.tree):
        raise InputError("give either data, with --weight and --tree, or --asimov")
    if not args.asimov and (args.truth or args.from_simulation or args.analysis):
        raise InputError("--truth, --from-simulation and --analysis go with --asimov")
    model = model or zgollum.load(args.model)
    binned = getattr(args, "binned", False) if binned is None else binned
    if args.asimov:
        simulation = args.analysis or args.from_simulation
        made = model.asimov(dict(args.truth), simulation=simulation, binned=binned)
    else:
        made = model.loss(args.data or None, args.weight, tree=args.tree, binned=binned)
    for name, value in args.fix:
        if name not in model.parameters:
            raise InputError(
                f"--fix: there is no parameter {name!r}. {suggest(name, model.parameters)}"
            )
        parameter = model.parameters[name]
        low, high = float(parameter.lower), float(parameter.upper)
        if not low <= value <= high:
            raise InputError(
                f"--fix: {name} = {value:g} is outside its bounds, {low:g} to {high:g}"
            )
        parameter.set_value(value)
        parameter.floating = False
    return made
