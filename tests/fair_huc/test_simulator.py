import dataclasses

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from challenge_formulas import PAPER_YIELDS, prepare, region_masks, region_yields, shape_distance
from scipy import stats

from zgollum.errors import InputError
from zgollum.fair_huc.simulator import (
    PROCESSES,
    decays,
    simulate,
    simulate_process,
    write_simulation,
)
from zgollum.fair_huc.simulator import samples as sample_files
from zgollum.fair_huc.simulator.processes import DEFINITIONS

ROWS = 150_000


@pytest.fixture(scope="module")
def samples():
    return {process: simulate_process(process, ROWS, seed=0) for process in PROCESSES}


@pytest.fixture(scope="module")
def prepared(samples):
    return {process: prepare(events) for process, events in samples.items()}


def in_signal_regions(events):
    masks = region_masks(events)
    return events[masks["lowMT_VBFJet"] | masks["lowMT_noVBFJet_ptH100"]]


@pytest.mark.parametrize("process", PROCESSES)
def test_yields_are_near_the_papers(samples, process):
    paper = PAPER_YIELDS[process]
    ratio = region_yields(samples[process]) / paper
    assert ratio[paper > 200].between(0.75, 1.25).all(), ratio


@pytest.mark.parametrize("process", PROCESSES)
def test_stored_events_are_consistent(samples, process):
    events = samples[process]
    assert events.shape == (ROWS, 17)
    assert (events.dtypes == np.float32).all()
    assert np.isfinite(events).all(axis=None)
    assert (events["weights"] > 0).all()
    assert not events.duplicated(["PRI_lep_pt", "PRI_had_pt", "PRI_met"]).any()
    assert 20 <= events["PRI_lep_pt"].min() < 20.1
    assert 23 <= events["PRI_had_pt"].min() < 23.1
    stored = 0
    for rank, jet in enumerate(["PRI_jet_leading", "PRI_jet_subleading"], 1):
        present = events["PRI_n_jets"] >= rank
        columns = events.filter(like=jet)
        assert (columns[~present] == -25).all(axis=None)
        assert 22 < columns[present][f"{jet}_pt"].min() < 23
        assert columns[present][f"{jet}_eta"].abs().max() <= 4.7
        assert columns[present][f"{jet}_phi"].abs().max() < 3.1416
        stored += events[f"{jet}_pt"] * present
    assert (events["PRI_jet_leading_pt"] >= events["PRI_jet_subleading_pt"]).all()
    rest, further = events["PRI_jet_all_pt"] - stored, (events["PRI_n_jets"] - 2).clip(lower=0)
    assert rest.between(22 * further - 0.01, events["PRI_jet_subleading_pt"] * further + 0.01).all()


@pytest.mark.parametrize(("process", "mass"), [("htautau", 125), ("ztautau", 91.2)])
def test_neutrinos_restore_the_bosons_mass(prepared, process, mass):
    events = prepared[process].query("DER_pt_h > 150")
    lep, had, met = (events[f"PRI_{name}_phi"] for name in ("lep", "had", "met"))
    # Resolve the missing pT along the two visible directions.
    scale = events["PRI_met"] / np.sin(had - lep)
    gain = (1 + scale * np.sin(had - met) / events["PRI_lep_pt"]) * (
        1 + scale * np.sin(met - lep) / events["PRI_had_pt"]
    )
    collinear = events["DER_mass_vis"] * np.sqrt(gain.clip(lower=0))
    median = np.quantile(collinear, 0.5, weights=events["weights"], method="inverted_cdf")
    assert median == pytest.approx(mass, rel=0.05)


def test_decays_conserve_mass():
    rng = np.random.default_rng(0)
    pt = (rng.normal(0, 100, 500) + 1j * rng.normal(0, 100, 500)).astype(np.complex64)
    top = decays.four_vector(pt, rng.normal(size=500).astype(np.float32), 172.5)
    for product, mass in zip(decays.decay(rng, top, 172.5, (80.4, 0.0)), (80.4, 0), strict=True):
        squared = product[0] ** 2 - (product[1:] ** 2).sum(axis=0)
        np.testing.assert_allclose(squared, mass**2, atol=5)


@pytest.mark.parametrize("least", [0.0, 0.5])
def test_lepton_spectrum_is_michels(least):
    rng = np.random.default_rng(0)
    # The energy in the tau's rest frame, by rejection, and an isotropic direction.
    energy, height, projection = rng.random((3, 200_000))
    direct = (energy * projection)[height < energy**2 * (3 - 2 * energy)]
    drawn = decays.leptonic_fraction(rng, np.full(50_000, least, np.float32))
    assert stats.ks_2samp(drawn, direct[direct > least]).pvalue > 1e-3


def test_enrichment_leaves_the_distribution_unchanged(prepared):
    plain = dataclasses.replace(DEFINITIONS["ztautau"].first, enriched=False)
    reference = prepare(pd.DataFrame(plain(np.random.default_rng(0), 600_000)))
    for select in (
        "PRI_n_jets == 0",
        "PRI_jet_subleading_pt > 30",
        "DER_pt_h > 100",
        "DER_mass_jet_jet > 600",
        "DER_pt_h > 100 and DER_mass_vis > 85",
    ):
        shares, variance = [], 0
        for events in (prepared["ztautau"], reference):
            weights, inside = events["weights"] / events["weights"].sum(), events.eval(select)
            shares.append(weights[inside].sum())
            variance += ((weights * (inside - shares[-1])) ** 2).sum()
        assert abs(shares[0] - shares[1]) < 4 * variance**0.5, select


@pytest.mark.parametrize("process", PROCESSES)
def test_small_samples_have_the_yield_of_large_ones(samples, process):
    small = [simulate_process(process, 150, seed=seed)["weights"] for seed in range(20)]
    weights = np.concatenate(small, dtype=float) / len(small)
    error = weights.std() * len(weights) ** 0.5
    total = samples[process]["weights"].to_numpy(float).sum()
    assert weights.sum() == pytest.approx(total, rel=1e-4, abs=4 * error)


def test_z_rows_go_where_the_signal_is(samples, prepared):
    events = prepared["ztautau"]
    inside = in_signal_regions(events)
    heaviest = events["weights"].max()
    assert len(inside) > 0.6 * ROWS
    assert inside["weights"].max() < heaviest / 15
    assert (samples["ztautau"]["weights"] > heaviest / 2).mean() > 0.2
    alike = inside.query("DER_mass_vis > 90 and DER_mass_jet_jet > 600")["weights"]
    assert (alike**2).sum() / alike.sum() < inside["weights"].max() / 3


def test_shifts_bring_no_heavy_z_into_the_signal_regions(samples):
    shifted = samples["ztautau"].copy()
    for column in ("PRI_jet_leading_pt", "PRI_jet_subleading_pt", "PRI_had_pt"):
        shifted[column] *= np.where(shifted[column] > 0, 1.03, 1)
    assert in_signal_regions(prepare(shifted))["weights"].max() < shifted["weights"].max() / 10


def test_the_best_signal_events_have_background(prepared):
    select = "DER_mass_jet_jet > 1000 and DER_deltaeta_jet_jet > 4 and 85 < DER_mass_vis < 120"
    signal, z = (in_signal_regions(prepared[name]).query(select) for name in PROCESSES[:2])
    assert 0.02 < signal["weights"].sum() / z["weights"].sum() < 2


@pytest.mark.parametrize("process", PROCESSES)
def test_shapes_are_near_pythias(prepared, reference_data, process):
    events = pd.read_parquet(reference_data / "pythia" / f"{process}.parquet")
    assert list(events.filter(like="PRI_")) == list(prepared[process].filter(like="PRI_"))
    reference = prepare(events.sample(60_000, random_state=0))
    for feature in reference.filter(regex="^(PRI|DER)_"):
        assert shape_distance(prepared[process], reference, feature) < 0.15, feature


def test_seeds_and_sizes_give_separate_samples():
    first = simulate_process("htautau", 100, seed=1)
    pd.testing.assert_frame_equal(first, simulate_process("htautau", 100, seed=1))
    for events, seed in ((100, 2), (101, 1)):
        other = simulate_process("htautau", events, seed=seed)
        assert not np.isin(first["PRI_met"], other["PRI_met"]).any()


def test_simulate_shares_out_and_labels_the_rows():
    events = simulate(1003)
    counts = events["detailed_labels"].value_counts().to_dict()
    assert counts == {"htautau": 150, "ztautau": 603, "ttbar": 200, "diboson": 50}
    assert (events["labels"] == (events["detailed_labels"] == "htautau")).all()


def test_files_hold_the_same_events_in_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(sample_files, "_CHUNK_ROWS", 250)
    paths = write_simulation(tmp_path / "new", 1000, seed=3)
    assert sorted((tmp_path / "new").iterdir()) == sorted(paths.values())
    assert pq.ParquetFile(paths["ztautau"]).num_row_groups == 3
    stored = pd.concat(map(pd.read_parquet, paths.values()), ignore_index=True)
    pd.testing.assert_frame_equal(stored, simulate(1000, seed=3))


def test_an_interrupted_write_keeps_the_old_file(tmp_path, monkeypatch):
    (tmp_path / "htautau.parquet").write_text("old")
    chunks = sample_files._chunks

    def interrupted(*arguments):
        yield from chunks(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(sample_files, "_chunks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_simulation(tmp_path, 100)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate_process("ztt", 10, seed=0), "no process 'ztt'"),
        (lambda: simulate_process("ttbar", 0, seed=0), "events must be .* at least 1, not 0"),
        (lambda: simulate(1e6), "whole number"),
        (lambda: simulate(19), "at least 20"),
        (lambda: simulate(100, seed=-1), "seed must be .* at least 0, not -1"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
