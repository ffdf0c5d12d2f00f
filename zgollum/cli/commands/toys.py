"""Fit pseudo-experiments, for bias, pulls, width and coverage.

With --output, a rerun goes on where one was killed, and a larger --count extends the study.
"""

import argparse
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import zgollum
from zgollum._util.names import require_name
from zgollum.cli import hypotests, options, output
from zgollum.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("-n", "--count", type=int, default=1000, help="toys (default: 1000)")
    options.add_assignments(parser, "--truth", "a true value (default: nominal)")
    parser.add_argument(
        "--prior",
        type=_prior,
        action="append",
        default=[],
        metavar="NAME=KIND:A:B",
        help="draw a true value, from uniform:LOW:HIGH or normal:MEAN:WIDTH",
    )
    parser.add_argument(
        "--priors",
        choices=("constraints", "challenge"),
        help="draw the other true values from the parameters' constraints, within their bounds, "
        "or from the priors of the FAIR Universe challenge",
    )
    parser.add_argument(
        "--from-simulation",
        action="store_true",
        help="draw really varied simulation, not from the learned ratio",
    )
    options.add_analysis(parser)
    parser.add_argument(
        "--no-redraw-auxiliary",
        action="store_true",
        help="leave the auxiliary measurements at zero, as the challenge does",
    )
    options.add_assignments(parser, "--fix", "hold a parameter at a value in the fits")
    options.add_binned(parser)
    options.add_linear(parser)
    parser.add_argument(
        "--total-intervals", action="store_true", help="also include the finite simulation"
    )
    parser.add_argument("--bins", type=int, default=5, help="of the true POI (default: 5)")
    options.add_seed(parser)
    parser.add_argument(
        "-o", "--output", type=output.writable_file, metavar="FILE", help="a Parquet file of toys"
    )
    options.add_workers(parser)
    options.add_quiet(parser)
    parser.add_argument("--poi", metavar="NAME", help="for --plot (default: the first POI)")
    output.add_options(parser)


def run(args: argparse.Namespace) -> int:
    from zgollum.model import content_of

    content = content_of(model := options.model(args))
    if args.poi:
        require_name("POI", args.poi, content.outline().pois)
    result = zgollum.toys(
        model,
        args.count,
        truth=_truth(args, content.declared),
        simulation=options.simulation(args, content.names),
        redraw_auxiliary=not args.no_redraw_auxiliary,
        fixed=dict(args.fix),
        **hypotests.toy_keywords(args, "binned", "total_intervals", "bins", "output"),
    )
    output.finish(args, result, "coverage" if result.failed < result.count else None, poi=args.poi)
    return int(result.failed > 0)


def _prior(text: str) -> tuple[str, Any]:
    from scipy import stats

    name, _, form = text.partition("=")
    kind, *numbers = form.split(":")
    try:
        first, second = map(float, numbers)
    except ValueError:
        first = second = math.nan
    width = second - first if kind == "uniform" else second
    if kind not in ("uniform", "normal") or not (math.isfinite(first) and 0 < width < math.inf):
        raise argparse.ArgumentTypeError(
            f"expected NAME=uniform:LOW:HIGH or NAME=normal:MEAN:WIDTH, with a positive width, "
            f"not {text!r}"
        )
    return name.strip(), (stats.uniform if kind == "uniform" else stats.norm)(first, width)


def _truth(args: argparse.Namespace, declared: Any) -> Any:
    from zgollum.inference.toys.truth import constraint_priors

    names = [name for name, _ in (*args.truth, *args.prior)]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"--truth and --prior give {name} more than once; keep one")
    given = dict([*args.truth, *args.prior])
    if args.priors == "challenge":
        return functools.partial(_overridden, zgollum.fair_huc.draw_truth, given)
    return constraint_priors(declared) | given if args.priors else given


def _overridden(draw: Callable[..., Any], given: Mapping[str, Any], rng: Any) -> dict[str, Any]:
    return {**draw(rng), **given}
