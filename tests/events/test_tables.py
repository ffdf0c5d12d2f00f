"""Events in several trees, folders and data sets, against the same events in one table."""

import json

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import uproot
from ntuples import analysis, counted, errors, root_file

import zgollum
from zgollum.errors import DataWarning
from zgollum.events.readers import open_sources
from zgollum.events.readers.views import Befriended
from zgollum.model import content_of

RNG = np.random.default_rng(7)
X, W = RNG.random((2, 1000))


def test_each_data_set_has_its_cut_and_a_trigger_its_default():
    a, b = RNG.random((2, 1000)) < 0.4
    first, second, early = {"A": a[a], "B": b[a]}, {"A": a[b], "B": b[b]}, {"A": np.ones(7, bool)}
    samples = [{"files": [first, early], "select": "A"}, {"files": second, "select": "B & ~A"}]
    declared = analysis({"files": first}, "A | B", data={"samples": samples})
    assert "under defaults" in zgollum.check(declared).errors[0]
    declared["defaults"] = {"B": False, "C": 1}
    found = zgollum.check(declared)
    assert found.regions["r"].observed == (a | b).sum() + 7
    assert ["no file has the column 'C'" in text for text in found.warnings] == [True]
    model = content_of(zgollum.train(declared, progress=False))
    assert model.observed(None).regions[0].counts.tolist() == [(a | b).sum() + 7]
    with pytest.warns(DataWarning, match="each event once"):
        model.observed(early)


def test_friends(tmp_path):
    trees = {"Events": {"x": X}, "Weights": {"w": W, "x": X}, "Other": {"x": W}}
    main = {"files": root_file(tmp_path / "a.root", **trees, Few={"w": W[1:]}), "tree": "Events"}
    pd.DataFrame({"w": W}).to_parquet(other := tmp_path / "w.parquet", row_group_size=170)
    for friend, weight in [
        ("Weights", "w"),
        ({"files": other}, "w"),
        ({"tree": "Other", "name": "new"}, "new.x"),
    ]:
        process = main | {"friends": [friend], "weight": weight}
        assert counted(process, "x > 0.4", chunk_size=300).expected == pytest.approx(W @ (X > 0.4))
    for friend, message in [
        ("Other", "other values of 'x'"),
        ("Few", "has 999 rows"),
        ({"files": [other, main["files"]]}, "one for each"),
        ("Wieghts", "Did you mean 'Weights'"),
    ]:
        assert message in errors(main | {"friends": [friend]}, "x > 0.4")
    declared = analysis(main | {"friends": [{"files": other}], "weight": "w"})
    assert str(other) in zgollum.train(declared, progress=False).provenance["inputs"]


@pytest.mark.parametrize("name", ["f.root", "f.csv"])
def test_parts_of_friends_stay_aligned(name, tmp_path):
    rows = {"row": np.arange(1000)}
    (main,) = open_sources(root_file(tmp_path / "a.root", Events={"x": X}))
    root_file(tmp_path / "f.root", Events=rows), pd.DataFrame(rows).to_csv(tmp_path / "f.csv")
    both = Befriended(main, *open_sources(tmp_path / name), "f")
    batches = [batch for k in range(3) for batch in both.chunks(["x", "row"], 130, (k, 3))]
    assert np.concatenate([X[b.arrays["row"].astype(int)] for b in batches]).tolist() == X.tolist()


def test_partitioned_folders(tmp_path):
    table = pd.DataFrame({"w": W, "year": RNG.choice([2017, 2018], 1000)})
    table["era"] = RNG.choice(["1", "b c"], 1000)
    table.to_parquet(tmp_path / "set", partition_cols=["year", "era"])
    (tmp_path / "set" / "_SUCCESS").touch()
    expected = table.query("year == 2018 and era == '1'").w.sum()
    for files in (tmp_path / "set", tmp_path / "set/*/*/*.parquet"):
        found = counted({"files": files, "weight": "w"}, "(year > 2017) & (era in ['1'])")
        assert found.expected == pytest.approx(expected)
    (tmp_path / "set" / "more.csv").touch()
    assert "holds more.csv" in errors({"files": tmp_path / "set"})


def test_a_fileset(tmp_path):
    (tmp_path / "in").mkdir()
    for name, size in {"a": 10, "b": 30, "c": 7}.items():
        root_file(tmp_path / f"in/{name}.root", Events={"w": np.full(size, 2.0)}, Runs={"n": [1]})
    sets = {
        "top_a": {"files": {"a.root": "Events"}, "metadata": {"xsec": 1, "sumw": 40}},
        "top_b": {
            "files": {"b.root": {"object_path": "Events"}},
            "metadata": {"xsec": 5, "sumw": 60},
        },
        "data": {"files": ["c.root"], "treename": "Events"},
    }
    (fileset := tmp_path / "in/sets.json").write_text(json.dumps(sets))
    for keys, expected in [
        ({}, 80),
        ({"cross_section": 3}, 30),
        ({"cross_section": 3, "sum_of_weights": "metadata.sumw"}, 24),
        ({"cross_section": "metadata.xsec"}, 60),
        ({"cross_section": "metadata.xsec", "sum_of_weights": "metadata.sumw"}, 55),
    ]:
        process = {"datasets": "top_*", "weight": "w", **keys}
        found = zgollum.check(
            analysis(process, fileset=fileset, luminosity=10, data={"datasets": ["data"]})
        ).regions["r"]
        assert (found.processes["p"].expected, found.observed) == pytest.approx((expected, 7))
    varied = {
        "g": {
            "kind": "shape",
            "files": {1: {"p": {"datasets": "top_b"}}, -1: {"p": {"datasets": "top_a"}}},
        }
    }
    process = {"datasets": "top_a", "cross_section": "metadata.xsec"}
    found = zgollum.check(analysis(process, None, varied, fileset=fileset, luminosity=1))
    assert dict(found.regions["r"].processes["p"].changes["g"]) == pytest.approx({-1: 0, 1: 4})
    assert "Did you mean 'top_a'" in errors({"datasets": "topa"}, fileset=fileset)


def test_variations_in_the_same_files(tmp_path):
    moves = {"A_up": 1.1, "A_down": 0.95, "B_up": 1.02, "B_down": 0.9}
    declared = analysis({}, "max(pt_NOSYS) > 0.6", luminosity=1)
    for name, x in {"p": X, "q": X**2}.items():
        pt = ak.Array(x[:, None].tolist())
        # Each tree holds only the events that pass a loose cut with its own values.
        trees = {
            tree: {"pt_NOSYS": pt[x * f > 0.5] * f, "w": W[x * f > 0.5]}
            for tree, f in moves.items()
        }
        nominal = {"pt_NOSYS": pt, "w": W} | {f"pt_{key}": pt * f for key, f in moves.items()}
        path = root_file(tmp_path / name, nominal=nominal, **trees)
        process = {"files": path, "tree": "nominal", "weight": "w", "cross_section": W.sum()}
        declared["processes"][name] = process if name == "p" else {"samples": [process]}
    each = {"kind": "shape", "each": ["A", "B"]}
    declared["parameters"] |= {
        "t": each | {"trees": {1: "{}_up", -1: "{}_down"}},
        "s": each | {"suffixes": {0: "_NOSYS", 1: "_{}_up", -1: "_{}_down"}},
    }
    zgollum.train(declared, progress=False).save(tmp_path / "m.zg")
    model = zgollum.load(tmp_path / "m.zg")
    assert model.analysis["parameters"]["t_B"]["category"] == "t"
    for key, factor in moves.items():
        for kind in "ts":
            found = model.expected_yields({f"{kind}_{key[0]}": 1 if "up" in key else -1})["r"]
            assert list(found.values()) == pytest.approx(
                [W @ (x * factor > 0.6) for x in (X, X**2)]
            )
    declared["parameters"]["s"] = {"kind": "shape", "suffixes": {1: "_A_up"}}
    assert "no column in use has a variant" in zgollum.check(declared).errors[0]
    declared["parameters"]["s"] = {"kind": "shape", "trees": {1: "A_upp"}}
    assert "Did you mean 'A_up'" in zgollum.check(declared).errors[0]


def test_the_cut_flow_and_the_changes_of_yield():
    declared = analysis(
        {"files": {"x": X, "w": W}, "weight": "w", "select": "w < 0.9"},
        "(x > 0.5) & (w > 0.2)",
        {"s": {"kind": "shape", "shift": {"x": "x + 0.1 * s"}}},
        data={"files": {"x": X[:50], "w": W[:50]}},
    )
    found = zgollum.check(declared | {"select": "x > 0.1 and x < 0.95"})
    passed = np.logical_and.accumulate([X > -1, X > 0.1, X < 0.95, W < 0.9, X > 0.5, W > 0.2])
    flow = found.cut_flow["p"]
    assert [step.events for step in flow.values()] == passed.sum(axis=1).tolist()
    assert [step.expected for step in flow.values()] == pytest.approx(passed @ W)
    assert found.cut_flow["observed data"]["x > 0.1"].events == passed[1, :50].sum()
    up = W @ ((X > 0.4) & (X < 0.85) & (W > 0.2) & (W < 0.9)) / (passed[-1] @ W) - 1
    assert found.regions["r"].processes["p"].changes["s"][1] == pytest.approx((1, up))
    assert "r: w > 0.2" in str(found) and f"{up:+.2%}" in str(found)
    declared["regions"]["r"]["blind"] = True
    assert list(zgollum.check(declared).cut_flow) == ["p"]


def test_other_trees_must_really_be_other_events(tmp_path):
    trees = {"E": {"x": X, "w": W}, "up": {"x": X + 0.1}, "E_f": {"s": X}, "up_f": {"s": X + 0.2}}
    path, varied = (
        root_file(tmp_path / "a.root", **trees),
        {"g": {"kind": "shape", "trees": {1: "up"}}},
    )
    process = {"files": path, "tree": "E"}
    with uproot.open(path) as file:
        found = counted({"files": file["E"]}, "x > 0.5", varied)
    assert found.changes["g"][0][1] == pytest.approx((X > 0.4).sum() / (X > 0.5).sum() - 1)
    found = counted(process | {"friends": ["{tree}_f"]}, "s > 0.5", varied)
    assert found.changes["g"][0][1] == pytest.approx((X > 0.3).sum() / (X > 0.5).sum() - 1)
    assert "has no trees" in errors({"files": {"x": X}}, "x > 0.5", varied)
    assert "belongs to the nominal tree" in errors(process | {"friends": ["E_f"]}, None, varied)
    assert "no column 'w'" in errors(process | {"weight": "w"}, None, varied, defaults={"w": 1})
    other = {"g": {"kind": "shape", "files": {1: path}}}
    assert "those of these too" in errors(process | {"friends": [{"files": path}]}, None, other)


def test_friends_of_the_same_names_find_each_other(tmp_path):
    for folder, name in (("main", "x"), ("friends", "w")):
        (tmp_path / folder).mkdir()
        for file, value in (("a", 1.0), ("b", 3.0)):
            root_file(tmp_path / folder / file, Events={name: [value]})
    files, friends = (
        [tmp_path / "main" / name for name in "ba"],
        [{"files": tmp_path / "friends/*"}],
    )
    assert counted({"files": files, "friends": friends, "weight": "x * w"}).expected == 10
