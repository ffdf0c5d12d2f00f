"""Each benchmark runs at a tiny size, untimed, and must give all its figures."""

import ast
import gzip
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
import warnings
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from zgollum.errors import ZgollumWarning
from zgollum.training.networks import classifier, optimiser

FOLDER = Path(__file__).parents[1] / "benchmarks"
SCRIPTS = {path.stem: path for path in FOLDER.glob("*.py")}
STEPS = 30
# Scripts that no test starts by name, and why.
EXEMPT = {
    "run": "it has a test of its own",
    "speed_gollum": "it needs GOLLUM",
    "speed_zgollum": "speed.py starts it",
}

# A command, and the text that it must print, in which # is a number. {name} is a fixture's path.
RUNS = {
    "closed_form exact --events 4000 --count 2": "15% negative weights: width ratio # +- #",
    "closed_form bias --events 4000": "matching, {'mu': 3}: bias # sigma",
    "closed_form retrain --events 2000 --count 2": "95 % total: covers # +- # %",
    "closed_form goodness --events 2000 --count 6 --toys 19": "2 data sets: mean p # +- #",
    "coefficients {tmp_path}/m.zg --coefficients 2 --nuisances 2 --simulated 2000 --observed 500": (
        "those of all 2: # s"
    ),
    "commands --events 4000 --commands fit --repeats 0": "peak # MB, without TensorFlow",
    "discovery {tmp_path} --cases backgrounds --sizes 3 --trainings 1 --count 1": (
        "backgrounds 3 1 | # # # | # # | # # #"
    ),
    "folds {simulation}": "the 28 features: # CPU s, error #, simulation #",
    "fuzz --cases 10 --seconds inf": "#}, 0 failed",
    "joint {model}": "plain # ms, joint # ms, # times",
    "large --rows 2000 --simulated 4000 --shapes 1": "31 parameters; mu:",
    "measurements {tmp_path} --cases interference --sizes 3 --trainings 2 --count 1": (
        "bias # +- # sigma, rms #, noise #"
    ),
    "minimizer --model {model} --toys 1": "0 of 1 toys: Newton is higher",
    "minimizer --data {reference_data} --toys 1": "0 of 1 toys: Newton is higher",
    "nuisances train 2 {tmp_path}/m.zg --share 0.01;"
    "nuisances fit 2 {tmp_path}/m.zg --share 0.01 --csi": ("direct sum: within # in u"),
    "paper asimov {model}": "With the finite simulation.",
    "paper bias {model} --points 1 --fresh {simulation}": "Largest # sigma, mean # sigma",
    "pdf_set --events 1000": "a set of 100: # s",
    "precision width --problems bent --events 1000 --trainings 2 --data 2": "spread # +- # %",
    "precision seeds --problems skewed --events 1000 --trainings 2 --data 1": "validate finds #",
    "precision trees --problems clustered --events 1000 --rounds 2": "with the simulation # %",
    "precision pythia {simulation} --rounds 2": "XGBoost, with the simulation: #",
    "seeds {study}/analysis.yaml --seeds 2": "The values scatter by # of their error",
    "random_analyses {tmp_path}/rows --seeds 6 7 --count 1;"
    "random_analyses {tmp_path}/rows --seeds 6 7": "all 1 1 # # # # 1 # 0 0 #",
    "simulator --events 5000 --rough": "Pythia: error on mu # from data",
    "smeft {smeft} --dimensions 1 --grids 1 --evaluations 7": "the best of any [",
    "speed --rows 500 --repeats 1 --slow-repeats 0 --losses 2": "Memory over 2 new losses",
    "toys speed {model} --processes 1 --count 2": "2 toys in # s",
    "toys shifted {model} --count 1 --truths fixed": "mu is off by # +- #",
    "toys coverage {model} --simulation {simulation} --processes 1 --count 2": (
        "toy by toy: # +- #"
    ),
    "variations {tmp_path} --kinds unbinned --cases 'signal, with shape' --shares 0.25"
    " --trainings 2 --count 1": "covers # +- # %, half-width #",
}


@contextmanager
def quick_training():
    """Cap the steps of every network. These must never reach a cache that other tests read."""
    fit_network = optimiser.fit_network

    def capped(lesson, rows, settings, *key):
        return fit_network(lesson, rows, settings.model_copy(update={"steps": STEPS}), *key)

    with (
        mock.patch.object(optimiser, "fit_network", capped),
        mock.patch.object(classifier, "fit_network", capped),
    ):
        yield


def run(script, *arguments):
    """Return what a script prints. It runs here, to share imports and compiled code."""
    start, imported, printed = subprocess.run, set(sys.modules), StringIO()

    def start_here(command, **options):
        """So does a script that it starts."""
        if Path(command[1]) not in SCRIPTS.values():
            return start(command, **options)
        print(run(Path(command[1]).stem, *command[2:]), end="")
        return subprocess.CompletedProcess(command, 0)

    with (
        mock.patch.object(sys, "argv", [str(SCRIPTS[script]), *map(str, arguments)]),
        mock.patch.object(sys, "path", [str(FOLDER), *sys.path]),
        mock.patch.object(subprocess, "run", start_here),
        # Else fuzz.py would turn compiling off, for all later tests too.
        mock.patch.dict(os.environ, NUMBA_DISABLE_JIT="0"),
        warnings.catch_warnings(),
        redirect_stdout(printed),
    ):
        warnings.simplefilter("ignore", ZgollumWarning)  # It rightly finds the samples small.
        printed.reconfigure = lambda **_: None  # As a real standard output has.
        try:
            runpy.run_path(sys.argv[0], run_name="__main__")
        except SystemExit as end:
            assert not end.code, printed.getvalue()
        finally:
            for name in SCRIPTS.keys() - imported:
                sys.modules.pop(name, None)
    return printed.getvalue()


@pytest.fixture(scope="module")
def simulation(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulation")
    assert "20,000 events" in run("paper", "simulate", folder, "--events", 20_000, "--seed", 1)
    return folder


@pytest.fixture(scope="module")
def model(simulation, tmp_path_factory):
    path = tmp_path_factory.mktemp("challenge") / "model.zg"
    with quick_training():
        assert "Training: " in run("paper", "train", simulation, path)
    return path


@pytest.fixture
def smeft(reference_data, tmp_path):
    """The first events of two of the Les Houches files."""
    for path in sorted((reference_data / "smeft").glob("*.lhe.gz"))[:2]:
        events = gzip.decompress(path.read_bytes()).split(b"</event>")[:300]
        text = b"</event>".join([*events, b"\n</LesHouchesEvents>\n"])
        (tmp_path / path.name).write_bytes(gzip.compress(text, 1))
    return tmp_path


@pytest.fixture(scope="module")
def samples(simulation, tmp_path_factory):
    """Generated events, laid out as the reference samples are."""
    folder = tmp_path_factory.mktemp("samples")
    (folder / "pythia").symlink_to(simulation)
    (folder / "challenge").mkdir()
    mixed = pd.concat(map(pd.read_parquet, sorted(simulation.glob("*.parquet"))), ignore_index=True)
    mixed.to_parquet(folder / "challenge" / "FAIR_Universe_HiggsML_data.parquet")
    return folder


@pytest.mark.parametrize("command", RUNS, ids=lambda c: "-".join(re.findall(r"\w+", c)[:2]))
def test_a_tiny_run_gives_finite_figures(command, samples, request, tmp_path, monkeypatch):
    paths = {name: request.getfixturevalue(name) for name in re.findall(r"{(\w+)}", command)}
    monkeypatch.setenv("ZGOLLUM_REFERENCE_DATA", str(samples))
    monkeypatch.setenv("ZGOLLUM_BENCHMARK_FIGURES", str(figures := tmp_path / "figures"))
    figures.touch()
    with quick_training():
        printed = "".join(
            run(*(word.format(**paths) for word in shlex.split(step)))
            for step in command.split(";")
        )
    print(printed)
    wanted = re.escape(RUNS[command]).replace(r"\#", r"[-+]?\d[-+.e\d]*")
    assert re.search(wanted, " ".join(printed.split()))
    assert not re.search(r"\b(nan|inf)\b", printed, re.IGNORECASE)
    for line in figures.read_text().splitlines():
        assert np.isfinite([*json.loads(line).values()]).all(), line


def test_one_command_fills_a_table_and_leaves_the_rest_of_the_page(tmp_path):
    before = (FOLDER.parent / "docs" / "performance.md").read_text()
    names = runpy.run_path(str(SCRIPTS["tables"]))["TABLES"]
    assert sorted(re.findall("<!-- table: (.*) -->", before)) == sorted(names)
    (page := tmp_path / "page.md").write_text(before)
    options = ["--only", "rows", "--tiny", "--page", page]
    subprocess.run([sys.executable, SCRIPTS["run"], tmp_path, *options], check=True)
    table = re.compile("<!-- table: rows -->.*?<!-- end of table -->", re.DOTALL)
    assert table.sub("", page.read_text()) == table.sub("", before)
    rows = re.findall(r"\| (.*) \| [\d.]+ s \| \d+ MB \|", table.search(page.read_text())[0])
    assert rows == [row.label for row in names["rows"].rows]


def test_every_script_has_a_tiny_run():
    def only_defines(path):
        """Whether it is a module for others to import."""
        starts = ast.If | ast.For | ast.While | ast.With | ast.Try
        return not any(
            isinstance(node, starts)
            or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Call))
            for node in ast.parse(path.read_text()).body
        )

    scripts = {name for name, path in SCRIPTS.items() if not only_defines(path)}
    assert scripts - EXEMPT.keys() == {command.split()[0] for command in RUNS}
