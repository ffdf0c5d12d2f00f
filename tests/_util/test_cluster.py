"""A Dask cluster gives the local result, whatever is killed, and spares the calling process."""

import contextlib
import operator
import os
import signal
import sys
from collections import Counter
from functools import partial

import dask
import exact
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from distributed.comm.tcp import TCP

import zgollum
from zgollum._util.parallel import Cluster
from zgollum._util.parallel.parcels import Parcel
from zgollum.errors import DataError, ZgollumError
from zgollum.model import content_of

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the tests send SIGKILL")
LOCAL = {"host": "127.0.0.1", "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
TINY = {"layers": [8], "steps": 100, "learning_rate": 0.01}


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=2, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
        # A killed worker's successor may be starting, but Dask does not always start one.
        with contextlib.suppress(TimeoutError):
            client.wait_for_workers(2, timeout=20)


@pytest.fixture
def traffic(monkeypatch):
    """The bytes that the client and the scheduler send, which are both in this process."""
    total, write = Counter(), TCP.write

    async def counted(self, *args, **options):
        size = await write(self, *args, **options)
        total["bytes"] += size
        return size

    monkeypatch.setattr(TCP, "write", counted)
    return total


def analysis(files):
    content = exact.analysis(files, classifier=TINY, shapes=TINY, reference_events=5000)
    del content["parameters"]["tilt"]
    return content


def written(folder, size):
    """Write each process as files of one size, with a column that nothing uses."""
    folder.mkdir()
    for name, columns in exact.simulation(size).items():
        table = pd.DataFrame(columns).assign(unused=np.sqrt(columns["z"]))
        table.to_parquet(folder / f"{name}.parquet", row_group_size=10_000)
    content = analysis({name: str(folder / f"{name}.parquet") for name in exact.MEANS})
    content["processes"]["top"]["cross_section"] = exact.YIELDS["top"]
    return content | {"luminosity": 1, "chunk_size": 10_000}


def fingerprint(model):
    return [own.fingerprint() for own in content_of(model).stored().regions.values()]


def test_a_parcel_gives_back_arrays_that_may_be_changed():
    sizes = (1, 100, 100_000)
    item = [np.arange(n * 1.0) for n in sizes] + [
        np.eye(99).T[::2],
        np.arange(6e4).reshape(3, -1).T,
    ]
    parcel = Parcel.of(item)
    assert len(parcel.pieces) == 4
    for found, given in zip(parcel.open(), item, strict=True):
        assert np.array_equal(found, given) and not np.shares_memory(found, given)
        found += 1


def test_an_array_that_tasks_share_is_sent_once(client, traffic):
    shared, cluster = np.random.default_rng(0).random(500_000), Cluster(client)
    for _ in range(2):
        calls = [partial(np.take, shared, i) for i in range(20)]
        assert cluster.map(operator.call, calls) == shared[:20].tolist()
    # To the scheduler, and from there to a worker.
    assert shared.nbytes < traffic["bytes"] < 2.5 * shared.nbytes


def test_a_task_that_fails_is_tried_again_but_not_for_ever(client, tmp_path):
    def flaky(failures):
        with (path := tmp_path / str(failures)).open("a") as file:
            file.write(".")
        if path.stat().st_size <= failures:
            raise DataError("the file system is away")
        return path.stat().st_size

    assert Cluster(client).map(flaky, [0, 2]) == [1, 3]
    with pytest.raises(DataError, match="is away"):
        Cluster(client).map(flaky, [3])


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
def test_training_and_toys_survive_a_killed_worker(client, tmp_path):
    class Killer(WorkerPlugin):
        """Ends one worker as it starts a task whose scattered arguments it holds."""

        def setup(self, worker):
            self.worker = worker

        def transition(self, key, start, finish, **_):
            if finish == "executing" and self.worker.state.tasks[key].dependencies:
                kill_once(tmp_path / "training")

    def kill_once(mark):
        if os.getpid() != parent and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    def truth(rng):
        if (mu := rng.uniform(0.5, 2)) > 1.6:
            kill_once(tmp_path / "toys")
        return {"mu": mu, "shift": rng.normal()}

    # Tables in memory are the largest arguments.
    content, parent = analysis(exact.simulation(20_000)), os.getpid()
    client.register_plugin(Killer(), name="killer")
    model = zgollum.train(content, cluster=client, progress=False)
    assert (tmp_path / "training").exists()
    assert fingerprint(model) == fingerprint(zgollum.train(content, progress=False))
    for simulation in (True, False):
        arguments = {"truth": truth, "simulation": simulation, "progress": False}
        local = zgollum.toys(model, 16, processes=1, **arguments)
        remote = zgollum.toys(model, 16, cluster=client, **arguments)
        assert (tmp_path / "toys").exists() and remote == local
        pd.testing.assert_frame_equal(remote.table(), local.table(), check_exact=True)


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts the bytes that were read")
def test_the_client_s_reading_and_traffic_do_not_grow_with_the_files(client, traffic, tmp_path):
    def read():
        return psutil.Process().io_counters().read_chars

    costs = []
    # The first run also imports.
    for run, size in enumerate((20_000, 20_000, 320_000)):
        content = written(tmp_path / str(run), size)
        before = np.array([read(), traffic["bytes"]])
        model = zgollum.train(content, cluster=client, progress=False)
        zgollum.toys(model, 2, simulation=True, cluster=client, progress=False)
        costs.append([read(), traffic["bytes"]] - before)
    small, large = (sum(p.stat().st_size for p in (tmp_path / n).iterdir()) for n in "12")
    assert (costs[2] - costs[1] < 0.05 * (large - small)).all(), (costs, small, large)


def test_a_changed_file_is_not_served_from_the_cache(client, tmp_path):
    path, options = tmp_path / "events.parquet", {"cache": tmp_path / "tasks", "progress": False}
    content = {
        "processes": {"all": {"files": str(path), "weight": "w"}},
        "regions": {"count": {"kind": "counting"}},
        "parameters": {"mu": {"kind": "poi", "processes": ["all"]}},
    }
    weights, sizes = 1 + np.random.default_rng(0).random(50_000), set()
    for change in (0, 1):
        weights[25_000] += change
        pd.DataFrame({"w": weights}).to_parquet(
            path, compression=None, use_dictionary=False, write_statistics=False
        )
        # Neither the size, nor the time, nor the ends of the file tell of the change.
        os.utime(path, (0, 0))
        sizes.add(path.stat().st_size)
        model = zgollum.train(content, cluster=client, **options)
        nominal = content_of(model).stored().regions["count"].nominal.sum()
        assert len(sizes) == 1 and nominal == pytest.approx(weights.sum(), abs=1e-3)


@pytest.mark.parametrize("argument", [0, np.ones(100_000)], ids=["small", "scattered"])
def test_a_task_that_ends_every_worker_gives_one_error(client, argument):
    with pytest.raises(ZgollumError, match="lack of memory"):
        Cluster(client).map(lambda item: os._exit(1), [argument])
