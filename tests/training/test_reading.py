import itertools
import threading
from collections import Counter

import numpy as np
import pytest
import uproot

import zgollum
from zgollum.events.readers import Batch, recent
from zgollum.events.readers.root import RootReader
from zgollum.training import pipeline
from zgollum.training.tasks.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
EVENTS = 12_000


@pytest.fixture
def shared(tmp_path):
    """Three processes in one file, and three regions."""
    rng, path = np.random.default_rng(0), tmp_path / "all.root"
    kind = rng.integers(3, size=EVENTS)
    columns = {name: rng.normal(0.3 * kind) for name in ("x", "y", "unused")}
    with uproot.recreate(path) as file:
        file.mktree("events", dict.fromkeys([*columns, "kind", "w"], float))
        file["events"].extend({**columns, "kind": kind * 1.0, "w": np.full(EVENTS, 0.1)})
    quick = {"layers": [4], "steps": 20}
    return {
        "features": ["x", "y"],
        "processes": {
            name: {"files": str(path), "select": f"kind == {k}", "weight": "w"}
            for k, name in enumerate("abc")
        },
        "regions": {
            "low": {"kind": "unbinned", "select": "y < 0"},
            "middle": {"kind": "unbinned", "select": "(y >= 0) & (y < 1)"},
            "high": {"kind": "counting", "select": "y >= 1"},
        },
        "parameters": {
            "mu": {"kind": "poi", "processes": ["a"]},
            "scale": {"kind": "shape", "shift": {"x": "x + 0.02 * scale"}},
        },
        "training": {"classifier": quick, "shapes": quick},
    }


@pytest.fixture
def rows_read(monkeypatch):
    counts, read, lock = Counter(), RootReader._read, threading.Lock()

    def counted(self, columns, size, part):
        for batch in read(self, columns, size, part):
            with lock:
                counts.update(dict.fromkeys(columns, batch.rows))
            yield batch

    monkeypatch.setattr(RootReader, "_read", counted)
    return counts


def test_a_training_reads_each_branch_that_it_needs_once(shared, rows_read):
    zgollum.train(shared, progress=False)
    assert rows_read == dict.fromkeys(["x", "y", "kind", "w"], EVENTS)
    assert not recent.RECENT._columns


def test_a_pass_reads_a_file_once_even_if_nothing_stays_from_earlier_ones(
    shared, rows_read, monkeypatch
):
    passes, by_process = {}, Runner.by_process

    def watched(self, label, *arguments):
        recent.RECENT._shrink(0)
        before = rows_read["x"]
        found = by_process(self, label, *arguments)
        passes[label] = rows_read["x"] - before
        return found

    monkeypatch.setattr(pipeline.Runner, "by_process", watched)
    zgollum.train(shared, progress=False)
    assert len(passes) >= 4 and set(passes.values()) == {EVENTS}


def test_the_model_is_the_same_if_no_column_fits_in_memory(shared, rows_read, monkeypatch):
    def yields():
        model = zgollum.train(shared, progress=False)
        return zgollum.fit(model.asimov()).parameters["mu"].error

    kept = yields()
    monkeypatch.setattr(recent, "_BYTES", 0)
    assert yields() == kept and rows_read["x"] > 10 * EVENTS


def test_batches_that_a_format_cuts_otherwise_lose_no_row():
    table, memory = {"a": np.arange(20), "b": -np.arange(20)}, recent.RecentColumns()

    def read(names):
        edges = [0, 5, *{"a": [11], "b": [8, 15]}.get("".join(names), [7, 13]), 20]
        for first, end in itertools.pairwise(edges):
            yield Batch(first, end - first, {name: table[name][first:end] for name in names})

    with memory.keeping():
        for names in (["a"], ["a", "b"], ["b"], ["b", "a"]):
            batches = list(memory.batches("file", names, read))
            assert [b.first for b in batches] == [0, *np.cumsum([b.rows for b in batches])[:-1]]
            for name in names:
                assert np.array_equal(
                    np.concatenate([b.arrays[name] for b in batches]), table[name]
                )
