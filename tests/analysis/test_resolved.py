import json
import re
from pathlib import Path

import pytest
import yaml
from inside import term
from work import at_most_calls

from zgollum.analysis.resolved import Analysis
from zgollum.errors import AnalysisError
from zgollum.language.fields import Section

BASE = """
features: [x]
define: {r: x / y}
processes: {sig: {files: s.csv}, bkg: {files: b.csv, weight: w}}
regions: {all: {kind: unbinned}}
parameters:
  mu: {kind: poi, processes: [sig]}
  a: {kind: shape, shift: {x: x + a}}
  b: {kind: shape, processes: [bkg], shift: {x: x + b}}
"""


def read(changes):
    """Return the analysis above, with the keys at some dotted paths set."""
    content = yaml.safe_load(BASE)
    for path, value in (yaml.safe_load(changes) if isinstance(changes, str) else changes).items():
        *outer, key = path.split(".")
        block = content
        for name in outer:
            block = block.setdefault(name, {})
        block[key] = value
    return Analysis.read(content)


WEIGHTS = "parameters.c: {kind: shape, weights: %s}"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("featurs: [x]", "unknown key 'featurs'. Did you mean 'features'?"),
        ("processes.sig.wieght: w", "processes.sig: unknown key 'wieght'. Did you mean 'weight'?"),
        ("training.shapes.step: 1", "training.shapes: unknown key 'step'. Did you mean 'steps'?"),
        ("regions.all.kind: unbined", "regions.all.kind: 'unbined' is not allowed. Did you mean"),
        ("parameters.mu.processes: sgi", "parameters.mu.processes: there is no process 'sgi'. Did"),
        ("regions.all.select:", "regions.all: the key select is empty"),
        ("select:", "the key select is empty"),
        ("processes.bkg.weight:", "processes.bkg: the key weight is empty"),
        ("parameters.b.processes:", "parameters.b: the key processes is empty"),
        ("define.r:", "define.r: it is empty"),
        ("regions.all.select: x >", "regions.all.select: 'x >' is not a valid"),
        ("features: [x, x]", "features: 'x' is listed twice"),
        ("features: []", "regions.all: it needs features"),
        ("regions.all: {kind: binned, observable: x, bins: [1, 0]}", "rising order"),
        ("regions.all: {kind: binned, observable: x, bins: {count: 2, low: 0}}", "bins.high: this"),
        ("parameters.c: {kind: lognormal, size: -2}", "parameters.c.size: Input should be greater"),
        ("parameters.mu.bounds: [2, 3]", "include the nominal value, 1"),
        ("parameters.mu.bounds: [0]", "parameters.mu.bounds: expected [low, high]"),
        ("parameters.a.shift: {x: x + 1}", "parameters.a.shift.x: the expression does not use a"),
        ("parameters.a.shift: {r: r + a}", "'r' comes from define, which hides any stored column"),
        ("parameters.x: {kind: shape, shift: {x: x + x}}", "both the nuisance and a column"),
        ("parameters.a.columns: [y]", "only for a shift that is a Python function"),
        (WEIGHTS % "{1: w, '+1.0': w}", "parameters.c.weights: 1 and '+1.0' are the same value"),
        (WEIGHTS % "{up: w}", "parameters.c.weights: a key is a value of the parameter"),
        (WEIGHTS % "{0: w}", "0 is the nominal sample"),
        (WEIGHTS % "{1: {bkg: w}}", "parameters.c.weights.1: nothing is given for sig"),
        ("processes.sig.cross_section: 2", "needs the top-level key luminosity"),
        ("processes.sig.sum_of_weights: 2 * 500", "a positive number, or an expression of columns"),
        ("parameters.a.base_points: [1e+200, 1]", "is too far"),
        ("{parameters.a.base_points: [1], parameters.a.order: 2}", "parameters.a: its 1 base"),
        ("groups.g.parameters: [a, mu]", "groups.g.parameters: 'mu' is not a shape parameter"),
        ("groups: {g: {parameters: a}, h: {parameters: a}}", "is in two groups"),
        (
            "groups.g: {parameters: [a, b], base_points: [{a: 1}, {a: -1}, {b: 1}, {b: -1}]}",
            "groups.g: its 4 base point(s) cannot determine the terms a*b;",
        ),
        (
            "{classifiers.net: {}, regions.all.select: net.bgk > 0.5}",
            "Did you mean 'net.bkg'?",
        ),
    ],
)
def test_errors_name_the_key(changes, message):
    with pytest.raises(AnalysisError, match=re.escape(message)):
        read(changes)


def test_a_group_has_for_each_process_the_terms_that_act_on_it():
    groups = read("groups.g.parameters: [a, b]").groups
    assert groups["sig"][0].terms == (term("a"), term("a", "a"))
    assert groups["bkg"][0].terms == (
        term("a"),
        term("b"),
        term("a", "a"),
        term("a", "b"),
        term("b", "b"),
    )
    (apart,) = read("groups.g: {parameters: [a, b], mixed: false}").groups["bkg"]
    assert term("a", "b") not in apart.terms and {len(point) for point in apart.points} == {1}
    (even,) = read("{groups.g.parameters: [a, b], parameters.b.even: true}").groups["bkg"]
    assert even.terms == (term("a"), term("a", "a"), term("b", "b"))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_default_base_points_determine_the_terms(order):
    (group,) = read({"groups.g": {"parameters": ["a", "b"], "order": order}}).groups["bkg"]
    assert len(group.terms) == (order + 1) * (order + 2) // 2 - 1 <= len(group.points)


def test_two_reweightings_have_no_mixed_term():
    changes = {f"parameters.{n}": {"kind": "shape", "weights": {-1: 1, 1: 2}} for n in "ab"}
    with pytest.raises(AnalysisError, match="set mixed: false"):
        read({**changes, "groups.g.parameters": ["a", "b"]})


@pytest.mark.parametrize(("groups", "size", "limit"), [(1, 200, 500), (11, 30, 5000)])
def test_too_many_terms_are_refused_quickly(groups, size, limit):
    names = [[f"n{g}_{i}" for i in range(size)] for g in range(groups)]
    changes = {f"groups.g{g}.parameters": own for g, own in enumerate(names)}
    for name in (name for own in names for name in own):
        changes[f"parameters.{name}"] = {"kind": "shape", "shift": {"x": f"x + {name}"}}
    with (
        pytest.raises(AnalysisError, match=f"more than {limit} (polynomial )?terms"),
        at_most_calls(2_000_000),
    ):
        read(changes)


def test_json_has_text_for_keys(tmp_path):
    analysis = read(WEIGHTS % "{-1: 0.5, 1.5: 2}")
    (tmp_path / "a.json").write_text(json.dumps(analysis.to_json()).replace('"-1.0"', '"-1"'))
    again = Analysis.read(tmp_path / "a.json")
    assert again.groups == analysis.groups and again.to_json() == analysis.to_json()
    assert again.groups["sig"][1].points == ((("c", -1),), (("c", 1.5),))


def test_the_manual_lists_every_key():
    def sections(base):
        return [found for own in base.__subclasses__() for found in (own, *sections(own))]

    manual = (Path(__file__).parents[2] / "docs" / "analysis.md").read_text(encoding="utf-8")
    keys = {key for section in sections(Section) for key in section.model_fields}
    assert {key for key in keys if not re.search(rf"`{key}`|\b{key}: ", manual)} == set()
