"""Templates that fill a bin in which their process has nothing."""

import bins
import numpy as np
import pytest

import zgollum

pytestmark = pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
TEMPLATE = {"interpolation": "histfactory", "weights": {1: "up", -1: "down"}}


def trained(first_bin):
    """The background has two events of these weights in the first of three bins."""
    table = bins.table([0, 300, 80], up=[6, 290, 90], down=[0, 310, 75])
    table["w"][:2] = table["down"][:2] = first_bin
    content = bins.analysis(table, bins.shape(**TEMPLATE), signal=(0.5, 4, 30))
    content["processes"]["c"] = {"files": bins.table([400, 100, 10]), "weight": "w"}
    content["parameters"]["k"] = {"kind": "lognormal", "size": 0.2, "processes": ["c"]}
    return zgollum.train(content, progress=False)


@pytest.mark.parametrize("weights", [(0, 0), (0.3, -0.3), (0.3, 1e-8 - 0.3), (1e-5, 0)])
def test_the_change_counts_whole_and_magnifies_no_error(weights):
    model = trained(weights)
    assert bins.yields(model, v=1) == pytest.approx([6, 290, 90], rel=1e-6)
    assert bins.yields(model) == pytest.approx([0, 300, 80], abs=2e-5)
    found, wanted = (
        zgollum.fit(bins.observed(own, [470, 415, 130])).parameters["mu"]
        for own in (model, trained((1e-3, 0)))
    )
    assert found.total_interval == pytest.approx(wanted.total_interval, abs=1e-3)
    assert found.total_interval == pytest.approx(found.interval, abs=0.02)
    assert found.simulation_error == pytest.approx(wanted.simulation_error, rel=0.02)


def test_a_large_error_of_an_empty_bin_still_counts():
    plain, noisy = (
        np.ptp(zgollum.fit(trained(own).asimov(), intervals=["k"]).parameters["k"].total_interval)
        for own in ((0, 0), (30, -30))
    )
    assert noisy > 1.3 * plain
