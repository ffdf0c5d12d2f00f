"""The examples of the README, the manual and the package's docstring run."""

import contextlib
import doctest
import importlib.util
import io
import re
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import exact
import matplotlib.pyplot as plt
import pytest
import yaml

import zgollum
from zgollum import cli, fair_huc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These pages make their own files, so their commands run too.
WORKED = ("tutorial", "search", "eft", "combining")
# The examples have the sizes of a real analysis, and run here with these in their place.
SMALLER = {
    "20_000_000": "20_000",
    "count=1000": "count=2",
    "50_000, cluster": "4, cluster",
    "limit(loss, toys=5000": "limit(model.loss(binned=True), toys=10, points=4",
    "loss, level=0.9, toys=2000": "model.loss(binned=True), level=0.5, toys=10, points=4",
    "n_workers=4, threads_per_worker=1": "n_workers=1, processes=False, dashboard_address=None",
}
# The report's own tests cover these parts.
SLOW_PARTS = "scan impacts comparison information distributions limit validation goodness"
BLOCK = re.compile(r"(?:Save\sthis\sas\s`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.S | re.M)


def blocks(page, wanted):
    return [text for _, language, text in BLOCK.findall(page.read_text()) if language == wanted]


def commands_in(block):
    lines = block.replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[2:] for line in lines if line.startswith("$ zgollum ")]


def prepare_gollum(monkeypatch, task_cache):
    spec = importlib.util.spec_from_file_location("made", ROOT / "tests/interop/test_gollum.py")
    spec.loader.exec_module(made := importlib.util.module_from_spec(spec))
    events = fair_huc.features(simulation := fair_huc.simulate(3000))
    made.Miniature(Path("GOLLUM"), events)
    events.assign(weights=0.5).to_parquet("events.parquet")
    simulation.to_parquet("simulation.parquet")


def prepare_higgs(monkeypatch, task_cache):
    def counting(files, whole=fair_huc.analysis):
        regions = {
            name: {"kind": "counting", "select": f"DER_pt_h {cut} 100"}
            for name, cut in (("low", "<"), ("high", ">="))
        }
        return whole(files) | {"classifiers": {}, "regions": regions}

    monkeypatch.setattr(fair_huc, "analysis", counting)
    zgollum.train(counting(fair_huc.simulate(5000)), progress=False).save("model.zg")


def prepare_clusters(monkeypatch, task_cache):
    from distributed import LocalCluster

    class Batch(LocalCluster):
        """Stands in for a batch system, which the tests do not have."""

        def __init__(self, cores, memory, **resources):
            super().__init__(n_workers=1, processes=False, dashboard_address=None)

        def scale(self, n=1, jobs=None):
            return super().scale(n)

    stand_in = types.SimpleNamespace(HTCondorCluster=Batch, SLURMCluster=Batch)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", stand_in)
    shutil.copytree(task_cache, "tasks")


PREPARE = {"gollum": prepare_gollum, "higgs": prepare_higgs, "clusters": prepare_clusters}


def run_python(text, page, namespace):
    for size, smaller in SMALLER.items():
        text = text.replace(size, smaller)
    if "import ROOT" not in text:
        exec(compile(text, str(page), "exec"), namespace)
    elif importlib.util.find_spec("ROOT"):
        # ROOT changes a process for good, so it gets one of its own.
        subprocess.run([sys.executable, "-c", text], check=True, capture_output=True)


def run_command(command, task_cache):
    if command[0] == "validate" and command[1] != "peak.zg":
        return  # It is slow, and the tutorial runs it.
    if command[0] == "report":
        command += [f"--skip={part}" for part in SLOW_PARTS.split()]
    if command[0] == "train":
        command += ["--cache", str(task_cache)]
    assert cli.main(command) == 0, command


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_examples_run(page, study, task_cache, zfit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.stem not in WORKED:
        shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    if page.stem in PREPARE:
        PREPARE[page.stem](monkeypatch, task_cache)
    namespace, printed = {"__name__": "__main__"}, io.StringIO()
    with contextlib.redirect_stdout(printed):
        for name, language, text in BLOCK.findall(page.read_text()):
            if name:
                Path(name).write_text(text + yaml.safe_dump({"training": exact.QUICK}))
            elif language == "python":
                run_python(text, page, namespace)
            elif language == "console" and page.stem in WORKED:
                for command in commands_in(text):
                    run_command(command, task_cache)
    plt.close("all")
    # An example that runs, but shows a failed fit or no number, is broken too.
    assert not re.search(r"FAILED|\bnan\b", printed.getvalue())
    prints = page.stem in WORKED or any("print(" in text for text in blocks(page, "python"))
    assert bool(printed.getvalue()) == prints
    if page.stem == "tutorial":
        quoted, found = (
            [float(x) for line in re.findall(r"^mu = (.*)", text, re.M) for x in line.split()[:3]]
            for text in (page.read_text(), printed.getvalue())
        )
        assert quoted and found[: len(quoted)] == pytest.approx(quoted, abs=0.03)


def test_no_example_is_exempt_from_running():
    assert not [page.name for page in PAGES if blocks(page, "py")]


def test_every_page_is_in_both_tables_of_contents():
    pages = {page.stem for page in PAGES[1:]} - {"index"}
    assert pages <= set((ROOT / "docs" / "index.md").read_text().split())
    assert pages == set(re.findall(r"\(docs/(\w+)\.md", PAGES[0].read_text()))


def test_every_documented_command_parses():
    commands = [c for page in PAGES for text in blocks(page, "console") for c in commands_in(text)]
    assert len(commands) > 20
    for command in commands:
        arguments = cli._parser().parse_args(command)
        assert arguments.run.__module__.rpartition(".")[2] == command[0].replace("-", "_")
        flags = {word.partition("=")[0] for word in command if re.match("--[a-z]", word)}
        assert all(hasattr(arguments, flag[2:].replace("-", "_")) for flag in flags)


def test_the_packages_example():
    assert doctest.testmod(zgollum) == (0, 5)


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text()
    assert set(re.findall(r":: zgollum\.(\w+)", text)) == set(zgollum.__all__)
