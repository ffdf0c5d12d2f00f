import shutil
from pathlib import Path

import awkward as ak
import challenge_formulas
import numpy as np
import pandas as pd
import pytest
import uproot

import zgollum
from zgollum.analysis.resolved import Analysis
from zgollum.errors import DataError
from zgollum.events.frame import Frame
from zgollum.events.stream import EventStream
from zgollum.language.definitions import Definitions
from zgollum.language.yaml_file import read_yaml

EXAMPLE = Path(__file__).parents[2] / "examples" / "nanoaod.yaml"
NAN = np.nan


def nanoaod(size, seed=0):
    rng = np.random.default_rng(seed)
    events = {"MET_pt": rng.exponential(40, size), "MET_phi": rng.uniform(-3, 3, size)}
    events["genWeight"] = np.where(rng.random(size) < 0.2, -250.0, 250.0)
    for name, mean in (("Muon", 0.8), ("Electron", 0.6), ("Tau", 1.5), ("Jet", 3)):
        counts = rng.poisson(mean, size)
        pt = ak.unflatten(np.float32(15 + rng.exponential(30, counts.sum())), counts)
        events[f"{name}_pt"] = ak.sort(pt, ascending=False)
        for part, low, high in (("eta", -2.6, 2.6), ("phi", -np.pi, np.pi), ("mass", 0, 9)):
            values = np.float32(rng.uniform(low, high, counts.sum()))
            events[f"{name}_{part}"] = ak.unflatten(values, counts)
    return events


def write(path, events, rntuple=False):
    with uproot.recreate(path) as file:
        if rntuple:
            file.mkrntuple("Events", ak.Array(events))
        else:
            types = {name: ak.Array(values).type.content for name, values in events.items()}
            tree = file.mktree("Events", types)
            if len(next(iter(events.values()))):
                tree.extend(events)
    return str(path)


def evaluate(text, events):
    size = len(next(iter(events.values())))
    define = {"jets": "p4(Jet_pt, Jet_eta, Jet_phi, Jet_mass)"}
    frame = Frame(events, np.arange(size, dtype=np.uint64), "events")
    return frame.numbers(Definitions(define).resolve(text), "it")


def mass(pt, eta, phi, m):
    p = np.array([pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta)])
    # As in ROOT, a negative mass, which real files have, stands for a negative square.
    square = np.sqrt((p**2).sum(axis=0) + m * abs(m)).sum() ** 2 - (p.sum(axis=1) ** 2).sum()
    return np.sign(square) * np.sqrt(abs(square))


# Each expression, and the same for the (pt, eta, phi, mass) of one event's jets.
LOOPS = {
    "count(Jet_pt)": lambda j: j.shape[1],
    "count(Jet_pt > 40)": lambda j: (j[0] > 40).sum(),
    "sum(Jet_pt[(Jet_pt > 30) & ~(abs(Jet_eta) > 2)])": (
        lambda j: j[0][(j[0] > 30) & (abs(j[1]) <= 2)].sum()
    ),
    "sum(Jet_pt[1:3])": lambda j: j[0, 1:3].sum(),
    "sum(Jet_pt[-3::2])": lambda j: j[0, -3::2].sum(),
    "dot(Jet_pt[[0, -1]], [2, -0.5])": lambda j: 2 * j[0, 0] - j[0, -1] / 2 if j.size else NAN,
    "at(Jet_pt, 2, -9)": lambda j: j[0, 2] if j.shape[1] > 2 else -9,
    "Jet_eta[-1]": lambda j: j[1, -1] if j.size else NAN,
    "max(Jet_eta) - min(Jet_eta)": lambda j: np.ptp(j[1]) if j.size else NAN,
    "any(Jet_pt > 60) + 2 * all(Jet_pt > 20)": lambda j: any(j[0] > 60) + 2 * all(j[0] > 20),
    "at(Jet_pt[argsort(-Jet_eta)], 0, 0)": lambda j: j[0, j[1].argmax()] if j.size else 0,
    "sum(where(Jet_eta > 0, Jet_pt, 1) / max(Jet_pt))": (
        lambda j: np.where(j[1] > 0, j[0], 1).sum() / j[0].max(initial=1)
    ),
    "mass(sum(jets))": lambda j: mass(*j),
    "mass(jets[0] + jets[1])": lambda j: mass(*j[:, :2]) if j.shape[1] > 1 else NAN,
    "eta(2 * jets[0] - jets[0] / 2)": lambda j: j[1, 0] if j.size else NAN,
    "sum(energy(jets))": lambda j: np.sqrt((j[0] * np.cosh(j[1])) ** 2 + j[3] * abs(j[3])).sum(),
    "sum(rapidity(jets))": lambda j: np.arcsinh(
        j[0] * np.sinh(j[1]) / np.sqrt(j[0] ** 2 + j[3] * abs(j[3]))
    ).sum(),
    "count(delta_r(jets, jets[0]) < 2)": (
        lambda j: (np.hypot(j[1] - j[1, :1], np.angle(np.exp(1j * (j[2] - j[2, :1])))) < 2).sum()
    ),
}


def objects(events, name, parts=("pt", "eta", "phi", "mass")):
    lists = (ak.to_list(events[f"{name}_{part}"]) for part in parts)
    return [np.array(event, float) for event in zip(*lists, strict=True)]


def compare_with_loops(events):
    jets = objects(events, "Jet")
    for text, loop in LOOPS.items():
        expected = [loop(event) for event in jets]
        np.testing.assert_allclose(evaluate(text, events), expected, 1e-8, 1e-9, err_msg=text)


def test_collections_equal_loops_over_events():
    compare_with_loops(nanoaod(100))


def test_real_collections_equal_loops_over_events(reference_data):
    with uproot.open(reference_data / "root" / "nanoAOD_2015_CMS_Open_Data_ttbar.root") as file:
        compare_with_loops(file["Events"].arrays(filter_name="Jet_*", how=dict))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("count(a > cut)", [1, NAN, 0]),
        ("count(a[a > cut])", [1, NAN, 0]),
        ("count(tight[a > cut])", [0, NAN, 0]),
        ("at(a[a > cut], 1, -9)", [-9, NAN, -9]),
        ("max(a[a > cut])", [5, NAN, NAN]),
        ("any((a > cut) | tight)", [1, 1, 0]),
        ("all((a > cut) & tight)", [0, 0, 1]),
        ("sum(a[((bits & 2) != 0) & tight])", [1, 0, 0]),
        ("at(bits, 0, 0) & 2", [2, 0, 0]),
        ("at(a, link, -9)", [5, -9, -9]),
        ("sum(at(a, bits - 2, 0))", [5, 3, 0]),
    ],
)
def test_what_is_undecided_stays_so(text, expected):
    events = {"cut": np.array([2, NAN, NAN]), "link": np.array([1, -1, 0])}
    events |= {"a": ak.Array([[1.0, 5], [3, 4], []]), "bits": ak.Array([[3, 4], [1, 2], []])}
    events["tight"] = ak.Array([[True, False], [True, False], []])
    np.testing.assert_array_equal(evaluate(text, events), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Jet_pt", "jagged"),
        ("jets[0]", "four-vector"),
        ("sum(Jet_pt + Tau_pt)", "Jet_pt, Tau_pt: the collections differ in length"),
        ("sum(Jet_pt[Tau_pt > 1])", "differ in length"),
        ("sum(MET_pt)", "needs a collection"),
        ("Jet_pt[0.5]", "whole number"),
        ("mass(MET_pt)", "takes four-vectors"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(DataError, match=message):
        evaluate(text, nanoaod(20))


def jet_analysis(files, name="Jet_pt", weight="genWeight", **sample):
    return {
        "luminosity": 30,
        "processes": {"dy": {"files": files, "weight": weight, "cross_section": 2, **sample}},
        "regions": {"jets": {"kind": "counting", "select": f"count({name} > 40) >= 1"}},
        "parameters": {
            "mu": {"kind": "poi", "processes": "dy"},
            "jes": {
                "kind": "shape",
                "base_points": [-1, 1],
                "shift": {name: f"{name} * (1 + 0.1 * jes)"},
            },
        },
    }


def compare_yields(analysis, pt, weight):
    model, weight = zgollum.train(analysis, progress=False), np.asarray(weight, float)
    for jes in (-1, 0, 1):
        passed = [max(event, default=0) * (1 + 0.1 * jes) > 40 for event in ak.to_list(pt)]
        found = model.expected_yields({"jes": jes})["jets"]["dy"]
        assert found == pytest.approx(60 * weight[passed].sum() / weight.sum(), rel=1e-12)


@pytest.mark.parametrize("rntuple", [False, True])
def test_a_collection_is_shifted_before_the_cut_and_normalised_over_all_files(rntuple, tmp_path):
    events = {name: nanoaod(600)[name] for name in ("Jet_pt", "genWeight")}
    for number, rows in enumerate([slice(250), slice(0), slice(250, None)]):
        part = {name: values[rows] for name, values in events.items()}
        write(tmp_path / f"dy{number}.root", part, rntuple)
    analysis = {**jet_analysis(str(tmp_path / "dy*.root")), "chunk_size": 128}
    compare_yields(analysis, events["Jet_pt"], events["genWeight"])


def test_dotted_names(tmp_path):
    events = nanoaod(300)
    path = write(tmp_path / "a.root", {"Jet.PT": events["Jet_pt"], "w": events["genWeight"]})
    compare_yields(jet_analysis(path, "Jet.PT", "w"), events["Jet_pt"], events["genWeight"])


@pytest.mark.parametrize("name", ["nano_dy.root", "nano_dy_rntuple.root"])
def test_real_nanoaod_with_an_empty_file(name, reference_data):
    folder = reference_data / "root"
    with uproot.open(folder / "nano_dy.root") as file:
        pt, weight = (file["Events"][column].array() for column in ("Jet_pt", "genWeight"))
    assert ak.sum(weight < 0) == 9
    files = [folder / "nano_dy_empty.root", folder / name]
    # The first 40 events of a longer file, which its Runs tree describes.
    total = float(np.sum(np.asarray(weight, float)))
    compare_yields(jet_analysis(files, tree="Events", sum_of_weights=total), pt, weight)


def test_real_delphes(reference_data):
    path = reference_data / "root" / "uproot-issue513.root"
    with uproot.open(path) as file:
        pt, weight = (file["Delphes"][column].array() for column in ("Jet.PT", "Event.Weight"))
    compare_yields(jet_analysis(path, "Jet.PT", "Event.Weight[0]"), pt, weight[:, 0])


def challenge_features(events):
    """Choose the example's objects event by event, and derive the rest independently."""

    def apart(many, one):
        return np.hypot(many[1] - one[1], np.angle(np.exp(1j * (many[2] - one[2])))) > 0.4

    rows = {}
    kinds = (objects(events, n, ("pt", "eta", "phi")) for n in ("Muon", "Electron", "Tau", "Jet"))
    for row, (mu, el, taus, jets) in enumerate(zip(*kinds, strict=True)):
        leptons = [
            *mu.T[(mu[0] > 20) & (abs(mu[1]) < 2.4)],
            *el.T[(el[0] > 20) & (abs(el[1]) < 2.5)],
        ]
        if not leptons or not len(taus := taus.T[(taus[0] >= 26) & apart(taus, leptons[0])]):
            continue
        jets = jets.T[(jets[0] > 26) & apart(jets, leptons[0]) & apart(jets, taus[0])]
        chosen = np.ravel([leptons[0], taus[0], *jets, [-25] * 3, [-25] * 3])[:12]
        met = [float(events[name][row]) for name in ("MET_pt", "MET_phi")]
        rows[row] = [*chosen, len(jets), jets[:, 0].sum(), *met]
    names = [
        f"PRI_{item}_{part}"
        for item in ("lep", "had", "jet_leading", "jet_subleading")
        for part in ("pt", "eta", "phi")
    ]
    names += ["PRI_n_jets", "PRI_jet_all_pt", "PRI_met", "PRI_met_phi"]
    return challenge_formulas.add_derived(pd.DataFrame.from_dict(rows, "index", columns=names))


@pytest.mark.parametrize("source", ["generated", "real"])
def test_the_example_builds_the_challenge_features(source, tmp_path, request):
    if source == "real":
        folder = request.getfixturevalue("reference_data") / "root"
        path = folder / "nanoAOD_2015_CMS_Open_Data_ttbar.root"
    else:
        path = write(tmp_path / "events.root", nanoaod(400))
    with uproot.open(path) as file:
        events = file["Events"].arrays(list(nanoaod(1)), how=dict)
    expected = challenge_features(events)
    analysis = Analysis.read({**read_yaml(EXAMPLE), "regions": {"all": {"kind": "unbinned"}}})
    found = EventStream(analysis).observed(analysis.observed(path, tree="Events"))["all"]
    assert analysis.spec.features == list(expected) and expected.shape[1] == 28
    assert found.index.tolist() == expected.index.tolist()
    assert len(expected) and (source == "real" or {0, 1, 2} <= set(expected["PRI_n_jets"]))
    np.testing.assert_allclose(found.features.T, expected, rtol=1e-6, atol=1e-6)

    (tmp_path / "nanoaod").mkdir()
    for process in ("htautau", "dy", "ttbar"):
        shutil.copyfile(path, tmp_path / "nanoaod" / f"{process}.root")
    result = zgollum.check(shutil.copy(EXAMPLE, tmp_path))
    assert result.errors == ()
    weight = np.asarray(events["genWeight"], float)
    total = sum(region.processes["ttbar"].expected for region in result.regions.values())
    assert total == pytest.approx(16400 * 830 * weight[expected.index].sum() / weight.sum())
