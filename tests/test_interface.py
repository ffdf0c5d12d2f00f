"""The public interface is kept for ever: lines of interface.txt may be added, never changed."""

import argparse
import inspect
import typing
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


def fields(name, cls):
    """Yield a result's fields, and those of the records in it."""
    for key, field in cls.model_fields.items():
        yield f"{name}.{key}"
        # Every result has the same labels, so their fields are listed once.
        inner = [] if key == "labels" and name != "zgollum.FitResult" else [field.annotation]
        for kind in inner:
            inner += typing.get_args(kind)
            if hasattr(kind, "model_fields"):
                yield from fields(f"{name}.{key}", kind)


def members(name, cls):
    yield from fields(name, cls) if hasattr(cls, "model_fields") else ()
    ours = [base for base in cls.__mro__ if base.__module__.startswith("zgollum")]
    for base in ours:
        for key, value in vars(base).items():
            inherited = any(hasattr(other, key) for other in cls.__mro__ if other not in ours)
            if not key.startswith(("_", "model_")) and not inherited:
                yield f"{name}.{key}"
                yield from arguments(f"{name}.{key}", value) if inspect.isfunction(value) else ()
    if "__init__" in vars(cls) and cls not in (zgollum.Model, zgollum.Loss):
        yield from arguments(name, cls)  # Users get those two from functions.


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


def test_objects_show_nothing_of_their_inside(model, data, zfit):
    loss = model.loss(data)
    objects, lines = [model, loss, *model.pdfs.values(), *loss.data], set(interface())
    for shown in objects:
        stock = [base for base in type(shown).__mro__ if not base.__module__.startswith("zgollum")]
        public = {key for key in dir(shown) if not key.startswith("_")}
        own = {key for key in public if not any(hasattr(base, key) for base in stock)}
        listed = {key for key in own if f"zgollum.{type(shown).__name__}.{key}" in lines}
        assert {key for key in own - listed if "zgollum" in str(type(getattr(shown, key)))} == set()
        assert own.isdisjoint(vars(type(shown)).keys() - listed)
