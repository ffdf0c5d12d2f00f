"""A variation may not move a spike of equal values."""

import bins
import numpy as np
import pytest

import zgollum
from zgollum.errors import AnalysisError


def analysis(values, **variation):
    signal = np.random.default_rng(1).uniform(30, 90, 500)
    return {
        "features": ["pt"],
        "processes": {"s": {"files": {"pt": signal}}, "b": {"files": {"pt": values}}},
        "regions": {"all": {"kind": "unbinned"}},
        "parameters": bins.MU | bins.shape(**variation),
    }


def momenta(spike, share):
    rng = np.random.default_rng(0)
    return np.where(rng.random(20_000) < share, spike, rng.lognormal(4, 0.3, 20_000))


@pytest.mark.parametrize(("spike", "share"), [(-999, 0.5), (-1, 0.002), (50, 0.05), (0, 0.3)])
def test_a_moved_spike_is_refused_with_the_remedy(spike, share):
    values = momenta(spike, share)
    for variation in (
        {"shift": {"pt": "pt + 0.5 * v"}},
        {"shift": {"pt": "pt + v * normal(0)"}, "even": True},
        {"files": {1: {"b": {"files": {"pt": values + 0.5}}}}},
    ):
        with pytest.raises(AnalysisError, match=f"pt is exactly {spike} in .* events of b in all"):
            zgollum.train(analysis(values, **variation), progress=False)
        assert (
            "moves them all"
            in zgollum.check(analysis(values, **variation), progress=False).errors[0]
        )
    guarded = {"pt": f"where(pt == {spike}, pt, pt + 0.5 * v)"}
    assert zgollum.check(analysis(values, shift=guarded), progress=False).passed


@pytest.mark.parametrize("digits", [0, 1, 2])
def test_rounded_values_and_a_spike_that_stays_are_no_fault(digits):
    values = momenta(0, 0.2).round(digits)
    assert zgollum.check(
        analysis(values, shift={"pt": "pt * (1 + 0.013 * v)"}), progress=False
    ).passed


def test_rounding_errors_are_no_spikes_that_move():
    values = momenta(0, 0.3)
    values[:500], values[500:900] = 2e-6, -4e-6
    values[900:925] = 55
    assert zgollum.check(analysis(values, shift={"pt": "pt * (1 + 0.01 * v)"})).errors == ()
