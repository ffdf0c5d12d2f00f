import exact
import numpy as np
from scipy.stats import kstest

import zgollum


def test_p_values_are_uniform_for_data_from_the_true_model(model):
    rng, truth = np.random.default_rng(0), {"mu": 1.5, "shift": 0.3}
    values = [
        zgollum.goodness(model.loss(exact.observe(truth, rng)), toys=19, seed=seed).p_value
        for seed in range(30)
    ]
    # With 19 toys the p-value takes 20 values; spreading each over its step makes it continuous.
    assert kstest(np.array(values) - rng.random(30) / 20, "uniform").pvalue > 0.01


def test_an_unmodelled_background_gives_a_small_p_value(model, data):
    rng = np.random.default_rng(0)
    extra = {"x": rng.normal(-1, 0.3, 150), "y": rng.normal(-1.5, 0.3, 150), "z": np.zeros(150)}
    events = {name: np.concatenate([data[name], extra[name]]) for name in extra}
    result = zgollum.goodness(model.loss(events), toys=399)
    assert result.p_value <= 0.01
    unreached = result.model_copy(update={"statistic": 1e3, "p_value": 0.0025})
    assert "p <= 0.0025" in str(unreached)
    local = {part.name: part.p_value for part in result.parts}
    assert local["x and y in signal"] <= 0.01 < local["control"]


def test_the_binned_reference_and_toys_have_a_goodness(model, data):
    assert zgollum.goodness(model.loss(data, binned=True), toys=50).p_value > 0.02
    assert zgollum.goodness(model.toy(seed=1), toys=50).p_value > 0.02
    assert zgollum.goodness(model.asimov(), toys=19).p_value > 0.5


def test_regions_that_the_fit_saturates_fit_perfectly(model, data):
    content = model.analysis
    content["regions"] = {
        "right": {"kind": "counting", "select": "x > 1"},
        "left": {"kind": "counting", "select": "x <= 1"},
    }
    content["parameters"] = {name: content["parameters"][name] for name in ("mu", "top_rate")}
    result = zgollum.goodness(zgollum.train(content, progress=False).loss(data), toys=100)
    assert result.p_value > 0.01 and abs(result.statistic) < 0.1


def test_the_toys_are_the_same_on_other_processes(model, data):
    here, shared = (zgollum.goodness(model.loss(data), toys=60, processes=n) for n in (1, 2))
    assert here == shared and len(set(here.toy_statistics)) == 60
