import os
import warnings
from pathlib import Path

import exact
import measurements
import numpy as np
import pandas as pd
import pytest
import yaml

import zgollum
from zgollum._util.backends import quiet_import
from zgollum._util.hashing import digest
from zgollum.simulation.policy import TODAY

os.environ.setdefault("MPLBACKEND", "agg")
# Workers inherit these. They share the cores, and a library's waiting threads would spin on them.
for name in ("OMP", "OPENBLAS"):
    os.environ.setdefault(f"{name}_NUM_THREADS", "1")
for name in ("INTRAOP", "INTEROP"):
    os.environ.setdefault(f"TF_NUM_{name}_THREADS", "1")


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("ZGOLLUM_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ZGOLLUM_REFERENCE_DATA does not name a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def zfit():
    return quiet_import("zfit")


@pytest.fixture
def unshrunk(monkeypatch):
    """Keep the effects of weights and shifts as they are simulated, to compare with direct sums."""
    monkeypatch.setitem(vars(TODAY), "negligible_noise", 1e9)


@pytest.fixture(scope="session")
def task_cache(pytestconfig):
    """Finished training tasks, kept between runs for as long as the training code is the same."""
    package = Path(zgollum.__file__).parent
    parts = ("_util", "language", "effects", "analysis", "events", "simulation")
    parts += ("surrogate", "training")
    paths = [path for part in parts for path in sorted((package / part).rglob("*.py"))]
    sources = [(str(path.relative_to(package)), path.read_text()) for path in paths]
    return pytestconfig.cache.mkdir(digest(sources))


@pytest.fixture(scope="session")
def study(tmp_path_factory, task_cache):
    """A folder with the analysis of `exact`: its files, analysis.yaml, data.parquet, model.zg."""
    folder = tmp_path_factory.mktemp("study")
    for name, columns in exact.simulation(160_000).items():
        pd.DataFrame(columns).to_parquet(folder / f"{name}.parquet")
    data = exact.observe({"mu": 1.3, "shift": 0.5, "tilt": -0.4}, np.random.default_rng(1))
    pd.DataFrame(data).to_parquet(folder / "data.parquet")
    content = exact.analysis({name: f"{name}.parquet" for name in exact.MEANS}, **exact.QUICK)
    content["data"] = {"files": "data.parquet"}
    (folder / "analysis.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    zgollum.train(folder / "analysis.yaml", cache=task_cache, progress=False).save(
        folder / "model.zg"
    )
    return folder


@pytest.fixture
def model(study):
    """That model, with parameters of its own."""
    return zgollum.load(study / "model.zg")


@pytest.fixture
def data(study):
    return pd.read_parquet(study / "data.parquet")


@pytest.fixture(scope="session")
def every_kind(tmp_path_factory, task_cache):
    """A folder with model.zg and data.parquet, for an analysis with every kind of POI."""
    folder, rng = tmp_path_factory.mktemp("every_kind"), np.random.default_rng(0)
    content = measurements.every_kind(rng) | {"training": exact.QUICK}
    data = []
    for name, process in content["processes"].items():
        table = pd.DataFrame(process["files"])
        table.to_parquet(path := folder / f"{name}.parquet")
        process["files"] = str(path)
        data.append(table[["x", "y"]].sample(frac=process["weight"], random_state=0))
    pd.concat(data).to_parquet(folder / "data.parquet")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zgollum.errors.SimulationWarning)
        zgollum.train(content, cache=task_cache, progress=False).save(folder / "model.zg")
    return folder
