"""The Analysis Grand Challenge's example, against a calculation in awkward and vector."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
import vector

import zgollum
from zgollum.analysis.resolved import Analysis
from zgollum.events.stream import EventStream
from zgollum.language.yaml_file import read_yaml

EXAMPLE = Path(__file__).parents[1] / "examples" / "agc_ttbar.yaml"
vector.register_awkward()


def generated(size, seed=0):
    rng, events = np.random.default_rng(seed), {}
    own = {
        "Electron": {"cutBased": (3, 5), "sip3d": (0.0, 5)},
        "Muon": {"tightId": (0, 4), "sip3d": (0.0, 5), "pfRelIso04_all": (0.0, 0.2)},
        "Jet": {"jetId": (3, 8), "btagCSVV2": (0.0, 0.7), "mass": (0.0, 15)},
    }
    for name, columns in own.items():
        counts = rng.poisson(7 if name == "Jet" else 1, size)
        columns |= {"pt": (20.0, 120), "eta": (-2.6, 2.6), "phi": (-np.pi, np.pi)}
        for column, (low, high) in columns.items():
            draw = rng.integers if isinstance(low, int) else rng.uniform
            events[f"{name}_{column}"] = ak.unflatten(draw(low, high, counts.sum()), counts)
    return events | {"Muon_tightId": events["Muon_tightId"] > 0}


def by_awkward(events, tag, scale):
    def group(name, *fields):
        columns = {field: events[f"{name}_{field}"] for field in fields}
        return ak.zip({key: ak.values_astype(values, float) for key, values in columns.items()})

    e = group("Electron", "pt", "eta", "cutBased", "sip3d")
    m = group("Muon", "pt", "eta", "tightId", "sip3d", "pfRelIso04_all")
    e = e[(e.pt > 30) & (abs(e.eta) < 2.1) & (e.cutBased == 4) & (e.sip3d < 4)]
    m = m[(m.pt > 30) & (abs(m.eta) < 2.1) & (m.tightId > 0) & (m.sip3d < 4)]
    jets = group("Jet", "pt", "eta", "phi", "mass", "jetId", tag)
    jets["pt"] = jets.pt * scale
    jets = jets[(jets.pt > 30) & (abs(jets.eta) < 2.4) & (jets.jetId >= 4)]
    jets = ak.with_name(jets, "Momentum4D")
    passed = (ak.num(e) + ak.sum(m.pfRelIso04_all < 0.15, axis=1) == 1) & (ak.num(jets) >= 4)
    tags = ak.sum(jets[tag] > 0.5, axis=1)
    one, two = (np.flatnonzero(passed & own) for own in (tags == 1, tags >= 2))
    a, b, c = ak.unzip(ak.combinations(jets[two], 3))
    tops = (a + b + c)[(a[tag] > 0.5) | (b[tag] > 0.5) | (c[tag] > 0.5)]
    mass = ak.flatten(tops[ak.argmax(tops.pt, axis=1, keepdims=True)].mass)
    return {
        "4j1b": (one, ak.sum(jets.pt[one], axis=1), jets.pt[one][:, 2]),
        "4j2b": (two, mass, jets.pt[two][:, 2]),
    }


def example(source, tag="btagCSVV2"):
    content = read_yaml(EXAMPLE)
    content["define"]["tagged"] = content["define"]["tagged"].replace("btagCSVV2", tag)
    for process in content["processes"].values():
        process["files"] = source
    for parameter in (p for p in content["parameters"].values() if "files" in p):
        parameter["files"] = {value: [source] for value in parameter["files"]}
    return content


def compare(source, events, tag):
    analysis = Analysis.read(example(source, tag))
    regions, points = list(analysis.regions.values()), [(("jet_scale", 1.0),), (("btag_2", 1.0),)]
    (chunk,) = EventStream(analysis, repeats=False).simulation("ttbar", regions, [(), *points])
    (whole,) = EventStream(analysis).frames(chunk.sample, chunk.frame.names, "ttbar", 0)
    unit, selected = 729.84 * 3378 / len(whole), 0
    for point in [(), *points]:
        found = chunk.select(regions, point)
        expected = by_awkward(events, tag, 1.03 if point == points[0] else 1)
        frame = zgollum.events.shifts.shifted(analysis, chunk.frame, point)
        for region in regions:
            own, (rows, observable, third) = found[region.name], expected[region.name]
            assert (own.ids - whole.ids[0]).tolist() == rows.tolist()
            values = frame.take(own.index).numbers(region.observable, "it")
            assert values == pytest.approx(ak.to_list(observable), rel=1e-9)
            factor = 1 + 0.0015 * np.array(ak.to_list(third)) * (point == points[1])
            assert own.weight == pytest.approx(unit * factor, rel=1e-9)
            selected += len(rows)
    return selected


def test_generated_events():
    events = generated(1500)
    assert compare(events, events, "btagCSVV2") > 300


@pytest.mark.parametrize(
    ("name", "tag", "least"),
    [
        ("nanoAOD_2015_CMS_Open_Data_ttbar.root", "btagCSVV2", 0),
        ("nano_tt_v12.root", "btagDeepFlavB", 10),
        ("nano_dy_rntuple.root", "btagCSVV2", 0),
    ],
)
def test_nanoaod(name, tag, least, reference_data):
    path = reference_data / "root" / name
    with uproot.open(path) as file:
        events = {c: file["Events"][c.replace("btagCSVV2", tag)].array() for c in generated(1)}
    events[f"Jet_{tag}"] = events["Jet_btagCSVV2"]
    assert compare(str(path), events, tag) >= least


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
def test_it_trains_and_fits():
    content = example(generated(3000))
    content["processes"] = {name: content["processes"][name] for name in ("ttbar", "wjets")}
    content["processes"]["wjets"]["files"] = generated(3000, 1)
    model = zgollum.model.content_of(zgollum.train(content, progress=False))
    assert zgollum.fit(model.asimov({"ttbar_norm": 1.2})).values["ttbar_norm"] == pytest.approx(
        1.2, abs=1e-3
    )
