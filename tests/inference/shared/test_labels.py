"""Labels, units and colours, from the analysis to a stored result."""

import pytest

import zgollum
from zgollum.analysis.resolved import Analysis
from zgollum.errors import AnalysisError
from zgollum.events.stream import EventStream
from zgollum.results.base import Label
from zgollum.training.tasks.signatures import Signatures

pytestmark = pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")


def counting(*, shown=True, luminosity=36.0, **signal):
    def keys(**given):
        return given if shown else {}

    events = {"x": [0.5, 1.5] * 500}
    return {
        "processes": {
            "s": {"files": events, "weight": 0.05, **keys(label=r"$t\bar{t}$", colour="teal")}
            | signal,
            "b": {"files": events, "weight": 0.2},
        },
        "regions": {
            "sr": {"kind": "binned", "observable": "x", "bins": [0, 1, 2], **keys(label="Signal")}
        },
        "parameters": {
            "mu": {"kind": "poi", "processes": ["s"], **keys(label=r"$\sigma$", unit="pb")},
            "n": {"kind": "lognormal", "size": 0.1, "decorrelate": "process", **keys(label="Rate")},
        },
        **keys(
            labels={"x": {"label": "$m$", "unit": "GeV"}},
            experiment={"style": "CMS", "label": "CMS Work", "luminosity": luminosity},
        ),
    }


def test_labels_reach_a_stored_result_of_a_stored_combination(tmp_path):
    models = {
        n: zgollum.train(counting(luminosity=k), progress=False)
        for n, k in {"a": 3, "b": 4}.items()
    }
    zgollum.combine(models, rename={"b": {"mu": "nu"}}).save(tmp_path / "both.zg")
    loss = zgollum.load(tmp_path / "both.zg").asimov()
    zgollum.scan(loss, "mu", [0.9, 1.1], progress=False).save(tmp_path / "scan.json")
    result = zgollum.load_result(tmp_path / "scan.json")
    labels = result.labels
    assert result.origin == "asimov" and labels.runs == ((None, 3), (None, 4))
    assert (labels.style, labels.experiment) == ("CMS", "CMS Work")
    assert labels.processes == {"s": Label(label=r"$t\bar{t}$", colour="teal")}
    assert labels.of("processes", "b$").label == r"b\$"
    assert labels.features["x"] == Label(label="$m$", unit="GeV")
    assert [own.label for own in labels.regions.values()] == ["Signal (a)", "Signal (b)"]
    assert labels.parameters["nu"] == Label(label=r"$\sigma$ (nu)", unit="pb")
    assert labels.parameters["n_b"].label == "Rate (b)"
    alone = zgollum.distribution(loss, "b.sr").labels
    assert alone.runs == ((None, 4),) and alone.regions["b.sr"].label == "Signal (b)"


def test_labels_change_no_signature():
    found = []
    for shown in (True, False):
        analysis = Analysis.read(counting(shown=shown))
        own = Signatures(EventStream(analysis)).everything(analysis.regions["sr"])
        model = zgollum.train(counting(shown=shown), progress=False)
        found.append((own, zgollum.model.content_of(model).predictions[0].surrogate.signatures))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"label": "costs 5$"}, "none closes"),
        ({"label": r"$\ttbar$"}, r"cannot draw .*Unknown symbol"),
        ({"label": r"$\frac{a$"}, "cannot draw"),
        ({"label": "$$x$$"}, "formula is empty"),
        ({"label": "$\tau$"}, "single quotes"),
        ({"label": r"t\bar{t}"}, "between dollar signs"),
        ({"unit": " "}, "between 1 and"),
        ({"colour": "tael"}, "no colour"),
    ],
)
def test_what_cannot_be_drawn_is_refused(keys, message):
    with pytest.raises(AnalysisError, match=rf"processes\.s\.{next(iter(keys))}: .*{message}"):
        Analysis.read(counting(**keys))


def test_a_label_of_nothing_is_refused():
    with pytest.raises(AnalysisError, match="'y' is no feature or observable"):
        Analysis.read(counting() | {"labels": {"y": "why"}})
