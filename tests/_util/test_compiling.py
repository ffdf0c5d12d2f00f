"""The first run says that it compiles, and the next one does not, wherever it is installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numba
import pytest
from numba.core.runtime import rtsys

import zgollum
from zgollum._util.compiling import compiled

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the tests use POSIX permissions")
# A module of the package with two small loops, which compile faster than the real ones.
PROBE = """
from zgollum._util.compiling import compiled
double = compiled(lambda x: 2 * x)
@compiled
def six():
    return double(3)
print(six())
"""


@pytest.fixture
def run(tmp_path):
    """Run a copy of the package. Files stand where its caches would go, which stops root too."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(zgollum.__file__).parent, tmp_path / "zgollum", ignore=ignored)
    (tmp_path / "zgollum" / "probe.py").write_text(PROBE)
    for folder in [path.parent for path in tmp_path.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (tmp_path / "tmp").mkdir()
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPATH")
    env = {name: value for name, value in os.environ.items() if name not in unset}
    env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}

    def run():
        command = [sys.executable, "-c", "import zgollum.probe"]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.stdout.split() == ["6"], done.stderr
        return done.stderr.splitlines()

    return run


@pytest.mark.parametrize("place", ["home", "tmp"])
def test_a_read_only_installation_compiles_once(run, tmp_path, place):
    (tmp_path / "home").mkdir() if place == "home" else (tmp_path / "home").touch()
    (line,) = run()
    assert "numba is compiling" in line and "later runs reuse" in line
    assert any((tmp_path / place).rglob("*.nbc")) and run() == []


def test_a_folder_that_others_can_write_to_is_not_used(run, tmp_path):
    (tmp_path / "home").touch()
    (shared := tmp_path / "tmp" / f"zgollum-compiled-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    (line,) = run()
    assert "set NUMBA_CACHE_DIR" in line and not any(shared.iterdir())


class LaterCache:
    """numba's cache, as a later version might have it."""

    def __init__(self):
        self.load_overload = mock.Mock(return_value="its own way")

    def _load_overload(self, signature, context):
        return "the quick way"


@pytest.mark.parametrize("change", [None, "caller", "loader", "runtime", "removed"])
def test_numba_loads_in_its_own_way_if_its_private_parts_change(monkeypatch, change):
    cache, given = LaterCache(), ["signature", "context"]
    monkeypatch.setattr(numba, "njit", lambda *args, **options: mock.Mock(_cache=cache))
    monkeypatch.setattr(rtsys, "initialize", lambda context: None)
    if change == "caller":
        given.append("more")
    elif change == "loader":
        cache._load_overload = lambda signature, context, more: "the quick way"
    elif change == "runtime":
        monkeypatch.setattr(rtsys, "initialize", lambda: None)
    elif change == "removed":
        monkeypatch.delattr(LaterCache, "_load_overload")
    dispatcher = compiled(abs)
    dispatcher._compilation_chain_init_hook("more")
    assert cache.load_overload(*given) == ("its own way" if change else "the quick way")
