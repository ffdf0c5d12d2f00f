"""Simulated events that occur several times, and equal events that are no copies."""

import awkward as ak
import inside
import numpy as np
import pandas as pd
import pytest

import zgollum
from zgollum.analysis.resolved import Analysis
from zgollum.errors import SimulationWarning
from zgollum.events import equal_rows, repeats
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream

EDGES = [-9, -0.5, 0.5, 9]


def table(size=2000, seed=0, mean=0.0):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(mean, 1, (2, size))
    return pd.DataFrame({"x": x, "y": y, "w": rng.uniform(0.1, 0.3, size)})


def fourfold(events):
    return pd.concat([events.assign(w=events.w / 4)] * 4).sample(frac=1, random_state=0)


def analysis(process, features=("x", "y"), **more):
    return {
        "features": list(features),
        "processes": {"p": process},
        "regions": {"all": {"kind": "unbinned"}},
        "parameters": {"mu": {"kind": "poi", "processes": ["p"]}},
        **more,
    }


def binned(background):
    content = analysis({"files": table(seed=1, mean=1), "weight": "w"})
    content["processes"]["bkg"] = {"files": background, "weight": "w"}
    content["regions"] = {"all": {"kind": "binned", "observable": "x", "bins": EDGES}}
    return content


def read(content, point=()):
    stream = EventStream(Analysis.read(content))
    region = stream.analysis.regions["all"]
    chunks = stream.simulation("p", [region], [point])
    return stream, Selected.join([c.select([region], point)["all"] for c in chunks], region)


def test_a_table_four_times_has_the_uncertainty_of_the_table_once():
    events = table()
    with pytest.warns(SimulationWarning, match="6,000 of the 8,000 simulated events of bkg"):
        repeated = zgollum.train(binned(fourfold(events)), progress=False)
    once = zgollum.train(binned(events), progress=False)
    assert repeats.mentions_repeats(repeated.provenance["notes"])
    assert not repeats.mentions_repeats(once.provenance["notes"])
    first, second = (zgollum.fit(m.asimov()).parameters["mu"] for m in (once, repeated))
    assert second.simulation_error == pytest.approx(first.simulation_error, rel=1e-6)


def test_check_counts_copies_once():
    events = table()
    result = zgollum.check(binned(fourfold(events)), progress=False)
    count = result.regions["all"].processes["bkg"]
    assert (count.events, count.expected) == (8000, pytest.approx(events.w.sum()))
    assert count.effective == pytest.approx(events.w.sum() ** 2 / (events.w**2).sum())
    assert ["events of bkg are repeats" in text for text in result.warnings] == [True]


def test_an_unbinned_region_has_the_variance_of_the_table_once():
    events = table()
    content = analysis({"files": fourfold(events), "weight": "w"})
    with pytest.warns(SimulationWarning, match="are repeats"):
        region = inside.surrogate(zgollum.train(content, progress=False)).unbinned["all"]
    for variance in (region.reference.variance, region.templates.histograms["p"].variance):
        assert variance.sum() == pytest.approx((events.w**2).sum())


def test_cached_tasks_of_a_training_that_missed_the_repeats_are_not_used(tmp_path, monkeypatch):
    content = binned(fourfold(table()))
    with monkeypatch.context() as patch:
        patch.setattr(equal_rows.Screen, "most_copies", lambda self: 1)
        before = zgollum.train(content, cache=tmp_path, progress=False)
    with pytest.warns(SimulationWarning):
        after = zgollum.train(content, cache=tmp_path, reuse=before, progress=False)
    assert inside.surrogate(after).signatures != inside.surrogate(before).signatures
    assert not any("resumed" in note for note in after.provenance["notes"])


def test_copies_share_ids_and_smearing_across_files_samples_chunks_and_threads(
    tmp_path, monkeypatch
):
    events = table().astype(np.float32)
    events.to_parquet(tmp_path / "a.parquet")
    events[:500].to_parquet(tmp_path / "b.parquet")
    samples = [{"files": str(tmp_path / "*.parquet")}, {"files": events[:100].astype(float)}]
    content = analysis({"samples": samples})
    content["parameters"]["blur"] = {"kind": "shape", "shift": {"x": "x + blur * normal(0)"}}
    monkeypatch.setattr(equal_rows, "_SCREENED_ROWS", 700)
    monkeypatch.setattr(repeats, "_HELD_RECORDS", 1000)
    monkeypatch.setattr(repeats, "_BLOCK_BITS", np.uint64(8))
    found = []
    for size, threads in ((10_000, "1"), (170, "3")):
        monkeypatch.setenv("ZGOLLUM_THREADS", threads)
        stream, selected = read({**content, "chunk_size": size}, (("blur", 1.0),))
        found.append(selected.ids)
        for values in (selected.ids, stream.fold(selected.ids), selected.features[0]):
            assert np.array_equal(values[2000:], [*values[:500], *values[:100]])
        assert len(set(selected.ids)) == 2000
        assert selected.variance.sum() == 100 * 3**2 + 400 * 2**2 + 1500
        assert selected.merged().variance.sum() == selected.variance.sum()
    assert np.array_equal(*found)


def test_copies_with_other_weights_err_on_the_high_side():
    events = table()
    _, selected = read(analysis({"files": [events, events.assign(w=2 * events.w)], "weight": "w"}))
    assert 1 <= selected.variance.sum() / ((3 * events.w) ** 2).sum() < 1.2


def test_jagged_and_text_columns_are_compared():
    rng = np.random.default_rng(0)
    sizes = rng.poisson(2, 1000)
    jets = ak.unflatten(rng.exponential(30, sizes.sum()), sizes)
    events = {"pt": jets, "kind": rng.choice(["e", "mu"], 1000)}
    process = {"files": [events, dict(events)], "select": "kind != 'tau'"}
    _, selected = read(analysis(process, ["ht"], define={"ht": "sum(pt)"}, chunk_size=300))
    # Events without jets are all alike, and so are not known to be copies.
    assert np.array_equal(selected.copies, np.tile(np.where(sizes, 2, 1), 2))


@pytest.mark.parametrize("decimals, columns", [(16, 1), (3, 3), (1, 12)])
def test_copies_are_found_beside_a_spike(decimals, columns):
    values = np.random.default_rng(0).normal(size=(columns, 3000)).round(decimals)
    values[:, :1000] = -999
    events = {f"x{i}": np.tile(row, 2) for i, row in enumerate(values)}
    _, selected = read(analysis({"files": events}, events))
    assert np.array_equal(selected.copies, np.tile(np.repeat([1, 2], [1000, 2000]), 2))


def test_samples_may_share_a_file_if_their_selections_are_exclusive():
    events = table()
    samples = [{"files": events, "select": cut} for cut in ("w < 0.2", "w >= 0.2")]
    content = analysis({"samples": samples})
    content["processes"]["q"] = {"files": events}
    stream, selected = read(content)
    assert len(set(selected.ids)) == 2000 and not stream.notes()


def mixed(rng, first, second):
    return np.where(rng.random(np.shape(second)[-1]) < 0.4, first, second)


CHANCE = {
    "constant": lambda r: [np.ones(5000)],
    "bins": lambda r: [np.repeat(np.arange(300) + 0.5, 4)],
    "logarithmic bins": lambda r: [np.repeat(np.geomspace(1, 1e4, 60), 10)],
    "counts": lambda r: r.poisson(6, (5, 20_000)),
    "categories": lambda r: r.random((2, 40))[:, r.integers(40, size=5000)],
    "rounded": lambda r: r.normal(size=(1, 5000)).round(4),
    "two rounded": lambda r: r.normal(size=(2, 50_000)).round(2),
    "dependent": lambda r: [x := r.normal(size=5000).round(3), 1.37 * x, np.exp(x)],
    "sum of rounded": lambda r: [r.normal(size=(2, 5000)).round(2).sum(axis=0)],
    "single precision": lambda r: [r.normal(size=1_000_000).astype(np.float32)],
    "narrow peak": lambda r: [r.normal(91, 1, 1_000_000).astype(np.float32)],
    "two precisions": lambda r: [mixed(r, r.normal(size=9000).round(3), r.normal(size=9000))],
    "spike": lambda r: mixed(r, -999, r.normal(size=(3, 5000))),
    "spike and rounded": lambda r: [r.normal(size=9000).round(3), mixed(r, 0, r.random(9000))],
}


@pytest.mark.parametrize("case", CHANCE)
def test_rows_that_are_equal_by_chance_are_no_copies(case):
    events = {f"x{i}": row for i, row in enumerate(CHANCE[case](np.random.default_rng(0)))}
    stream, selected = read(analysis({"files": events}, events))
    assert selected.copies.max() == 1 and not stream.notes()
