"""Envelopes and PDF sets from vectors of weights."""

import re

import awkward as ak
import bins
import numpy as np
import pytest
import uproot

import zgollum
from zgollum.errors import AnalysisError, DataError, SimulationWarning

NOMINAL = np.linspace(200, 40, 16)


def table(factors):
    """Return events whose vector of ratios is their bin's row of `factors`."""
    events = bins.table(NOMINAL, 100)
    return ak.Array(events | {"ratios": ak.from_regular(np.repeat(factors, 100, axis=0))})


def train(factors, **keys):
    return bins.train(table(factors), bins.shape(**keys), np.linspace(0, 30, 16))


def changes(model, nominal=NOMINAL):
    names = [name for name in model.analysis["parameters"] if name != "mu"]
    return np.array([bins.yields(model, **{name: 1}) / nominal - 1 for name in names])


@pytest.mark.parametrize(
    ("key", "rank"), [("eigenvectors", 1), ("eigenvectors", 4), ("replicas", 3)]
)
def test_a_set_keeps_its_covariance_in_few_directions(key, rank, tmp_path):
    rng = np.random.default_rng(rank)
    members = rng.normal(size=(16, rank)) @ rng.normal(size=(rank, 100)) * 0.003 + 0.01 * (
        key == "replicas"
    )
    model = train(np.c_[np.ones(16), 1 + members], **{key: "nominal_weight * ratios[1:101]"})
    wanted = np.cov(members) if key == "replicas" else members @ members.T
    model.save(tmp_path / "model.zg")
    found = changes(zgollum.load(tmp_path / "model.zg"))
    assert len(found) == rank and "is 0.0% for the yield of b" in model.provenance["notes"][0]
    np.testing.assert_allclose(found.T @ found, wanted, atol=1e-4 * wanted.max())
    assert zgollum.validate(model, progress=False).passed
    assert {p.get("category") for p in model.analysis["parameters"].values()} == {None, "v"}


def test_a_set_with_many_directions_says_what_is_lost():
    members = np.random.default_rng(0).normal(size=(16, 100)) * 0.003
    with pytest.warns(SimulationWarning, match="100 members of v are reduced to 10") as caught:
        found = changes(train(1 + members, eigenvectors="w * ratios"))
    stated = float(re.search(r"([\d.]+)% for the shapes of b", str(caught[0].message))[1])
    kept, whole = (
        np.sum((a - a @ NOMINAL[:, None] / NOMINAL.sum()) ** 2) for a in (found, members.T)
    )
    assert stated == pytest.approx(100 * (1 - kept / whole), abs=3)


@pytest.mark.parametrize("effect", ["both", "shape"])
def test_a_small_change_of_shape_is_not_lost_beside_a_large_one_of_rate(effect):
    rng, slope = np.random.default_rng(3), np.arange(16) - np.average(range(16), weights=NOMINAL)
    tilts = np.outer(slope, rng.normal(0, 2e-4, 20))
    found = changes(
        train(1 + rng.normal(0, 0.02, 20) + tilts, eigenvectors="w * ratios", effect=effect)
    )
    shapes = found - found @ NOMINAL[:, None] / NOMINAL.sum()
    assert np.linalg.norm(shapes, axis=0) == pytest.approx(np.linalg.norm(tilts, axis=1), rel=0.05)


def test_the_last_slice_of_a_sample_counts():
    members = np.random.default_rng(4).normal(0, 0.02, (2, 12))
    events = table(1 + members[(np.arange(16) == 15) * 1])
    content = bins.analysis(
        [events[:1500], events[1500:]],
        bins.shape(eigenvectors="w * ratios"),
        np.ones(16),
        chunk_size=100,
    )
    found = np.linalg.norm(changes(zgollum.train(content, progress=False)), axis=0)
    assert found[[0, 15]] == pytest.approx(np.linalg.norm(members, axis=1), rel=0.01)


def test_directions_of_different_models_are_not_taken_for_one():
    rng = np.random.default_rng(2)
    a, b = (
        train(1 + 0.01 * np.outer(np.ones(16), rng.normal(size=8)), replicas="w * ratios")
        for _ in "ab"
    )
    with pytest.raises(AnalysisError, match="v_0 is a direction of a set"):
        zgollum.combine({"a": a, "b": b})
    assert "v_0" in repr(zgollum.combine({"a": a, "b": a}))


def test_an_envelope_is_that_of_the_bins():
    factors = np.random.default_rng(1).uniform(0.8, 1.3, (16, 9))
    model, chosen = (
        train(factors, envelope="w * ratios[[0, 1, 3, 5, 7, -1]]"),
        factors[:, [0, 1, 3, 5, 7, 8]],
    )
    assert bins.yields(model, v=1) == pytest.approx(NOMINAL * chosen.max(axis=1, initial=1))
    assert bins.yields(model, v=-1) == pytest.approx(NOMINAL * chosen.min(axis=1, initial=1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 * ratios", "write ratios as nominal_weight"),
        ("w", "a vector of weights is needed"),
        ("w * ratios[[0, 50]]", "a weight is missing"),
        ("w * ratios[7:]", "at least two"),
    ],
)
def test_bad_sets_are_refused(text, message):
    with pytest.raises(DataError, match=message):
        train(np.ones((16, 5)), replicas=text)


@pytest.mark.usefixtures("unshrunk")
def test_the_weights_of_nanoaod(reference_data):
    path = reference_data / "root" / "nano_tt_v12.root"
    sample = {"files": str(path), "tree": "Events", "weight": "genWeight"}
    parameters = {
        "scale": {
            "kind": "shape",
            "envelope": "nominal_weight * LHEScaleWeight[[0, 1, 3, 5, 7, 8]]",
        },
        "pdf": {"kind": "shape", "eigenvectors": "nominal_weight * LHEPdfWeight[1:101]"},
    }
    region = {"kind": "binned", "observable": "MET_pt", "bins": [0, 40, 80, 500], "overflow": True}
    content = {
        "processes": {"s": sample},
        "regions": {"r": region},
        "parameters": bins.MU | parameters,
    }
    assert zgollum.check(content, progress=False).passed
    model = zgollum.train(content, progress=False)
    events = uproot.open(path)["Events"].arrays(
        ["genWeight", "MET_pt", "LHEScaleWeight", "LHEPdfWeight"]
    )
    weight = (np.digitize(events["MET_pt"].to_numpy(), [40, 80]) == np.arange(3)[:, None]) * events[
        "genWeight"
    ].to_numpy().astype(float)
    scales, members = (
        weight @ events[name].to_numpy() for name in ("LHEScaleWeight", "LHEPdfWeight")
    )
    nominal = weight.sum(axis=1)
    assert bins.yields(model, "s", scale=1) == pytest.approx(
        scales[:, [0, 1, 3, 5, 7, 8]].max(axis=1)
    )
    names = [name for name in model.analysis["parameters"] if name.startswith("pdf_")]
    found = np.linalg.norm(
        [bins.yields(model, "s", **{name: 1}) - nominal for name in names], axis=0
    )
    assert found == pytest.approx(
        np.linalg.norm(members[:, 1:101] - nominal[:, None], axis=1), rel=0.02
    )
