import runpy
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import zgollum
from zgollum.errors import ModelError
from zgollum.surrogate import archive

fuzz = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "fuzz.py")))


@pytest.fixture(scope="module")
def trained(task_cache):
    return fuzz.small_model(task_cache)


@pytest.fixture
def path(trained, tmp_path):
    trained.save(tmp_path / "model.zg")
    return tmp_path / "model.zg"


def test_every_kind_of_parameter_and_region_round_trips(trained, path, tmp_path):
    loaded = zgollum.load(path)
    values = dict.fromkeys(trained.analysis["parameters"], 0.7)
    assert loaded.analysis == trained.analysis and loaded.provenance == trained.provenance
    assert loaded.expected_yields(values) == trained.expected_yields(values)
    rng = np.random.default_rng(0)
    events = {"x": rng.normal(size=300), "y": rng.normal(size=300), "z": rng.random(300)}
    events["y"][::5] = -999
    table = loaded.evaluate(events, values)
    assert set(table["region"]) == {"signal", "side", "control", "cut"}
    pd.testing.assert_frame_equal(table, trained.evaluate(events, values), check_exact=True)
    loaded.save(tmp_path / "again.zg")
    assert (tmp_path / "again.zg").read_bytes() == path.read_bytes()


def test_a_failed_save_keeps_the_old_file(trained, path, monkeypatch):
    before = path.read_bytes()
    monkeypatch.setattr(archive, "_sha256", lambda data: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        trained.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.9999])
def test_a_truncated_model_is_refused(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ModelError, match=r"model\.zg.*damaged"):
        zgollum.load(path)


def test_changed_arrays_fail_their_checksum(path):
    manifest, arrays = fuzz.unpack(path)
    name = max(arrays, key=lambda name: len(arrays[name]))
    arrays[name] = bytes(len(arrays[name]))
    fuzz.pack(path, manifest, arrays)
    with pytest.raises(ModelError, match=rf"damaged \(the checksum of {name}"):
        zgollum.load(path)


def test_objects_are_not_an_array_type(path):
    manifest, arrays = fuzz.unpack(path)
    manifest["arrays"][min(arrays)]["dtype"] = "|O"
    fuzz.pack(path, manifest, arrays)
    with pytest.raises(ModelError, match=r"damaged \(dtype"):
        zgollum.load(path)


def test_an_index_cannot_ask_for_all_memory(path):
    manifest, arrays = fuzz.unpack(path)
    manifest["content"]["regions"]["signal"]["ratio"]["inputs"]["sentinels"][0][2] = 10**13
    fuzz.pack(path, manifest, arrays)
    with pytest.raises(ModelError, match="bad sentinels"):
        zgollum.load(path)


def test_a_newer_format_is_refused_as_such(path):
    fuzz.pack(path, {"format": "zgollum-model", "format_version": 99, "other": []}, {})
    with pytest.raises(ModelError, match=r"version 99, which is newer.*upgrade"):
        zgollum.load(path)


def test_other_files_are_not_models(tmp_path):
    np.savez(tmp_path / "arrays.npz", x=[1])
    with pytest.raises(ModelError, match="not a zgollum model"):
        zgollum.load(tmp_path / "arrays.npz")
    with pytest.raises(ModelError, match="cannot open"):
        zgollum.load(tmp_path / "absent.zg")


@pytest.mark.parametrize(
    ("member", "size"),
    [
        ("manifest.sha256", archive.MAX_UNPACKED_BYTES),
        ("manifest.json", archive.MAX_MANIFEST_BYTES + 1),
    ],
)
def test_the_unpacked_size_is_refused_before_unpacking(path, member, size, monkeypatch):
    with zipfile.ZipFile(path, "a") as file:
        file.getinfo(member).file_size = size
        file.writestr("rewrites the directory", "")
    monkeypatch.setattr(zipfile.ZipFile, "open", lambda *_: pytest.fail("a member was unpacked"))
    with pytest.raises(ModelError, match="limit of 16 GiB"):
        zgollum.load(path)


def test_fuzzed_models_work_or_are_refused(path, tmp_path):
    outcomes, failures = fuzz.fuzz(lambda rng: fuzz.try_model(rng, path, tmp_path / "b.zg"), 0, 120)
    assert not failures
    assert outcomes["accepted"] > 10 and outcomes["refused"] > 40
