import inside
import numpy as np
import pytest

import zgollum
from zgollum.events.stream import EventStream
from zgollum.training.calibration import moments, thinning
from zgollum.training.calibration.basis import choose_basis


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
@pytest.mark.parametrize("step", [0.004, 0.03, 0.5])
def test_thinned_sums_are_those_of_all_events_within_the_stated_noise(step, monkeypatch):
    rng, size = np.random.default_rng(0), 20_000
    quick = {"layers": [8], "steps": 100}
    content = {
        "features": ["x", "y"],
        "processes": {
            name: {"files": dict(zip("xy", rng.normal(mean, 1, (2, size)), strict=True))}
            for name, mean in (("signal", 1), ("rest", 0))
        },
        "regions": {"cut": {"kind": "unbinned", "select": "x > -0.5"}},
        "parameters": {
            "mu": {"kind": "poi", "processes": ["signal"]},
            "nu": {"kind": "shape", "shift": {"x": f"x + {step} * nu"}, "base_points": [-1, 1]},
        },
        "training": {"classifier": quick, "shapes": quick},
    }
    model = zgollum.train(content, progress=False)
    analysis = inside.component(model).source
    region = inside.surrogate(model).unbinned["cut"]
    ratio, events = region.ratio.uncalibrated, region.reference
    outputs = ratio.outputs(events.features, 0)
    basis = choose_basis(analysis, ratio, outputs, events.weight, np.array([0.5, 0.5]))
    request = moments.Request(ratio, [basis] * 2, None, False, {"rest": size})
    followed, follow = [], moments._Totals._follow
    monkeypatch.setattr(
        moments._Totals, "_follow", lambda *own: followed.append(len(own[2])) or follow(*own)
    )

    def sums(least):
        followed.clear()
        monkeypatch.setattr(thinning, "_LEAST_EVENTS", least)
        found = moments.sum_moments(EventStream(analysis), "rest", {"cut": request}, (0, 1))
        return found.simulated["cut"].sum(axis=0), sum(followed)

    (every, all_events), (thinned, some) = sums(size), sums(1)
    functions = basis(outputs[:2], outputs[2:], ratio.owner)[:, events.process == 1]
    noise = np.linalg.norm(functions, axis=1)
    assert thinned[0] == pytest.approx(every[0]) and thinned[:, 0] == pytest.approx(every[:, 0])
    assert np.all(np.abs(thinned - every) < 3 * thinning._VARIANCE**0.5 * noise)
    assert some > 0.95 * all_events if step == 0.5 else some < 0.5 * all_events
