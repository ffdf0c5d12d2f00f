"""Certified blocks and corrections, against the tables that they were written from."""

import gzip
import json

import awkward as ak
import numpy as np
import pytest
from ntuples import analysis, counted, errors

import zgollum
from zgollum.model import content_of

RNG = np.random.default_rng(5)
FACTORS = {"central": [0.9, 1.2], "up": [1.0, 1.25]}


def correction(name, inputs, data):
    inputs = [{"name": key, "type": kind} for key, kind in inputs.items()]
    output = {"name": "sf", "type": "real"}
    return {"name": name, "version": 1, "inputs": inputs, "output": output, "data": data}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    binned = {"nodetype": "binning", "input": "pt", "edges": [20.0, 50.0, 100.0], "flow": "error"}
    content = [{"key": key, "value": binned | {"content": v}} for key, v in FACTORS.items()]
    by_flavour = [{"key": 0, "value": 2.0}, {"key": 5, "value": 3.0}]
    root = {"nodetype": "formula", "expression": "sqrt(x)", "parser": "TFormula"}
    corrections = [
        correction("id", {"way": "string", "pt": "real"}, category("way", content)),
        correction("tag", {"flavour": "int"}, category("flavour", by_flavour)),
        correction("root", {"pt": "real"}, root | {"variables": ["pt"]}),
    ]
    twice = {k: corrections[2][k] for k in ("inputs", "output")} | {"name": "twice"}
    twice |= {"inputs_update": [], "input_op": "*", "output_op": "*", "stack": ["root", "root"]}
    every = {"schema_version": 2, "corrections": corrections, "compound_corrections": [twice]}
    (tmp_path / "sf.json.gz").write_bytes(gzip.compress(json.dumps(every).encode()))
    (tmp_path / "golden.json").write_text('{"12": [[20, 25], [1, 9], [3, 4]], "10": [[5, 5]]}')
    monkeypatch.chdir(tmp_path)
    return tmp_path


def category(name, content):
    return {"nodetype": "category", "input": name, "content": content}


def test_a_model_keeps_its_files(folder):
    counts = RNG.poisson(1.5, 600)
    pt = ak.unflatten(RNG.uniform(20, 100, counts.sum()), counts)
    data = {"run": RNG.integers(9, 14, 3000), "lumi": RNG.integers(0, 30, 3000)}
    weight = "prod(correction('sf.json.gz', 'id', '{}', pt))".format
    declared = analysis(
        {"files": {"pt": pt}, "weight": weight("central")},
        parameters={"sf": {"kind": "shape", "weights": {1: weight("up")}}},
        data={"select": "certified('golden.json', run, lumi)"},
    )
    zgollum.train(declared, progress=False).save("m.zg")
    for name in ("sf.json.gz", "golden.json"):
        (folder / name).unlink()
    model = zgollum.load("m.zg")
    assert list(model.analysis["attachments"]["sf.json.gz"]) == ["correction id"]
    for value, factors in enumerate(FACTORS.values()):
        expected = sum(np.prod([factors[x >= 50] for x in event]) for event in pt.tolist())
        assert model.expected_yields({"sf": value})["r"]["p"] == pytest.approx(expected)
    good = {(10, 5), *((12, block) for block in (*range(1, 10), *range(20, 26)))}
    passed = sum(pair in good for pair in zip(*data.values(), strict=True))
    assert content_of(model).observed(data).regions[0].counts.tolist() == [passed]


def test_kinds_of_input(folder):
    events = {"flavour": [0, 5, 5], "pt": [4.0, 9.0, np.nan]}
    weight = "correction('sf.json.gz', 'tag', flavour) * correction('sf.json.gz', 'twice', pt)"
    assert counted({"files": events, "weight": weight}, "isfinite(pt)").expected == 35
    assert "NaN" in errors({"files": events, "weight": weight})


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        ("correction('sf.json.gz', 'id', 'central', pt)", "use clip"),
        ("correction('sf.json.gz', 'id', 'centre', 30)", "centre"),
        ("correction('sf.json.gz', 'id', pt)", "takes the inputs way, pt"),
        ("correction('sf.json.gz', 'id', pt, 'up')", "must be one text"),
        ("correction('sf.json.gz', 'tag', pt)", "whole number"),
        ("correction('sf.json.gz', 'tags', 5)", "Did you mean 'tag'"),
        ("correction('sf.json', 'tag', 5)", "cannot be opened"),
        ("correction('golden.json', 'tag', 5)", "correctionlib's format"),
        ("certified('sf.json.gz', 1, 1)", "no list of certified"),
        ("certified(pt, 1, 1)", "text in quotes"),
    ],
)
def test_refusals(weight, message, folder):
    assert message in errors({"files": {"pt": [10.5]}, "weight": weight})


def test_corrections_do_not_cancel(folder):
    process = {"files": {"x": [0, 5]}, "weight": "correction('sf.json.gz', 'tag', x)"}
    process["cross_section"] = 1
    assert "would cancel" in errors(process, luminosity=10)
    assert counted(process | {"sum_of_weights": 2}, luminosity=10).expected == 25


def test_a_correction_needs_values_only_for_selected_events(folder):
    factor = "correction('sf.json.gz', 'id', 'central', pt)"
    process = {"files": {"pt": [10.0, 30, 70]}, "weight": factor}
    found = zgollum.check(analysis(process, f"{factor} > 1") | {"select": "pt > 20"})
    assert [step.expected for step in found.cut_flow["p"].values()] == [None, 2.1, 1.2]
    assert found.regions["r"].processes["p"].expected == 1.2
