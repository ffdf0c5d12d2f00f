"""The effect that docs/architecture.md adds, in a copy of the package, from training to export."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import zgollum

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
USE = """
import json, sys, warnings
import exact, numpy as np, pyhf, zgollum
warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
content = exact.analysis(exact.simulation(40_000), **exact.QUICK)
content["parameters"]["tilt"] = {"kind": "shape", "processes": ["bkg"], "slope": "0.1 * y"}
del content["parameters"]["shift"]
trained = zgollum.train(content, progress=False)
trained.save("model.zg")
model, quiet = zgollum.load("model.zg"), {"processes": 1, "progress": False}
assert model.expected_yields({"tilt": 1}) == trained.expected_yields({"tilt": 1})
probes = {"x": [0, 0], "y": [-1, 1], "z": [0.1, 0.1]}
truth = {"mu": 1.3, "tilt": 1}
fit = zgollum.fit(trained.asimov(truth, simulation=True))
toys = [zgollum.toys(trained, 4, truth=truth, simulation=s, **quiet) for s in (False, True)]
workspace = pyhf.Workspace(zgollum.interop.to_pyhf(model.asimov(binned=True)))
pdf = workspace.model()
point = [{"tilt": 1}.get(n, x) for n, x in zip(pdf.config.par_order, pdf.config.suggested_init())]
yields = [model.expected_yields({"tilt": t}) for t in (0, 1.5)]
try:
    zgollum.train(content | {"parameters": {"mu": {"kind": "free", "slope": "y"}}})
except zgollum.errors.AnalysisError as error:
    refusal = str(error)
json.dump({
    "file": zgollum.__file__,
    "yields": [sum(r["bkg"] for r in own.values()) for own in yields],
    "events": model.evaluate(probes, {"mu": 0, "top_rate": 0, "tilt": 1})["ratio"].tolist(),
    "nominal": model.evaluate(probes, {"mu": 0, "top_rate": 0})["ratio"].tolist(),
    "pulls": [(fit.values[n] - x) / fit.parameters[n].error for n, x in truth.items()],
    "toys": [(own.failed, own.parameters["tilt"].overall.pull_mean.value) for own in toys],
    "exported": pdf.expected_actualdata(point).sum(),
    "total": sum(sum(r.values()) for r in model.expected_yields({"tilt": 1}).values()),
    "refusal": refusal,
}, sys.stdout)
"""


def test_one_file_and_one_line_add_an_effect(tmp_path):
    text = PAGE.read_text()
    (module,) = re.findall(r"^```\{code-block\} python\n:caption: .*\n\n((?s:.*?))^```", text, re.M)
    (line,) = re.findall(r'`(    "slope\.Slope",)`', text)
    package = shutil.copytree(Path(zgollum.__file__).parent, tmp_path / "zgollum")
    (package / "effects" / "slope.py").write_text(module)
    registry = package / "effects" / "__init__.py"
    before = '    "exponential.Exponential",'
    registry.write_text(registry.read_text().replace(before, f"{line}\n{before}"))
    paths = os.pathsep.join([str(tmp_path), str(Path(__file__).parents[1])])
    done = subprocess.run(
        [sys.executable, "-c", USE],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert Path(found["file"]).parent.samefile(package)
    # The background's y is a unit Gaussian around zero.
    assert found["yields"][1] / found["yields"][0] == pytest.approx(np.exp(0.15**2 / 2), abs=0.003)
    assert np.divide(found["events"], found["nominal"]) == pytest.approx(
        np.exp([-0.1, 0.1]), abs=0.02
    )
    assert np.abs(found["pulls"]).max() < 0.15
    assert all(failed == 0 and abs(pull) < 2 for failed, pull in found["toys"])
    assert found["exported"] == pytest.approx(found["total"], rel=1e-4)
    assert "slope is only for kind: shape" in found["refusal"]
