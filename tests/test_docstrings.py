"""Every public name documents its arguments, results and errors, with an example that runs."""

import builtins
import doctest
import inspect
import re
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from interop.test_gollum import Miniature
from test_attaching import as_if_imported

import zgollum
from zgollum import fair_huc


def methods(cls):
    """Yield the methods and properties that are ours. Those of zfit keep zfit's documentation."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("zgollum")]
    stock = [base for base in cls.__mro__ if base not in ours]
    for base in ours:
        for key, value in vars(base).items():
            value = getattr(value, "__func__", value)
            private = key.startswith(("_", "model_")) or any(hasattr(s, key) for s in stock)
            if not private and (inspect.isfunction(value) or isinstance(value, property)):
                yield f"{base.__name__}.{key}", value


def public(module):
    for key in module.__all__:
        value, prefix = getattr(module, key), f"{module.__name__}.".removeprefix("zgollum.")
        if inspect.ismodule(value):
            yield from public(value)
        elif callable(value):
            yield prefix + key, value
            if inspect.isclass(value):
                yield from ((prefix + name, method) for name, method in methods(value))


PUBLIC = dict(public(zgollum))
# Users get these from functions, and never call them.
NOT_CALLED = (zgollum.Model, zgollum.Loss)


def sections(text):
    """Return each section's entries, as the names on a line and the words below it."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text + "\n", flags=re.MULTILINE)
    return {
        title: re.findall(r"^(\S.*)\n((?:    .*\n)*)", body, re.MULTILINE)
        for title, body in zip(parts[1::2], parts[2::2], strict=True)
    }


def described(entries):
    names = (line.partition(" : ")[0].split(", ") for line, words in entries if words.strip())
    return {name.lstrip("\\*") for line in names for name in line}


def gaps(item):
    """Yield what a docstring lacks."""
    text = inspect.cleandoc(item.__doc__ or "")
    found = sections(text)
    if not text:
        yield "a docstring"
    if isinstance(item, property):
        return
    if ">>> " not in text.partition("Examples\n---")[2]:
        yield "Examples"
    if fields := getattr(item, "model_fields", None):
        texts = (inspect.cleandoc(base.__doc__ or "") for base in item.__mro__)
        known = described(e for own in texts for e in sections(own).get("Attributes", []))
        yield from (f"Attributes: {field}" for field in fields if field not in known)
    elif item not in NOT_CALLED and not (inspect.isclass(item) and issubclass(item, Exception)):
        signature = inspect.signature(item)
        taken, known = set(signature.parameters) - {"self"}, described(found.get("Parameters", []))
        yield from (f"Parameters: {argument}" for argument in sorted(taken - known))
        yield from (f"an argument for the entry {entry}" for entry in sorted(known - taken))
        if signature.return_annotation not in (None, "None") and not found.get("Returns"):
            yield "Returns"
        if taken and not described(found.get("Raises", [])):
            yield "Raises"
    for error in described(found.get("Raises", []) + found.get("Warns", [])):
        if error not in ("Nothing", *zgollum.errors.__all__, *dir(builtins)):
            yield f"a class named {error}"


def test_each_argument_result_and_error_is_documented():
    lacking = {name: list(gaps(item)) for name, item in PUBLIC.items()}
    assert {name: own for name, own in lacking.items() if own} == {}


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning", "ignore::DeprecationWarning")
@pytest.mark.filterwarnings(r"ignore:\s*This distribution of ROOT")
@pytest.mark.parametrize("name", [n for n, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")])
def test_the_example_runs(name, study, model, data, tmp_path, monkeypatch):
    for path in study.iterdir():
        if path.suffix == ".parquet":
            (tmp_path / path.name).symlink_to(path)
        elif path.is_file():
            shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    text = PUBLIC[name].__doc__
    if "to_roofit(" in text:
        pytest.importorskip("ROOT")
    if "imported.zg" in text:
        as_if_imported(model).save("imported.zg")
    if '"GOLLUM"' in text:
        Miniature(tmp_path / "GOLLUM", fair_huc.features(fair_huc.simulate(4000, seed=1)))
    names = {"np": np, "zgollum": zgollum, "model": model, "data": data}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    assert not any(line.options.get(doctest.SKIP) for line in example.examples)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    failed = runner.run(example, out=report.append).failed
    plt.close("all")
    if failed:
        pytest.fail("".join(report), pytrace=False)
