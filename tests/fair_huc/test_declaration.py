import challenge_formulas
import numpy as np
import pandas as pd
import pytest

import zgollum
import zgollum.fair_huc
from zgollum import fair_huc
from zgollum.analysis.resolved import Analysis
from zgollum.errors import InputError
from zgollum.events.stream import EventStream
from zgollum.training.yields.spikes import moved_spikes

PYTHIA = {
    "lowMT_VBFJet": [216.7, 34_255.1, 13_735.8, 125.4],
    "highMT_VBFJet": [3.8, 162.4, 18_856.6, 147.9],
    "lowMT_noVBFJet_ptH100": [70.5, 20_703.9, 881.5, 78.3],
    "lowMT_noVBFJet_ptH0to100": [667.4, 845_180.3, 2_611.2, 1_516.8],
    "highMT_noVBFJet": [7.6, 835.9, 5_198.2, 1_565.2],
}


def test_features_and_shifts_are_the_challenges(reference_data):
    events = reference_data / "challenge" / "FAIR_Universe_HiggsML_data.parquet"
    expected = pd.read_parquet(reference_data / "challenge" / "expected_shifted.parquet")
    assert tuple(expected.columns[1:29]) == fair_huc.FEATURES
    for (tes, jes), table in expected.groupby(["nu_tes", "nu_jes"]):
        ours = fair_huc.features(events, {"nu_tes": tes, "nu_jes": jes})
        assert list(ours.index) == sorted(table.row)
        for name in fair_huc.FEATURES:
            # The challenge rounds its primary features to three decimals.
            loose = (
                0.045 if "centrality" in name else 0.12 if "pt" in name or "mass" in name else 0.01
            )
            tolerance = 2e-3 if name.startswith("PRI") else loose
            np.testing.assert_allclose(
                ours[name][table.row], table[name], atol=tolerance, rtol=1e-3, err_msg=name
            )


def test_yields_are_those_of_the_pythia_sample(reference_data):
    content = fair_huc.analysis(reference_data / "pythia")
    content["regions"] = {
        name: {**content["regions"].get(name, content["classifiers"]["highMT"]), "kind": "counting"}
        for name in PYTHIA
    }
    content["parameters"], content["groups"] = {"mu": content["parameters"]["mu"]}, {}
    for name, yields in zgollum.train(content, progress=False).expected_yields().items():
        np.testing.assert_allclose(list(yields.values()), PYTHIA[name], atol=0.06)


def test_features_of_generated_events_match_direct_formulas():
    events = fair_huc.simulate(5000, seed=1)
    ours, direct = fair_huc.features(events), challenge_formulas.prepare(events)
    assert len(ours) == len(direct) < len(events)
    for name in set(direct) & set(ours):
        np.testing.assert_allclose(ours[name], direct[name], rtol=1e-3, atol=0.05, err_msg=name)


def test_shifts_move_the_missing_momentum():
    events = fair_huc.simulate(20_000, seed=1).query("PRI_had_pt > 30")
    nominal, scaled, smeared = (
        fair_huc.features(events, v) for v in ({}, {"nu_tes": 2}, {"nu_met": 3})
    )
    np.testing.assert_allclose(scaled.PRI_had_pt, 1.02 * nominal.PRI_had_pt)
    np.testing.assert_allclose(scaled.DER_pt_h, nominal.DER_pt_h, atol=1e-8)
    moves = [
        smeared.PRI_met * f(smeared.PRI_met_phi) - nominal.PRI_met * f(nominal.PRI_met_phi)
        for f in (np.cos, np.sin)
    ]
    np.testing.assert_allclose(np.cov(moves), 9 * np.eye(2), atol=0.4)
    with pytest.raises(InputError, match="Did you mean 'nu_tes'"):
        fair_huc.features(events, {"nu_te": 1})


def test_the_written_analysis_is_the_returned_one(tmp_path):
    from zgollum.analysis.resolved import Analysis

    (tmp_path / "events").mkdir()
    fair_huc.write_analysis(tmp_path / "analysis.yaml", tmp_path / "events")
    assert "events/ttbar.parquet" in (tmp_path / "analysis.yaml").read_text()
    written, returned = map(
        Analysis.read, (tmp_path / "analysis.yaml", fair_huc.analysis(tmp_path / "events"))
    )
    assert written.to_json() == returned.to_json()
    assert len(written.spec.parameters) == 7 and len(written.regions) == 6


def test_the_analysis_accepts_the_pythia_sample(reference_data):
    analysis = Analysis.read(zgollum.fair_huc.analysis(reference_data / "pythia"))
    regions = [r for r in analysis.with_classifiers(analysis.regions.values()) if not r.classifiers]
    assert list(moved_spikes(EventStream(analysis, repeats=False), regions)) == []
