import numpy as np
import pytest

import zgollum
from zgollum import fair_huc
from zgollum.errors import DataError, InputError
from zgollum.fair_huc import submission


def test_predict_gives_the_profile_interval_of_fit(study, model, data, zfit):
    weights = np.random.default_rng(0).integers(0, 3, len(data))
    entry = fair_huc.Model(None, None, model=study / "model.zg")
    entry.fit()
    # The challenge's rows are shuffled, and pair with their weights by position.
    found = entry.predict({"data": data.set_axis(data.index[::-1]), "weights": weights})
    mu = zgollum.fit(model.loss(data.assign(n=weights), "n")).parameters["mu"]
    low, high = mu.interval
    expected = {"mu_hat": mu.value, "delta_mu_hat": (high - low) / 2, "p16": low, "p84": high}
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("as_dict", [False, True])
def test_fit_trains_the_ready_analysis(monkeypatch, as_dict):
    def counting_only(files):
        content = fair_huc.analysis(files) | {"classifiers": {}, "groups": {}}
        content["regions"] = {"all": {"kind": "counting"}}
        content["parameters"] = {"mu": content["parameters"]["mu"]}
        return content

    monkeypatch.setattr(submission, "analysis", counting_only)
    events = fair_huc.simulate(2000)
    extra = {name: events[name].to_numpy() for name in ("weights", "detailed_labels", "labels")}
    given = {"data": events.drop(columns=list(extra)), **extra} if as_dict else events
    entry = fair_huc.Model(get_train_set=lambda: given, systematics=None)
    entry.fit()
    passed = events[events["PRI_had_pt"] >= 26]
    weights = passed["weights"].to_numpy(float) * (1 + passed["labels"].to_numpy())
    found = entry.predict({"data": passed.filter(like="PRI_"), "weights": weights})
    signal = weights[passed["labels"] == 1].sum() / 2
    assert found["mu_hat"] == pytest.approx(2, abs=1e-3)
    assert found["delta_mu_hat"] == pytest.approx(weights.sum() ** 0.5 / signal, rel=1e-3)


def test_misuse_is_explained(model, data):
    with pytest.raises(InputError, match="nothing to train on"):
        fair_huc.Model().fit()
    with pytest.raises(InputError, match="call fit first"):
        fair_huc.Model().predict({})
    with pytest.raises(DataError, match="one for each row"):
        fair_huc.Model(model=model).predict({"data": data, "weights": [1.0]})
    with pytest.raises(DataError, match="a dict of data, weights"):
        fair_huc.Model(model=model).predict({"data": data})
