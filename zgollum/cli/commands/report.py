"""Write the fit, its plots and the model's checks as one HTML page.

The exit status is 1 if a fit or check on the page failed.
"""

import argparse
import contextlib
import sys
from pathlib import Path

import zgollum
from zgollum.cli import options, output
from zgollum.errors import InputError, ModelError


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_loss(parser, binned=False)
    parser.add_argument(
        "-o", "--output", metavar="PAGE.html", type=output.writable_file, required=True
    )
    for flag, metavar, purpose in (
        ("--feature", "NAME", "show this feature (default: three for each region)"),
        ("--include", "FILE", "add a result that --json saved, such as a toy study"),
        (
            "--skip",
            "PART",
            "leave out scan, impacts, comparison, information, distributions, significance, "
            "limit, validation or goodness; the last two take the longest",
        ),
    ):
        parser.add_argument(flag, action="append", default=[], metavar=metavar, help=purpose)
    parser.add_argument("--title", help="the page's title (default: the model's file name)")
    options.add_quiet(parser)


def run(args: argparse.Namespace) -> int:
    import matplotlib

    from zgollum.likelihood.terms.unbinned import UnbinnedTerm

    matplotlib.use("agg")
    if Path(args.output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"-o {args.output}: the page's name must end in .html")
    model = options.model(args)
    loss, binned = options.loss(args, model), None
    if "comparison" not in args.skip and loss.every(UnbinnedTerm):
        # A model without reference events has no binned form, which the page will say.
        with contextlib.suppress(ModelError):
            binned = options.loss(args, model, binned=True)
    failures = zgollum.report(
        model,
        loss,
        output=args.output,
        binned_loss=binned,
        features=args.feature,
        include=args.include,
        skip=args.skip,
        title=args.title or Path(args.model).name,
        progress=not args.quiet,
    )
    for failure in failures:
        print(f"zgollum: failed: {failure}", file=sys.stderr)
    print(f"Wrote {args.output}")
    return int(bool(failures))
