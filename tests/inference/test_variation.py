"""A learned effect beside its simulation, against the exact Gaussians."""

import exact
import numpy as np
import pytest
from scipy.special import ndtr

import zgollum
from zgollum.errors import InputError, SimulationWarning


def test_both_effects_are_the_exact_one(model):
    result = zgollum.variation(
        model, "shift", "signal", "x", processes="bkg", values=[-2, 2], bins=[-9, -1, 0, 1, 9]
    )
    edges, nominal = np.array(result.edges), np.array(result.nominal)
    shares = np.diff(ndtr(edges))
    np.testing.assert_allclose(
        nominal, exact.YIELDS["bkg"] * exact.SIGNAL_SHARE * shares, rtol=0.03
    )
    for own in result.varied:
        moved = ndtr(edges - exact.SHIFT * own.value)
        ratio, error = np.diff(moved) / shares, own.error / nominal
        assert np.all(np.abs(own.simulated / nominal - ratio) < 4 * error)
        np.testing.assert_allclose(own.learned / nominal, ratio, atol=0.025)
        # In an outer bin, only the share that crosses its edge fluctuates.
        crossing, events = abs(ratio[0] - 1), 160_000 * exact.SIGNAL_SHARE * shares[0]
        assert error[0] == pytest.approx(np.sqrt(crossing * ratio[0] / events), rel=0.1)


def test_a_binned_region_of_a_combination_with_other_names(model, tmp_path):
    both = zgollum.combine({"a": model}, rename={"a": {"tilt": "slope"}})
    zgollum.variation(both, "slope", "a.sideband").save(tmp_path / "slope.json")
    result, edges = zgollum.load_result(tmp_path / "slope.json"), np.array([-9, 0, 1, 9])
    assert [own.value for own in result.varied] == [-1, 1] and "slope = -1" in str(result)
    for own in result.varied:
        ratio = np.diff(ndtr(edges - exact.TILT * own.value)) / np.diff(ndtr(edges))
        for found in (own.learned, own.simulated):
            np.testing.assert_allclose(np.divide(found, result.nominal), ratio, atol=0.003)
    for arguments, options, message in (
        (("lumi", "control"), {}, "changes no events"),
        (("tilt", "signal"), {}, "name a feature"),
        (("tilt", "control"), {"values": [2]}, "simulated at -3, -1, 0, 1, 3 only"),
        (("tilt", "control"), {"processes": "top"}, "that tilt varies"),
    ):
        with pytest.raises(InputError, match=message):
            zgollum.variation(model, *arguments, **options)


def test_an_envelope_is_its_extreme_members_times_the_rate():
    x = {"observable": "x", "bins": [0, 1, 2]}
    analysis = {
        "processes": {"s": {"files": {"x": [0.5, 1.5] * 2000}, "weight": 0.01}},
        "regions": {"all": {"kind": "binned", **x}},
        "parameters": {
            "mu": {"kind": "poi", "processes": ["s"], "nominal": 2},
            "scale": {
                "kind": "shape",
                "envelope": ["0.01 * (0.9 + x / 10)", "0.01 * (1.2 - x / 5)"],
            },
        },
    }
    with pytest.warns(SimulationWarning, match="differ on purpose"):
        result = zgollum.variation(zgollum.train(analysis, progress=False), "scale")
    for own, expected in zip(result.varied, ([38, 36], [44, 42]), strict=True):
        np.testing.assert_allclose([own.learned, own.simulated], [expected] * 2, rtol=1e-3)
