"""The paper's published model, against the values that GOLLUM computes with it."""

import json

import inside
import numpy as np
import pandas as pd
import pytest

import zgollum
from zgollum import fair_huc
from zgollum.errors import ExtrapolationWarning
from zgollum.interop.gollum import import_gollum

CHALLENGE = "challenge/FAIR_Universe_HiggsML_data.parquet"
PSEUDO_DATA = "gollum/weighted_pseudo_data.parquet"


@pytest.fixture(scope="module")
def stored(reference_data, tmp_path_factory):
    path = tmp_path_factory.mktemp("published") / "model.zg"
    import_gollum(reference_data / "gollum/published").save(path)
    return path


@pytest.fixture
def published(stored):
    return zgollum.load(stored)


@pytest.fixture(scope="module")
def expected(reference_data):
    return json.loads((reference_data / "gollum/expected.json").read_text())


@pytest.mark.parametrize("file", [CHALLENGE, PSEUDO_DATA])
def test_u_and_the_control_counts(published, reference_data, expected, file):
    loss, points = published.loss(reference_data / file, "weights"), expected[file]["u"]
    found = [2 * float(loss.value(params={n: p[n] for n in published.parameters})) for p in points]
    assert found == pytest.approx([point["u"] for point in points], abs=0.02)
    counts = {n: t.count.item() for n, t in inside.regions(loss).items() if hasattr(t, "count")}
    assert counts == pytest.approx(expected[file]["control_counts"], rel=1e-9)


def test_fractions_and_ratio_of_each_event(published, reference_data):
    wanted = pd.read_csv(reference_data / "gollum/expected_per_event.csv", index_col="row")
    nuisances = {"bkg": 1, "tt": -1, "diboson": 0.5, "tes": 1.5, "jes": -2, "met": 2.5}
    values = {"mu": 2} | {f"nu_{name}": value for name, value in nuisances.items()}
    found = published.evaluate(reference_data / CHALLENGE, values)
    found = found[found.region.isin(wanted.region)]
    assert found.region.to_dict() == wanted.region.to_dict()
    for column in wanted.columns.drop("region"):
        own = "ratio" if column == "R" else column.replace("g_", "fraction_")
        np.testing.assert_allclose(found.loc[wanted.index, own], wanted[column], rtol=1e-4)


def test_the_minimum_and_the_interval(published, reference_data, expected):
    wanted = expected[PSEUDO_DATA]["fit"]
    with pytest.warns(ExtrapolationWarning, match="nu_met = 5"):
        result = zgollum.fit(published.loss(reference_data / PSEUDO_DATA, "weights"))
    assert result.converged and result.parameters["nu_met"].at_bound
    assert result.u_min == pytest.approx(wanted["u_min"], abs=0.02)
    assert result.values == pytest.approx(wanted["values"], abs=0.003)
    interval = result.parameters["mu"].interval
    assert list(interval) == pytest.approx(wanted["mu_profile_interval_68"], abs=0.003)


@pytest.mark.filterwarnings("ignore:the attached simulation is unlike")
def test_asimov_data_close_with_another_simulation_attached(published):
    analysis = fair_huc.analysis(fair_huc.simulate(60_000))
    attached = zgollum.attach(published, analysis, progress=False)
    truth = {"mu": 2, "nu_tt": 0.5, "nu_tes": 1, "nu_jes": -1, "nu_met": 1}
    found = zgollum.fit(attached.asimov(truth)).parameters
    for name, value in truth.items():
        assert found[name].value == pytest.approx(value, abs=0.05 * found[name].error)
