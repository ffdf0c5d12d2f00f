"""The same toys on any workers, whatever is killed on the way."""

import os
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from scipy import stats

import zgollum
from zgollum._util.parallel import choose_workers
from zgollum.errors import ZgollumError

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the tests send SIGKILL")


def wait_until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.05)


def test_helpers_keep_their_state_and_load_no_tensorflow(model):
    def work(item):
        zgollum.toys(model, 1, processes=1, progress=False)
        mark = state.setdefault(os.getpid(), os.urandom(8))
        return item, os.getpid(), mark, {"tensorflow", "zfit"} & sys.modules.keys()

    state = {}
    found = choose_workers(processes=2).map(work, range(6))
    assert [found[i][0] for i in range(6)] == list(range(6))
    assert len({row[1] for row in found}) == len({row[2] for row in found}) == 2
    assert not any(heavy for _, pid, _, heavy in found if pid != os.getpid())


def test_a_small_job_starts_no_process():
    found = choose_workers().as_completed(lambda item: os.getpid(), range(50))
    assert {pid for _, pid in found} == {os.getpid()}


def test_a_dead_helper_is_reported():
    def work(item):
        return parent == os.getpid() or os._exit(1)

    parent = os.getpid()
    with pytest.raises(ZgollumError, match="a worker process died"):
        choose_workers(processes=2).map(work, range(4))


def test_a_killed_study_leaves_no_process_and_resumes(model, study, tmp_path):
    output = tmp_path / "toys.parquet"
    command = [sys.executable, "-m", "zgollum", "toys", study / "model.zg", "-n", "100000", "-q"]
    command += ["--prior", "mu=uniform:1:2", "--binned", "--processes", "2", "-o", output]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as running:
        try:
            wait_until(lambda: any(tmp_path.glob("toys.parquet.parts/*.parquet")))
            children = psutil.Process(running.pid).children(recursive=True)
        finally:
            running.kill()

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert children
    wait_until(lambda: all(map(ended, children)))
    kept = pd.read_parquet(tmp_path / "toys.parquet.parts")["toy"]
    assert len(kept) and not output.exists()
    options = {"truth": {"mu": stats.uniform(1, 1)}, "binned": True, "progress": False}
    resumed = zgollum.toys(model, 80, output=output, processes=2, **options)
    fresh = zgollum.toys(model, 80, processes=1, **options)
    pd.testing.assert_frame_equal(resumed.table(), fresh.table(), check_exact=True)
    assert resumed.parameters["mu"] == fresh.parameters["mu"]
    assert set(pd.read_parquet(output)["toy"]) == {*kept, *range(80)}
