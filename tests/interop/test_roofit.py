"""ROOT runs in processes of its own, so that import order and exit status are tested too."""

import importlib.util
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import zgollum
from zgollum.interop import roofit

EXAMPLES = Path(__file__).parents[2] / "examples"
needs_root = pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="no ROOT")

# zfit comes before ROOT here, and after it in the example.
DETAILS = """
import gc, json, sys
import zfit, ROOT, zgollum
from zgollum.interop import to_roofit

def minimise(nll):
    minimizer = ROOT.RooMinimizer(nll)
    minimizer.setPrintLevel(-1)
    minimizer.setEps(0.01)
    assert minimizer.migrad() == minimizer.hesse() == 0
    return {v.GetName(): [v.getVal(), v.getError()] for v in nll.getVariables()}

def refusal(*arguments, **options):
    try:
        to_roofit(*arguments, **options)
    except zgollum.errors.InputError as error:
        return str(error)

model, found = zgollum.load(sys.argv[1]), {}
loss = model.loss(sys.argv[2])
model.parameters["tilt"].set_value(0.25)
model.parameters["tilt"].floating = False
nll = to_roofit(loss)
found["level"] = nll.defaultErrorLevel()
found["variables"] = {
    v.GetName(): [v.getVal(), v.getMin(), v.getMax(), v.isConstant()] for v in nll.getVariables()
}
found["values"] = [nll.getVal(), nll.cloneTree().getVal(), float(loss.value())]

total = ROOT.RooAddition("total", "", [to_roofit(model.loss(sys.argv[2]))])
gc.collect()
found["kept"] = total.getVal()

strength = ROOT.RooRealVar("strength", "", -1000, -2000, 10)
shared = to_roofit(loss, {"mu": strength})
ROOT.RooAbsReal.setEvalErrorLoggingMode(ROOT.RooAbsReal.CollectErrors)
found["undefined"] = [shared.getVal(), ROOT.RooAbsReal.numEvalErrors()]
ROOT.RooAbsReal.clearEvalErrorLog()
strength.setVal(8)
strength.setError(20)
found["shared"] = minimise(shared)

count = 30
many = zgollum.train({
    "processes": {"p": {"files": {"x": [1.0] * 100}}},
    "regions": {"r": {"kind": "counting"}},
    "parameters": {"mu": {"kind": "poi", "processes": ["p"]}}
    | {f"n{i}": {"kind": "lognormal", "size": 0.02} for i in range(count)},
}, progress=False)
found["many"] = minimise(to_roofit(many.asimov({"mu": 2})))

root = zgollum.train({
    "processes": {
        "s": {"files": {"x": [1.0] * 100}, "rate": "mu - sqrt(mu) / 2"},
        "b": {"files": {"x": [1.0] * 100}},
    },
    "regions": {"r": {"kind": "counting"}},
    "parameters": {"mu": {"kind": "poi"}},
}, progress=False)
found["formula"] = minimise(to_roofit(root.asimov({"mu": 4})))

bounded = zfit.Parameter("a", 0, -1, 1)
stock = zfit.loss.SimpleLoss(lambda p: p[0] ** 2, [bounded], errordef=1)
found["refusals"] = [
    refusal(loss, [strength]),
    refusal(loss, [1.0]),
    refusal(loss, [ROOT.RooRealVar("mu", "", 1)], add=to_roofit(loss, name="other")),
    refusal(stock, [ROOT.RooRealVar("a", "", 0, -5, 5)]),
    refusal(model),
]
print(json.dumps(found))
"""


def run(study, *command):
    files = study / "model.zg", study / "data.parquet"
    done = subprocess.run([sys.executable, *command, *files], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def details(study):
    return json.loads(run(study, "-c", DETAILS).splitlines()[-1])


@pytest.mark.parametrize("script", ["zfit_fit.py", pytest.param("roofit_fit.py", marks=needs_root)])
def test_the_examples_give_zfits_result_alone_and_combined(script, zfit, study, model, data):
    output, mu = run(study, EXAMPLES / script), model.parameters["mu"]
    mass = zfit.Space("mass", 100, 150)
    count = zfit.ComposedParameter("count", lambda mu: 40 * mu, params=mu)
    peak = zfit.pdf.Gauss(zfit.Parameter("mean", 125, 120, 130), 2, obs=mass, extended=count)
    masses = zfit.Data(np.random.default_rng(1).normal(125, 2, 50), obs=mass)
    alone = model.loss(data)
    combined = alone + zfit.loss.ExtendedUnbinnedNLL(peak, masses)
    for title, loss in (("alone", alone), ("combined", combined)):
        line = next(line for line in output.splitlines() if line.startswith(title))
        printed = [float(number) for number in re.findall(r"-?\d+\.\d+", line)]
        best = zgollum.fit(loss).parameters["mu"]
        wanted = [best.value, best.error, *np.subtract(best.interval, best.value)]
        np.testing.assert_allclose(printed, wanted, atol=0.01 * best.error)


@needs_root
def test_variables_follow_the_zfit_parameters(details):
    assert details["level"] == 0.5
    assert details["variables"] == {
        "mu": [1, 0, 10, False],
        "top_rate": [1, 0, np.inf, False],
        "lumi": [0, -10, 10, False],
        "shift": [0, -5, 5, False],
        "tilt": [0.25, -5, 5, True],
    }


@needs_root
def test_clones_and_sums_outlive_the_python_objects(details):
    *values, wanted = details["values"]
    assert [*values, details["kept"]] == [wanted] * 3


@needs_root
def test_roofit_is_told_of_undefined_points_and_fits_a_shared_variable(details, model, data):
    value, errors = details["undefined"]
    assert np.isnan(value) and errors > 0
    model.parameters["tilt"].set_value(0.25)
    model.parameters["tilt"].floating = False
    mu = zgollum.fit(model.loss(data)).parameters["mu"]
    assert "mu" not in details["shared"] and details["shared"]["tilt"][0] == 0.25
    assert details["shared"]["strength"] == pytest.approx([mu.value, mu.error], abs=0.01 * mu.error)


@needs_root
def test_many_parameters(details):
    error = 2 * np.sqrt(1 / 200 + 30 * np.log(1.02) ** 2)
    assert len(details["many"]) == 31
    assert details["many"]["mu"] == pytest.approx([2, error], abs=0.01 * error)


@needs_root
def test_bad_arguments_are_refused(details):
    causes = "no parameter 'strength'", "not float", "named 'mu'", "leave the limits", "a loss"
    for message, cause in zip(details["refusals"], causes, strict=True):
        assert cause in message


def test_without_root_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ROOT", None)
    roofit._root.cache_clear()
    with pytest.raises(ImportError, match=r"pip install .zgollum\[roofit\]"):
        roofit.to_roofit(None)


@needs_root
def test_a_formula_has_its_closed_form_error(details):
    assert details["formula"]["mu"] == pytest.approx([4, 400**0.5 / 87.5], rel=0.01)
