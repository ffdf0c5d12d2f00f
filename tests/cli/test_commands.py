import json
import os
import subprocess
import sys

import pytest

import zgollum
from zgollum.cli import main


def test_help_and_import_load_nothing_heavy_and_change_nothing():
    code = (
        "import os, sys, warnings; before = dict(os.environ), list(warnings.filters)\n"
        "import zgollum.cli; zgollum.cli._parser().format_help()\n"
        "assert before == (dict(os.environ), warnings.filters)\n"
        "print(*{'tensorflow', 'zfit', 'numba', 'numpy', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_a_stored_model_is_evaluated_without_tensorflow(study):
    code = "import sys, zgollum; model = zgollum.load(sys.argv[1])\n"
    code += "print(len(model.evaluate()), 'tensorflow' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code, study / "model.zg"], text=True)
    assert int(output.split()[0]) > 7000 and output.split()[1] == "False"


def test_fit_writes_its_json_and_no_noise(study, model, tmp_path):
    command = ["fit", study / "model.zg", "--json", tmp_path / "fit.json", study / "data.parquet"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("TF_", "ZFIT_"))}
    run = subprocess.run(
        [sys.executable, "-m", "zgollum", *command], capture_output=True, text=True, env=environment
    )
    assert (run.returncode, run.stderr) == (0, "")
    written, expected = json.loads((tmp_path / "fit.json").read_text()), zgollum.fit(model.loss())
    assert written["converged"] is True and written["u_min"] == pytest.approx(expected.u_min)
    assert written["parameters"]["mu"]["interval"] == pytest.approx(
        expected.parameters["mu"].interval
    )
    assert run.stdout == f"{expected}\n"


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        ("fit --asimov --truth mu=2 --from-simulation --binned --fix lumi=0", "fit"),
        ("scan --range 0.5 2 --points 5 --statistical", "scan"),
        ("scan --parameter mu --parameter shift --points 7", "scan"),
        ("impacts --asimov --grouped", "impacts"),
        ("distribution --log-s-over-b --bins 4", "distribution"),
        ("variation tilt --region sideband", "variation"),
        ("fisher", "fisher"),
        ("fisher --asimov --feature x", "information"),
        ("compare", "comparison"),
        ("goodness --toys 19", "goodness"),
    ],
)
def test_a_command_prints_saves_and_plots_its_result(study, tmp_path, capsys, command, kind):
    name, *options = command.split()
    outputs = ["--json", str(tmp_path / "out.json"), "--plot", str(tmp_path / "out.png")]
    assert main([name, str(study / "model.zg"), *options, *outputs]) == 0
    result = zgollum.load_result(tmp_path / "out.json")
    assert result.kind == kind and capsys.readouterr().out == f"{result}\n"
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit --asimov --truth nu=1", "no parameter 'nu'"),
        ("fit --truth mu=1", "go with --asimov"),
        ("fit --asimov data.parquet", "either data"),
        ("fit missing.parquet", "missing.parquet"),
        ("fit --weight ww", "ww"),
        ("fit --fix mu=11", "outside its bounds"),
        ("fit --level 95", "between 0 and 1"),
        ("fit --asimov --from-simulation --truth tilt=0.5", "simulated at -3, -1, 0, 1, 3 only"),
        ("scan --range -1 2", "beyond its bounds"),
        ("impacts --poi sift", "Did you mean 'shift'"),
        ("fisher --feature z", "no feature 'z'"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(study, capsys, command, message):
    name, *options = command.split()
    assert main([name, str(study / "model.zg"), *options]) == 2
    output = capsys.readouterr()
    assert message in output.err and output.err.count("\n") == 1 and not output.out


def test_a_failed_fit_gives_status_1(model, tmp_path, capsys):
    content = model.analysis
    del content["regions"]["signal"], content["parameters"]["shift"]
    content["parameters"]["top_rate"]["processes"] = ["bkg", "top"]
    zgollum.train(content, progress=False).save(tmp_path / "model.zg")
    assert main(["fit", str(tmp_path / "model.zg"), "--fix", "mu=0", "--fix", "top_rate=0"]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_fit_profiles_the_parameters_that_are_named(study, model, tmp_path):
    path = tmp_path / "fit.json"
    assert main(["fit", str(study / "model.zg"), "--interval", "shift", "--json", str(path)]) == 0
    found = zgollum.load_result(path).parameters
    expected = zgollum.fit(model.loss(), intervals=["shift"]).parameters["shift"]
    assert found["shift"].interval == pytest.approx(expected.interval)
    assert found["mu"].interval is None
