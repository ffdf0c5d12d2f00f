"""A region of ready-made histograms gives the likelihood of the events that filled them."""

import copy

import hist
import numpy as np
import pytest
import uproot

import zgollum
from zgollum.errors import DataError
from zgollum.model import content_of

pytestmark = pytest.mark.filterwarnings("ignore:the finite simulation adds")
RNG = np.random.default_rng(11)
SIGNAL = {"x": RNG.normal(1.4, 0.4, 3000), "w": RNG.uniform(0.02, 0.06, 3000)}
TOP = {"x": RNG.uniform(0, 2, 2000), "w": RNG.uniform(0.2, 0.6, 2000)}
DATA = {"x": RNG.uniform(0, 2, 900)}
TILT = {1: "w * (1.05 + 0.1 * x)", -1: "w * (0.97 - 0.05 * x)"}
EDGES = [0, 0.25, 0.5, 1]


def filled(x, weight=1.0):
    empty = hist.Hist.new.Reg(8, 0, 1).Weight()
    return empty.fill(x[keep := (x >= 0) & (x < 1)], weight=(weight + 0 * x)[keep])


def histograms():
    x, w = TOP.values()
    found = {"cr/data": filled(DATA["x"]), "cr/s": filled(*SIGNAL.values()), "cr/t": filled(x, w)}
    return found | {
        "cr/t_up": filled(x, w * (1.05 + 0.1 * x)),
        "cr/t_down": filled(x, w * (0.97 - 0.05 * x)),
    }


def analyses(file):
    events = {
        "processes": {"s": {"files": SIGNAL, "weight": "w"}, "top": {"files": TOP, "weight": "w"}},
        "regions": {
            "2j": {"kind": "binned", "select": "0 <= x < 1", "observable": "x", "bins": EDGES},
            "sr": {"kind": "counting", "select": "x >= 1"},
        },
        "parameters": {
            "mu": {"kind": "poi", "processes": ["s"]},
            "k": {"kind": "free", "processes": ["top"]},
            "tilt": {"kind": "shape", "processes": ["top"], "weights": TILT},
        },
    }
    ready, names = copy.deepcopy(events), {"s": "cr/s", "top": "cr/t"}
    given = {"file": file, "processes": names, "data": "cr/data"}
    ready["regions"]["2j"] = {"kind": "binned", "bins": EDGES, "histograms": given}
    ready["parameters"]["tilt"]["histograms"] = {1: "{nominal}_up", -1: "{nominal}_down"}
    return events, ready


@pytest.mark.parametrize("in_file", [True, False])
def test_the_same_likelihood(in_file, tmp_path):
    with uproot.recreate(path := tmp_path / "h.root") as file:
        file.update(histograms())
    events, ready = analyses(path if in_file else histograms())
    found = zgollum.check(ready)
    assert (found.errors, found.warnings) == ((), ())
    assert found.regions["2j"].observed == (DATA["x"] < 1).sum()
    zgollum.train(ready, progress=False).save(tmp_path / "m.zg")
    path.unlink()
    models = zgollum.train(events, progress=False), zgollum.load(tmp_path / "m.zg")
    for joint in (False, True):
        fits = [zgollum.fit(content_of(m).observed(DATA, None, None, False, joint)) for m in models]
        for name, own in fits[0].parameters.items():
            other = fits[1].parameters[name]
            assert (other.value, other.error) == pytest.approx((own.value, own.error), abs=1e-5)


def test_a_shift_passes_through_the_histograms():
    _, ready = analyses(histograms())
    ready["parameters"]["tilt"] |= {"shift": {"w": "w * 1.1 ** tilt"}}
    del ready["parameters"]["tilt"]["weights"]
    model = zgollum.train(ready, progress=False)
    for value, name in ((1, "cr/t_up"), (-1, "cr/t_down")):
        expected = histograms()[name].sum().value
        assert model.expected_yields({"tilt": value})["2j"]["top"] == pytest.approx(expected)
    varied = content_of(model).asimov({"tilt": 1.5}, simulation=True)
    assert zgollum.fit(varied).values["tilt"] == pytest.approx(1.5, abs=1e-3)
    with pytest.warns(zgollum.errors.SimulationWarning, match=r"moves mu by about 0\.[23]"):
        toys = zgollum.toys(model, 60, simulation=True, processes=1, progress=False)
    assert toys.failed == 0


def test_nothing_but_histograms():
    _, ready = analyses(histograms())
    ready["processes"] = {"s": {}, "top": {}}
    del ready["regions"]["sr"], ready["parameters"]["tilt"]["weights"], ready["parameters"]["k"]
    assert zgollum.check(ready).warnings == ()
    model = zgollum.train(ready, progress=False)
    counts = content_of(model).observed(None).regions[0].counts
    with pytest.raises(DataError, match="count twice"):
        content_of(zgollum.combine({"a": model, "b": model})).observed(None)
    assert counts.tolist() == np.histogram(DATA["x"], EDGES)[0].tolist()
    expected = histograms()["cr/t_up"].sum().value
    assert model.expected_yields({"tilt": 1})["2j"]["top"] == pytest.approx(expected)


def test_bins_outside_the_region():
    _, ready = analyses(histograms())
    ready["regions"]["2j"]["bins"] = [0.25, 0.5, 0.75]
    assert "outside its bins" in zgollum.check(ready).warnings[0]
    ready["regions"]["2j"]["overflow"] = True
    del ready["regions"]["2j"]["histograms"]["data"]
    model = zgollum.train(ready, progress=False)
    assert model.expected_yields()["2j"]["top"] == pytest.approx(histograms()["cr/t"].sum().value)
    with pytest.raises(DataError, match=r"histograms\.data"):
        content_of(model).observed(DATA)


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        ("2j", {"bins": [0, 0.3, 1]}, "not all among those"),
        ("2j", {"select": "x > 0"}, "no select"),
        ("tilt", {"histograms": {1: "{nominal}_upp"}}, "Did you mean 'cr/t_up'"),
        ("tilt", {"weights": {1: "2 * w"}}, "give histograms only there"),
        ("tilt", {"histograms": {}}, "name the varied ones"),
        ("tilt", {"histograms": {1: "cr/t_up"}, "processes": ["s", "top"]}, "would both take"),
    ],
)
def test_refusals(section, keys, message):
    _, ready = analyses(histograms())
    ready["regions" if section == "2j" else "parameters"][section] |= keys
    assert message in zgollum.check(ready).errors[0]
