"""A scan's curves, against a count whose profile is known."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import zgollum
from zgollum.model import content_of


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
@pytest.mark.parametrize("joint", [False, True])
def test_the_statistical_curve_holds_the_nuisances_at_their_best(joint):
    model = zgollum.train(
        {
            "processes": {"s": {"files": {"x": [0] * 400}, "weight": 0.25}},
            "regions": {"all": {"kind": "counting"}},
            "parameters": {
                "mu": {"kind": "poi", "processes": ["s"]},
                "n": {"kind": "lognormal", "size": 0.2},
            },
        },
        progress=False,
    )
    loss = content_of(model).observed({"x": [0] * 120}, None, None, False, joint)
    result = zgollum.scan(loss, "mu", [1, 1.5], statistical=True, simulation_uncertainty=not joint)

    def q(mu, n=0):
        mean = 100 * mu * 1.2**n
        return 2 * (mean - 120 + 120 * np.log(120 / mean)) + n**2

    def profile(mu):
        return minimize_scalar(lambda n: q(mu, n), bounds=(-5, 5)).fun

    for name, curve in (("statistical_q", q), ("q", profile)):
        assert getattr(result, name) == pytest.approx([curve(1), curve(1.5)], abs=1e-3)
        ends = [brentq(lambda mu, f=curve: f(mu) - 1, 1.2, far) for far in (0.5, 3)]
        assert result.intervals[name] == pytest.approx(ends, abs=1e-3)
    quoted = zgollum.fit(loss.with_simulation(False)).parameters["mu"].total_interval
    assert result.intervals["total_q"] == pytest.approx(quoted, abs=1e-3)
    assert result.total.intervals == {"q": result.intervals["total_q"]}
