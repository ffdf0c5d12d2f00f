import importlib.util
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import uproot

from zgollum.errors import InputError
from zgollum.interop import to_hists, write_root

EDGES = [-3, 0, 1, 3]
READ = """
import json, sys, ROOT
file = ROOT.TFile.Open(sys.argv[1])
found = {}
for key in sys.argv[2:]:
    h = file.Get(key)
    bins = range(1, h.GetNbinsX() + 1)
    found[key] = [[h.GetBinContent(i), h.GetBinError(i) ** 2, h.GetBinLowEdge(i)] for i in bins]
print(json.dumps(found))
"""


def sideband(events, weights=None):
    inside = (events.z >= 0.7) & (events.z < 0.9)
    weights = None if weights is None else weights[inside]
    return np.histogram(events.y[inside].clip(-3, 3), EDGES, weights=weights)[0]


def test_histograms_are_the_sums_of_the_events(study, model, data):
    found = to_hists(model.loss(data, binned=True))
    bkg = pd.read_parquet(study / "bkg.parquet")
    expected = found["sideband/expected/bkg"]
    assert expected.axes[0].edges.tolist() == EDGES and expected.axes[0].label == "y"
    np.testing.assert_allclose(expected.values(), sideband(bkg, bkg.w))
    np.testing.assert_allclose(expected.variances(), sideband(bkg, bkg.w**2))
    np.testing.assert_allclose(found["sideband/up/lumi/bkg"].values(), 1.025 * expected.values())
    tilted = sideband(bkg, bkg.w * np.exp(-0.04 * bkg.y))
    np.testing.assert_allclose(found["sideband/down/tilt/bkg"].values(), tilted, rtol=1e-3)
    assert "sideband/down/tilt/sig" not in found
    np.testing.assert_array_equal(found["sideband/data"].values(), sideband(data))
    assert found["signal/data"].sum().value == pytest.approx((data.z < 0.7).sum())
    assert found["signal/data"].axes[0].label == "signal fraction"
    assert found["control/data"].values().tolist() == [(data.z >= 0.9).sum()]


def test_values_move_the_prediction_and_its_variance(model):
    values = {"mu": 2.0, "tilt": 0.7}
    loss = model.asimov(values, binned=True)
    nominal, moved = to_hists(loss), to_hists(loss, values)
    for region in ("signal", "sideband", "control"):
        total = sum(moved[f"{region}/expected/{p}"] for p in ("sig", "bkg", "top"))
        np.testing.assert_allclose(total.values(), moved[f"{region}/data"].values())
        key = f"{region}/expected/sig"
        np.testing.assert_allclose(moved[key].variances(), 4 * nominal[key].variances())
    with pytest.raises(InputError, match="Did you mean 'tilt'"):
        to_hists(loss, {"tilts": 1})
    with pytest.raises(InputError, match="binned=True"):
        to_hists(model.asimov())


def test_uproot_reads_the_file_back(model, tmp_path):
    loss, path = model.asimov(binned=True), tmp_path / "a: b.root"
    write_root(loss, path)
    with path.open("rb") as raw, uproot.open(raw) as file:
        assert set(file.keys(filter_classname="TH1D", cycle=False)) == set(to_hists(loss))
        for key, histogram in to_hists(loss).items():
            np.testing.assert_array_equal(file[key].values(), histogram.values())
            np.testing.assert_array_equal(file[key].variances(), histogram.variances())
            np.testing.assert_array_equal(file[key].axis().edges(), histogram.axes[0].edges)


@pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="ROOT is not installed")
def test_root_reads_the_file_back(model, tmp_path):
    loss, path = model.asimov(binned=True), tmp_path / "h.root"
    write_root(loss, path)
    histograms = to_hists(loss)
    command = [sys.executable, "-c", READ, path, *histograms]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    for key, h in histograms.items():
        wanted = h.values(), h.variances(), h.axes[0].edges[:-1]
        np.testing.assert_allclose(np.transpose(found[key]), wanted, atol=1e-12)


def test_a_failed_write_keeps_the_old_file(model, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "h.root"
    path.write_text("old")
    monkeypatch.setattr(uproot.WritableDirectory, "update", fail)
    with pytest.raises(OSError, match=r"h\.root"):
        write_root(model.asimov(binned=True), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
