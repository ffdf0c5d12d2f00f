"""Join trained models into one, in which parameters of one name are one parameter.

Each model is a component, named after its file unless it is given as NAME=PATH. Nothing is
retrained.
"""

import argparse
from pathlib import Path

import zgollum
from zgollum.cli import options, output
from zgollum.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", nargs="+", metavar="[NAME=]MODEL")
    parser.add_argument("-o", "--output", metavar="MODEL", type=output.writable_file, required=True)
    for flag, metavar, purpose in (
        ("--rename", "NAME.OLD=NEW", "give a parameter of one model another name"),
        ("--separate", "PARAMETER", "keep it apart, as PARAMETER_NAME for each model"),
        ("--bounds", "PARAMETER=LOW:HIGH", "its bounds, if the models differ; an end may be empty"),
    ):
        parser.add_argument(flag, action="append", default=[], metavar=metavar, help=purpose)


def run(args: argparse.Namespace) -> None:
    models: dict[str, str] = {}
    for text in args.models:
        name, path = options.named_path(text)
        name = Path(path).stem if name is None else name
        if name in models:
            raise InputError(f"two models are named {name!r}; give them as NAME=PATH")
        models[name] = path
    rename: dict[str, dict[str, str]] = {}
    for text in args.rename:
        name, old, new = _parts(text, ".", "=", "--rename takes NAME.OLD=NEW")
        rename.setdefault(name, {})[old] = new
    bounds = {}
    for text in args.bounds:
        name, *ends = _parts(text, "=", ":", "--bounds takes PARAMETER=LOW:HIGH")
        bounds[name] = [end or None for end in ends]
    model = zgollum.combine(models, rename=rename, separate=args.separate, bounds=bounds)
    model.save(args.output)
    _describe(model)
    print(f"Wrote {args.output}")


def _parts(text: str, first: str, second: str, form: str) -> tuple[str, str, str]:
    name, _, rest = text.partition(first)
    if second not in rest:
        raise InputError(f"{form}, not {text!r}")
    return name, *rest.partition(second)[::2]


def _describe(model: "zgollum.Model") -> None:
    from zgollum.model import content_of
    from zgollum.results.base import Table

    content = content_of(model)
    rows = [
        (name, p.kind, ", ".join(own.name for own in content.predictions if name in own.declared))
        for name, p in content.declared.items()
    ]
    print(Table("Parameters", ("name", "kind", "in"), rows).text())
