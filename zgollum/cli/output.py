"""What commands print and write."""

import argparse
import errno
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import zgollum
from zgollum.errors import InputError

# Warnings that a printed result has already shown.
shown: set[str] = set()
# The arguments that name files. `train --reuse` is not among them: a model may be refined in place.
_INPUTS = {
    "model": "the model",
    "models": "a model",
    "analysis": "the analysis",
    "data": "the data",
    "include": "an included result",
}
_OUTPUTS = ("output", "json", "plot", "pyhf", "root")


def writable_file(text: str) -> str:
    """Refuse a path that cannot be written now, and not after a long run."""
    path = Path(text).absolute()
    folder = next(parent for parent in path.parents if parent.exists())
    for faulty, code in (
        (path.is_dir(), errno.EISDIR),
        (not folder.is_dir(), errno.ENOTDIR),
        (not os.access(folder, os.W_OK), errno.EACCES),
    ):
        if faulty:
            raise argparse.ArgumentTypeError(f"cannot write {text}: {os.strerror(code)}")
    return text


def writable_folder(text: str) -> str:
    writable_file(str(Path(text, "figure.png")))
    return text


def add_options(parser: argparse.ArgumentParser, *, plot: bool = True) -> None:
    parser.add_argument("--json", type=writable_file, metavar="FILE", help="save the result")
    if plot:
        parser.add_argument("--plot", type=writable_file, metavar="FILE", help="save a figure")


def refuse_overwriting(args: argparse.Namespace) -> None:
    """Refuse an output that is also one of the command's inputs, or another output."""
    taken: dict[Path, str] = {}
    for name, what in _INPUTS.items():
        given = getattr(args, name, None) or []
        for path in [given] if isinstance(given, str) else given:
            # It may be given as NAME=PATH.
            taken |= {Path(own).resolve(): what for own in (path, path.partition("=")[2] or path)}
    for name in _OUTPUTS:
        if path := getattr(args, name, None):
            if (target := Path(path).resolve()) in taken:
                raise InputError(
                    f"--{name} {path} would overwrite {taken[target]}; choose another name"
                )
            taken[target] = f"the file of --{name}"


def finish(args: argparse.Namespace, result: Any, plot: str | None = None, **options: Any) -> None:
    """Print a result, and write what `add_options` asked for; `plot` names its plot function."""
    print(result)
    shown.update(result.warnings)
    if args.json:
        result.save(args.json)
    if plot and args.plot:
        save_figure(partial(getattr(zgollum.plot, plot), result, **options), args.plot)


def save_figure(draw: Callable[[], Any], path: str | Path) -> None:
    import matplotlib
    import matplotlib.pyplot as plt

    matplotlib.use("agg")
    figure = draw()
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    try:
        figure.savefig(path, dpi=130)
    except ValueError as error:
        raise InputError(f"cannot write {path}: {error}") from None
    finally:
        plt.close(figure)
