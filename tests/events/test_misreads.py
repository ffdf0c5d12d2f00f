"""Ordinary inputs that could be taken for something else give the right result, or a refusal."""

import subprocess
import sys

import awkward as ak
import h5py
import numpy as np
import pytest
import uproot
from ntuples import analysis, counted, errors, root_file

import zgollum
from zgollum.analysis.resolved import Analysis
from zgollum.errors import DataError, DataWarning, FitWarning, ModelError
from zgollum.events.frame import Frame
from zgollum.events.shifts import shifted
from zgollum.language.definitions import Definitions
from zgollum.model import content_of

RNG = np.random.default_rng(3)
COUNTS = RNG.poisson(2.5, 400)
PT = ak.unflatten(RNG.uniform(20, 90, COUNTS.sum()), COUNTS)


@pytest.fixture(scope="module")
def counting():
    process = {"files": {"x": np.ones(500)}, "weight": 0.1}
    return content_of(zgollum.train(analysis(process, "x > 0"), progress=False))


@pytest.mark.parametrize("maker", ["mktree", "mkrntuple"])
def test_what_uproot_has_opened(maker, counting, tmp_path):
    with uproot.recreate(tmp_path / "a.root") as file:
        getattr(file, maker)("Events", {"x": np.r_[np.ones(70), -np.ones(9)]})
    with uproot.open(tmp_path / "a.root") as file:
        for events in (file, file["Events"], [file["Events"]]):
            assert counting.observed(events).regions[0].counts.tolist() == [70]
            assert counted({"files": events}, "x < 0").expected == 9
        for events in (file["Events"]["x"], {"x": file["Events"]["x"]}, {"x": {}}):
            with pytest.raises(DataError, match=r"TBranch|RField|dict"):
                counting.observed(events)


def test_data_without_events(counting, tmp_path):
    for events in (root_file(tmp_path / "a.root", Events={"x": np.zeros(0)}), {}):
        with pytest.warns(DataWarning, match="holds no events"):
            counting.observed([events, {"x": [1.0]}])


def test_samples_of_a_variation_keep_the_keys_of_the_process():
    x = {"x": RNG.random(900), "w": RNG.random(900)}
    halves = [{n: v[:400] for n, v in x.items()}, {n: v[400:] for n, v in x.items()}]
    keys, plain = {"weight": "w", "select": "x < 0.7"}, [{"files": half} for half in halves]

    def varied(samples, **more):
        return {"g": {"kind": "shape", "files": {1: {"p": {"samples": samples, **more}}}}}

    own = [{**plain[0], "weight": "w"}, {**plain[1], "select": "x < 0.2"}]
    for process, block in [
        ({"files": x, **keys}, varied(plain)),
        ({"files": x, **keys}, varied(plain, weight="w")),
        ({"files": x, **keys}, varied([sample | keys for sample in plain])),
        ({"samples": plain, **keys}, varied([{"files": x}])),
        ({"samples": [sample | keys for sample in plain]}, varied([{"files": x}])),
        ({"samples": own}, varied(plain)),
        ({"files": x, "cross_section": 3, **keys}, varied([{"files": x}])),
    ]:
        found = counted(process, None, block, luminosity=2)
        assert found.changes["g"][0] == pytest.approx((1, 0))
    process = {"files": x, "cross_section": 3}
    assert "have cross_section" in errors(process, None, varied(plain), luminosity=2)


def test_each_object_has_its_own_random_number():
    size, smeared = 4000, "0.1 * r * normal(0)"
    columns = {"pt": ak.Array(np.ones((size, 3)).tolist()), "met": np.zeros(size)}
    shift = {"pt": f"pt * (1 + {smeared})", "met": f"met - sum(pt * {smeared}) + r * normal(1)"}
    declared = Analysis.read(analysis({}, None, {"r": {"kind": "shape", "shift": shift}}))
    frame = Frame(columns, np.arange(size, dtype=np.uint64), "events")
    moved = shifted(declared, frame, (("r", 1.0),))
    pt = np.array(moved.column("pt").tolist())
    rest = moved.column("met") + (pt - 1).sum(axis=1)
    numbers = np.c_[10 * (pt - 1), rest, np.roll(10 * (pt[:, 1] - 1), 1)]
    assert np.cov(numbers.T) == pytest.approx(np.eye(5), abs=0.08)
    some = shifted(declared, frame.take(np.array([7, 3])), (("r", 1.0),))
    assert some.column("pt").tolist() == pt[[7, 3]].tolist()


@pytest.mark.parametrize("kind", [np.int8, np.uint8, np.int32])
@pytest.mark.parametrize(
    "text", ["sum(pt[ok])", "sum(pt[pt > 30][ok[pt > 30]])", "sum(pt[ok & ok])", "count(ok)"]
)
def test_flags_are_not_taken_for_positions(kind, text):
    events = {"pt": PT, "ok": ak.values_astype(PT > 50, kind)}
    if kind != np.int32 and "pt[" in text and "&" not in text:
        assert counted({"files": events, "weight": text}).expected == pytest.approx(
            ak.sum(PT[PT > 50])
        )
        return
    assert "flag" in errors({"files": events}, f"{text} > 1")
    # Among these events alone, the flags are an order too.
    assert "flag" in errors({"files": events, "weight": text}, "(count(pt) == 2) & (sum(ok) == 1)")


def test_positions_stay_positions():
    events = {"pt": PT[:, :2], "order": ak.values_astype(ak.argsort(PT[:, :2]), np.int16)}
    found = counted({"files": events, "weight": "at(pt[order], 0, 0) + sum(at(pt, 0 * order, 0))"})
    lists = events["pt"].tolist()
    assert found.expected == pytest.approx(sum(min(v) + v[0] * len(v) for v in lists if v))
    events["order"] = ak.values_astype(events["order"], np.int8)
    assert "a flag or positions" in errors({"files": events, "weight": "sum(pt[order])"})


def test_a_column_of_zeros_is_counted_as_objects():
    events = {"flavour": ak.values_astype(0 * PT, np.uint8)}
    assert counted({"files": events, "weight": "count(flavour)"}).expected == COUNTS.sum()


def test_bit_flags_are_one_cut():
    node = Definitions({}).resolve("flags & 4 & (x > 1) & (y < 2)")
    assert [cut.op for cut in node.cuts()] == ["&", ">", "<"]


@pytest.mark.parametrize("more", [{}, {"effect": "shape"}])
@pytest.mark.parametrize("size", [8, 100, 2000])
def test_a_ratio_for_a_weight(size, more):
    events = {"w": np.where(np.arange(size) % 7 < 2, -300.0, 300.0), "up": np.full(size, 1.1)}
    ratio = {"q": {"kind": "shape", "weights": {1: "up", -1: "1 / up"}, **more}}
    found = zgollum.check(analysis({"files": events, "weight": "w"}, None, ratio))
    assert "nominal_weight * ratio" in " ".join(found.warnings)


def test_other_coordinates_in_p4():
    px, py, pz = RNG.normal(0, 40, (3, 200))
    events = {"px": px, "py": py, "pz": pz, "e": np.sqrt(px**2 + py**2 + pz**2 + 25)}
    pt = "hypot(px, py)"
    for text in ("px, py, pz, e", f"{pt}, arcsinh(pz / {pt}), arctan2(py, px), e"):
        assert "p4_cartesian" in errors({"files": events}, f"mass(p4({text})) > 1")
    assert (
        counted({"files": events}, "abs(mass(p4_cartesian(px, py, pz, e)) - 5) < 1e-6").events
        == 200
    )
    missing = {name: np.array([-999.0, 0.0, 30]) for name in "ab"} | {"c": [-999.0, -99, 1]}
    assert counted({"files": missing}, "(a > 0) & (pt(p4(a, b / 30, c, 0)) > 1)").events == 1


def test_skimmed_files(tmp_path):
    for k, (events, sums) in enumerate([(60, [1000.0, 500]), (0, [2500.0])]):
        trees = {"Events": {"genWeight": np.full(events, 2.0)}, "Runs": {"genEventSumw": sums}}
        with uproot.update(root_file(tmp_path / f"{k}.root", **trees)) as file:
            file["flow"] = np.array([1, sum(sums)]), np.arange(3.0)
    process = {"files": str(tmp_path / "*.root"), "tree": "Events", "cross_section": 10}

    def checked(**keys):
        return zgollum.check(analysis(process | {"weight": "genWeight"} | keys, luminosity=100))

    for keys in ({}, {"sum_of_weights": "Runs.genEventSumw"}, {"sum_of_weights": "flow[1]"}):
        found = checked(**keys)
        assert found.regions["r"].processes["p"].expected == pytest.approx(1000 * 120 / 4000)
        assert ("were skimmed" in " ".join(found.warnings)) == (not keys)
    assert "too large" in " ".join(checked(sum_of_weights="genWeight").warnings)
    assert "were skimmed" in checked(weight="sign(genWeight)").errors[0]
    assert (
        "Did you mean 'Runs.genEventSumw'" in checked(sum_of_weights="Runs.genEventSum").errors[0]
    )
    whole = root_file(tmp_path / "w", Events={"genWeight": [2.0, 3]}, Runs={"genEventSumw": [5.0]})
    assert counted(process | {"files": whole}, luminosity=100).expected == 1000


def test_edited_bounds_are_saved(tmp_path):
    single = zgollum.train(analysis({"files": {"x": np.ones(50)}}), progress=False)
    for model in (zgollum.combine({"a": single}), single):
        model.parameters["mu"].lower, model.parameters["mu"].upper = -5, 7
        model.save(tmp_path / "m.zg")
        zgollum.load(tmp_path / "m.zg").save(tmp_path / "m.zg")
        mu = zgollum.load(tmp_path / "m.zg").parameters["mu"]
        assert (float(mu.lower), float(mu.upper)) == (-5, 7)
    single.parameters["mu"].floating = False
    with pytest.warns(FitWarning, match="fix mu again"):
        single.save(tmp_path / "m.zg")
    single.parameters["mu"].set_value(3)
    single.parameters["mu"].lower = 2
    with pytest.raises(ModelError, match="nominal value"):
        single.save(tmp_path / "m.zg")


def test_messages_name_the_cause(tmp_path):
    with uproot.recreate(tmp_path / "h.root") as file:
        file["mass"] = np.histogram([1.0, 2.0])
    assert "holds histograms (mass)" in errors({"files": tmp_path / "h.root"})
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        options = {"compression": 32999, "allow_unknown_filter": True}
        file.create_dataset("x", (4,), float, **options).id.write_direct_chunk((0,), b"packed")
    assert "needs a plugin" in errors({"files": path}, "x > 0")
    code = f"import h5py; file = h5py.File({str(path)!r}, 'a'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1) as writer:
        writer.stdout.readline()
        found = errors({"files": path}, "x > 0")
        writer.communicate(b"\n")
    assert "is locked" in found


def test_letter_case_in_a_header(tmp_path):
    (path := tmp_path / "a.csv").write_text("PT,mT,MT\n5,1,2\n7,3,4\n")
    assert counted({"files": path, "weight": "pt * mT"}).expected == 26
    assert "no column 'mt'" in errors({"files": path, "weight": "mt"})
    assert "Spell the two alike" in errors({"files": path, "weight": "pt * PT"})
