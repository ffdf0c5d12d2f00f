import pytest
import yaml

import zgollum
from zgollum.errors import DataWarning


def test_a_blind_unbinned_region_has_no_features_to_compare(study, data, monkeypatch):
    monkeypatch.chdir(study)
    content = yaml.safe_load((study / "analysis.yaml").read_text())
    content["regions"]["signal"]["blind"] = True
    model = zgollum.train(content, reuse="model.zg", progress=False)
    with pytest.warns(DataWarning, match="signal is blind"):
        whole, outside = (model.loss(own) for own in (data, data.query("z >= 0.7")))
    assert float(whole.value(params={"mu": 2})) == float(outside.value(params={"mu": 2}))
