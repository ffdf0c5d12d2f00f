"""The public interface is kept for ever: lines of interface.txt may be added, never changed."""

import argparse
import inspect
from pathlib import Path

import zgollum
from zgollum import cli
from zgollum.analysis.spec import Spec


def arguments(name, function):
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name != "self" and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            place = "keyword" if p.kind == p.KEYWORD_ONLY else f"position {position}"
            default = "" if p.default is p.empty else f" = {p.default!r}"
            yield f"{name}({p.name}{default}), {place}"


def members(name, cls):
    yield from (f"{name}.{field}" for field in getattr(cls, "model_fields", ()))
    if name.endswith(("Loss", "Calculator", "Newton")):
        return  # Their methods are those of zfit's and hepstats's base classes.
    for base in (b for b in cls.__mro__ if b.__module__.startswith("zgollum")):
        for key, value in vars(base).items():
            if not key.startswith(("_", "model_")):
                yield f"{name}.{key}"
                yield from arguments(f"{name}.{key}", value) if inspect.isfunction(value) else ()


def names(module):
    for key in module.__all__:
        name, value = f"{module.__name__}.{key}", getattr(module, key)
        yield name
        if inspect.ismodule(value):
            yield from names(value)
        elif inspect.isclass(value):
            yield from members(name, value)
        elif callable(value):
            yield from arguments(name, value)


def interface():
    yield from names(zgollum)
    (commands,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        for action in parser._actions[1:]:
            flags = action.option_strings or [action.dest]
            yield from (f"$ zgollum {name} {flag}" for flag in flags)
    schema = Spec.model_json_schema()
    for section, content in {"Analysis": schema, **schema["$defs"]}.items():
        yield from (f"key {section}.{key}" for key in content["properties"])


def test_the_public_interface_is_the_listed_one():
    listed = (Path(__file__).parent / "interface.txt").read_text().splitlines()
    assert sorted(set(interface())) == listed
