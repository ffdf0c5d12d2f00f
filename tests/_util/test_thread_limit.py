"""ZGOLLUM_THREADS holds every library that starts threads of its own."""

import json
import os
import subprocess
import sys

import pytest

from zgollum._util.thread_limit import VARIABLES, limit_libraries

LIBRARIES = "import numba, pyarrow, scipy.linalg, sklearn.utils._openmp_helpers, threadpoolctl"
SETTINGS = """
found = {f"{own['user_api']} {own['prefix']}": own["num_threads"] for own in threadpoolctl.threadpool_info()}
found |= {"numba": numba.get_num_threads(), "arrow": pyarrow.cpu_count(), "io": pyarrow.io_thread_count()}
"""  # noqa: E501
# TensorFlow tells no setting that it has from a variable, so its new threads are counted.
# Two more start the operations.
TENSORFLOW = """
import psutil, tensorflow as tf
before = psutil.Process().num_threads()
tf.ones((300, 300)) @ tf.ones((300, 300))
found["tensorflow"] = psutil.Process().num_threads() - before - 2
"""


def settings(*lines):
    env = os.environ | dict.fromkeys(VARIABLES, "4") | {"ZGOLLUM_THREADS": "1"}
    code = "\n".join([*lines, "import json; print(json.dumps(found))"])
    return json.loads(subprocess.check_output([sys.executable, "-c", code], env=env))


def test_libraries_that_are_loaded_later_are_limited():
    found = settings("import zgollum", LIBRARIES, SETTINGS, TENSORFLOW)
    assert {name.split()[0] for name in found} >= {"blas", "openmp", "numba", "arrow"}
    assert set(found.values()) == {1}, found


def test_libraries_that_were_loaded_before_are_limited():
    before = "assert min(found['numba'], found['arrow']) == 4"
    found = settings(LIBRARIES, SETTINGS, before, "import zgollum", SETTINGS)
    assert set(found.values()) == {1}, found


@pytest.mark.parametrize(("setting", "expected"), [("", "64"), ("many", "64"), ("32", "32")])
def test_limits_are_only_lowered_and_only_on_request(monkeypatch, setting, expected):
    env = {"ZGOLLUM_THREADS": setting, "MKL_NUM_THREADS": "64", "BLIS_NUM_THREADS": "2"}
    monkeypatch.setattr(os, "environ", env)
    for name in ("numpy", "pyarrow", "numba", "tensorflow"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    limit_libraries()
    assert (env["MKL_NUM_THREADS"], env["BLIS_NUM_THREADS"]) == (expected, "2")
