"""The options that several commands share."""

import argparse
import os
from typing import TYPE_CHECKING, Any

import zgollum
from zgollum._util.names import require_name
from zgollum.errors import InputError

if TYPE_CHECKING:
    from zgollum.likelihood.sum import Likelihood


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
        "data",
        nargs="*",
        metavar="DATA",
        help="observed events (default: the analysis's data); for a combination, COMPONENT=PATH",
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
    add_linear(parser)
    if binned:
        add_binned(parser)


def add_linear(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--linear", action="store_true", help="keep only the linear terms of polynomials"
    )


def model(args: argparse.Namespace) -> Any:
    loaded = zgollum.load(args.model)
    return loaded.linear() if args.linear else loaded


def add_analysis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--analysis",
        action="append",
        metavar="FILE",
        help="take the simulation from this analysis, not the model's; "
        "COMPONENT=FILE for each component of a combination",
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


def add_simulation_uncertainty(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--simulation-uncertainty",
        action=argparse.BooleanOptionalAction,
        help=f"include the finite simulation (default: {default})",
    )


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def loss(
    args: argparse.Namespace,
    loaded: Any = None,
    *,
    binned: bool | None = None,
    joint: bool | None = False,
) -> "Likelihood":
    """Return the loss that the options of `add_loss` describe."""
    if args.asimov and (args.data or args.weight or args.tree):
        raise InputError("give either data, with --weight and --tree, or --asimov")
    if not args.asimov and (args.truth or args.from_simulation or args.analysis):
        raise InputError("--truth, --from-simulation and --analysis go with --asimov")
    from zgollum.model import content_of

    content = content_of(loaded or model(args))
    binned = getattr(args, "binned", False) if binned is None else binned
    if args.asimov:
        made = content.asimov(dict(args.truth), simulation(args, content.names), binned, joint)
    else:
        made = content.observed(*events(args, content.names), binned, joint)
    try:
        return made.fixed_at(dict(args.fix))
    except InputError as error:
        raise InputError(f"--fix: {error}") from None


def events(args: argparse.Namespace, components: list[str]) -> tuple[Any, Any, Any]:
    """Return the events, their weight and their tree."""
    return _by_component(args.data, components), args.weight, args.tree


def simulation(args: argparse.Namespace, components: list[str], default: bool = False) -> Any:
    given = _by_component(args.analysis or [], components)
    if isinstance(given, dict):
        return {name: paths[-1] for name, paths in given.items()}
    return given[-1] if given else default or args.from_simulation


def named_path(text: str) -> tuple[str | None, str]:
    """Split NAME=PATH. A file that exists has no name, whatever it is called."""
    name, sign, path = text.partition("=")
    return (name, path) if sign and not os.path.exists(text) else (None, text)


def _by_component(paths: list[str], components: list[str]) -> Any:
    """Return paths as they are, or by component if they are given as COMPONENT=PATH."""
    named = [(name, path) for name, path in map(named_path, paths) if name is not None]
    if not components or not named:
        return paths or None
    if len(named) < len(paths):
        raise InputError("give every file as COMPONENT=PATH, or none")
    found: dict[str, list[str]] = {}
    for name, path in named:
        require_name("component", name, components)
        found.setdefault(name, []).append(path)
    return found
