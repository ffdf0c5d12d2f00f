"""Write a commented first analysis file, from the columns of some event files.

Each guess, such as the signal, a weight or a normalisation, is marked with GUESS. The file's JSON
Schema is written beside it, from which editors complete and explain its keys.
"""

import argparse
import json
import shlex
from pathlib import Path

from zgollum._util.files import write_text
from zgollum.cli import output
from zgollum.cli.first_analysis.marks import guesses
from zgollum.errors import InputError

_SCHEMA = "zgollum.schema.json"
_SCHEMA_MARK = "Written by zgollum init, which replaces it."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        nargs="*",
        metavar="FILES",
        help="simulation and data, the signal first: paths, globs or addresses",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=output.writable_file,
        metavar="FILE",
        default="analysis.yaml",
        help="(default: %(default)s)",
    )
    parser.add_argument("--tree", metavar="NAME", help="the tree, in files that have several")
    parser.add_argument("--force", action="store_true", help="replace an existing file")
    parser.add_argument(
        "--schema", action="store_true", help="write only the schema, for an existing analysis"
    )


def run(args: argparse.Namespace) -> None:
    from zgollum.cli.first_analysis.tables import tables
    from zgollum.cli.first_analysis.text import first_analysis

    path = Path(args.output)
    schema = path.with_name(_SCHEMA)
    if args.schema == bool(args.data):
        raise InputError("give either the event files to describe, or --schema")
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--output {path}: an analysis with comments is YAML; end it in .yaml")
    ours = schema.is_file() and _SCHEMA_MARK.encode() in schema.read_bytes()
    for taken in [path] * (not args.schema) + [schema] * (not ours):
        if (taken.exists() or taken.is_symlink()) and not args.force:
            raise InputError(f"{taken} exists; choose another place with -o, or give --force")
    if args.schema:
        _write(schema, _schema())
        print(f"Start your analysis with this line:\n# yaml-language-server: $schema=./{_SCHEMA}")
        return
    text = first_analysis(tables(args.data, args.tree), path.parent, _SCHEMA)
    _write(schema, _schema())
    _write(path, text)
    print("\nThese are guesses. Until you have checked each, no result means anything.")
    for line, guess in guesses(text):
        print(f"  line {line}: {guess}")
    print(f"\nThen run: zgollum check {shlex.quote(str(path))}")


def _write(path: Path, text: str) -> None:
    done = "Replaced" if path.exists() else "Wrote"
    write_text(path, text)
    print(f"{done} {path}")


def _schema() -> str:
    from zgollum.analysis.spec import Spec

    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "$comment": _SCHEMA_MARK}
    return json.dumps(head | Spec.model_json_schema(), indent=1) + "\n"
