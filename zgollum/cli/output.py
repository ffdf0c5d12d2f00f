"""What commands print and write."""

import argparse
import contextlib
import errno
import os
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import zgollum
from zgollum.cli.options import named_path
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
_TABLES = (".tex", ".md", ".csv")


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


def table_file(text: str) -> tuple[str | None, str]:
    named = re.fullmatch(r"([\w.]+)=(.+)", text)
    name, path = named.groups() if named else (None, text)
    if Path(path).suffix.lower() not in _TABLES:
        raise argparse.ArgumentTypeError(f"{path} must end in one of {', '.join(_TABLES)}")
    return name, writable_file(path)


def add_options(parser: argparse.ArgumentParser, *, plot: bool = True) -> None:
    parser.add_argument("--json", type=writable_file, metavar="FILE", help="save the result")
    parser.add_argument(
        "--table",
        type=table_file,
        action="append",
        default=[],
        metavar="[NAME=]FILE",
        help="save one table, or all, as .tex or .md; or one, by default the first, as .csv",
    )
    if plot:
        parser.add_argument("--plot", type=writable_file, metavar="FILE", help="save a figure")


def inputs(args: argparse.Namespace, name: str) -> list[Path]:
    """Return the files that an argument names, if the command has it."""
    given = getattr(args, name, None) or []
    return [Path(named_path(text)[1]) for text in ([given] if isinstance(given, str) else given)]


def refuse_overwriting(args: argparse.Namespace) -> None:
    """Refuse an output that is also one of the command's inputs, or another output."""
    taken = {path.resolve(): what for name, what in _INPUTS.items() for path in inputs(args, name)}
    outputs = [(name, getattr(args, name, None)) for name in _OUTPUTS]
    for name, path in outputs + [("table", path) for _, path in getattr(args, "table", ())]:
        if path:
            if (target := Path(path).resolve()) in taken:
                raise InputError(
                    f"--{name} {path} would overwrite {taken[target]}; choose another name"
                )
            taken[target] = f"the file of --{name}"


class _Pipe:
    """A stream that goes quiet when its reader leaves, as `head` does."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._quietly(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._quietly(self._stream.flush)

    def _quietly(self, act: Callable[..., Any], *text: str) -> None:
        try:
            act(*text)
        except BrokenPipeError:
            # Python flushes once more when it ends, which must not fail either.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextlib.contextmanager
def closable_pipes() -> Iterator[None]:
    """Let a command write its files and keep its status, although nobody reads on."""
    out, error = (stream and _Pipe(stream) for stream in (sys.stdout, sys.stderr))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(error):
        try:
            yield
        finally:
            if out:
                out.flush()


def finish(args: argparse.Namespace, result: Any, plot: str | None = None, **options: Any) -> None:
    """Print a result, and write what `add_options` asked for; `plot` names its plot function."""
    print(result)
    shown.update(result.warnings)
    if args.json:
        result.save(args.json)
    if plot and args.plot:
        save_figure(partial(getattr(zgollum.plot, plot), result, **options), args.plot)
    save_tables(args, result)


def save_tables(args: argparse.Namespace, result: Any) -> None:
    from zgollum._util.files import write_text

    writers = result.to_latex, result.to_markdown, lambda name: _csv(result.to_frame(name))
    for name, path in args.table:
        write_text(path, writers[_TABLES.index(Path(path).suffix.lower())](name))


def _csv(frame: Any) -> str:
    def as_text(cell: Any) -> Any:
        # A spreadsheet would run text that starts like a formula.
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-+=@]", cell) else cell

    if frame.index.inferred_type == "string":
        frame = frame.reset_index(allow_duplicates=True)
    return frame.map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\n")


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
