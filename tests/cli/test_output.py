import os
import subprocess
import sys

import pytest

import zgollum
from zgollum.cli import main
from zgollum.errors import ZgollumError
from zgollum.results.validation import Curve


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit a --json ./a", "overwrite the model"),
        ("toys a -o a", "overwrite the model"),
        ("scan b --points 5 a --json a", "overwrite the data"),
        ("train a -o a", "overwrite the analysis"),
        ("limit b --json a --plot a", "overwrite the file of --json"),
    ],
)
def test_no_output_replaces_an_input(command, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a").write_text("kept")
    assert main(command.split()) == 2 and message in capsys.readouterr().err
    assert (tmp_path / "a").read_text() == "kept"


def test_a_dead_worker_gives_one_message(study, monkeypatch, capsys):
    def die(*args, **kwargs):
        raise ZgollumError("a worker process died")

    monkeypatch.setitem(vars(zgollum), "toys", die)
    assert main(["toys", str(study / "model.zg")]) == 1
    assert capsys.readouterr().err == "zgollum: error: a worker process died\n"


def test_validate_saves_its_figures(study, tmp_path, monkeypatch):
    shared = {"region": "a/b", "process": "sig", "feature": "x", "edges": (0, 0.5, 1)}
    shared |= {"total": (10, 20), "simulated": (2, 15), "predicted": (3, 14), "error": (0.5, 1)}
    curves = [Curve(kind=kind, **shared) for kind in ("calibration", "fractions")]
    curves += [Curve(kind="shape", point={"shift": value}, **shared) for value in (-1, 1)]
    result = zgollum.ValidationResult(checks=(), curves=curves)
    monkeypatch.setitem(vars(zgollum), "validate", lambda *args, **kwargs: result)
    folder = tmp_path / "new"
    assert main(["validate", str(study / "model.zg"), "--no-data", "--plots", str(folder)]) == 0
    names = {"calibration-a%2Fb.png", "closure-a%2Fb.png", "closure-a%2Fb-shift.png"}
    assert {path.name for path in folder.iterdir()} == names
    assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in names)


def test_a_closed_pipe_is_no_error_and_loses_no_file(study, tmp_path):
    command = ["yields", study / "model.zg", "--asimov", "--json", tmp_path / "yields.json"]
    read, write = os.pipe()
    os.close(read)
    with open(write, "wb") as closed:
        run = subprocess.run(
            [sys.executable, "-m", "zgollum", *command], stdout=closed, stderr=subprocess.PIPE
        )
    assert run.returncode == 0 and b"pipe" not in run.stderr.lower()
    assert zgollum.load_result(tmp_path / "yields.json").regions
