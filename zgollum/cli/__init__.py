"""The command line: arguments and printing. Heavy imports wait until a command runs."""

import argparse
import contextlib
import importlib
import io
import pkgutil
import sys
import warnings
from collections.abc import Iterator, Sequence

from zgollum import __version__
from zgollum._util.backends import import_for_good
from zgollum.cli import commands, output
from zgollum.cli.first_analysis.marks import warn_of_guesses
from zgollum.errors import InputError, ZgollumError, ZgollumWarning

_STATUS = "Exit status: 0 done, 1 a fit or check failed, 2 bad input."


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with output.closable_pipes():
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    parser = _parser()
    args, extra = parser.parse_known_args(arguments)
    # argparse stops collecting data files at the first option.
    if extra and (not hasattr(args, "data") or any(item.startswith("-") for item in extra)):
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    if extra:
        args.data = [*args.data, *extra]
    if arguments is None and hasattr(args, "model"):
        import_for_good("zgollum.model")
    try:
        output.refuse_overwriting(args)
        with _plain_warnings():
            for path in output.inputs(args, "analysis"):
                warn_of_guesses(path)
            return int(args.run(args) or 0)
    except ZgollumError as error:
        print(f"zgollum: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        print(f"zgollum: error: {cause}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("zgollum: interrupted", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="zgollum",
        description="Unbinned cross-section measurements with machine-learned systematics.",
        epilog=_STATUS,
    )
    parser.add_argument("--version", action="version", version=f"zgollum {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        summary = (module.__doc__ or "").splitlines()[0]
        command = subparsers.add_parser(
            found.name.replace("_", "-"),
            help=summary.replace("%", "%%"),
            description=module.__doc__,
            epilog=_STATUS,
            allow_abbrev=False,
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each of our warnings once and plainly, unless a printed result has shown it."""
    output.shown.clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ZgollumWarning)
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                if message not in output.shown:
                    print(f"zgollum: warning: {message}", file=sys.stderr)
