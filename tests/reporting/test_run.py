import base64
import re
from html import escape
from pathlib import Path

import exact
import matplotlib.pyplot as plt
import pandas as pd
import pytest

import zgollum
from zgollum.cli import main
from zgollum.errors import InputError
from zgollum.results.validation import Check

COSTLY = ["validation", "goodness"]
OTHERS = ["scan", "impacts", "comparison", "information", "significance", "limit"]


def sections(path):
    return dict(re.findall(r"<h2>(.*?)</h2>(.*?)</section>", path.read_text("utf-8"), re.S))


def skipping(parts):
    return [f"--skip={part}" for part in parts]


@pytest.fixture
def binned_model(tmp_path):
    """A model without an unbinned region, whose simulation is gone."""
    files = {name: tmp_path / f"{name}.parquet" for name in exact.MEANS}
    for name, columns in exact.simulation(40_000).items():
        pd.DataFrame(columns).to_parquet(files[name])
    content = exact.analysis({name: str(path) for name, path in files.items()})
    del (
        content["regions"]["signal"],
        content["parameters"]["top_rate"],
        content["parameters"]["shift"],
    )
    zgollum.train(content, progress=False).save(tmp_path / "model.zg")
    for path in files.values():
        path.unlink()
    return tmp_path / "model.zg"


def test_the_page_is_self_contained_and_holds_the_fit(study, model, tmp_path):
    page, title, before = tmp_path / "page.html", "<script>&", plt.get_fignums()
    command = ["report", str(study / "model.zg"), "-o", str(page), "--title", title]
    assert main([*command, "--feature", "y", *skipping(COSTLY)]) == 0
    text, parts = page.read_text("utf-8"), sections(page)
    assert f"<h1>{escape(title)}</h1>" in text and "<script" not in text
    value = zgollum.fit(model.loss()).parameters["mu"].total_value
    opening = text.partition("<nav>")[0]
    assert float(re.search(r"mu = ([\d.]+)", opening)[1]) == pytest.approx(value, abs=0.005)
    assert "observed: mu &lt;" in opening and "The model was not validated" in opening
    assert len(parts) == 9 and all("<img" in body for body in list(parts.values())[:-1])
    assert "by signal over background" in text and 'alt="the parts of the error"' in text
    assert 'alt="y in signal, post-fit"' in text and "x in signal" not in text
    for target in re.findall(r'(?:src|href)="(.*?)"', text):
        if target.startswith("#"):
            assert f'id="{target[1:]}"' in text
        else:
            image = base64.b64decode(target.removeprefix("data:image/png;base64,"))
            assert image.startswith(b"\x89PNG")
    assert plt.get_fignums() == before


def test_parts_that_cannot_be_had_say_why(binned_model, tmp_path):
    page, skip = tmp_path / "page.html", set(OTHERS) - {"comparison"} | {"distributions"}
    assert main(["report", str(binned_model), "--asimov", "-o", str(page), *skipping(skip)]) == 0
    parts = sections(page)
    assert "Asimov data" in parts["Fit"]
    assert "no unbinned region" in parts["Unbinned and binned"]
    assert "not run" in parts["Validation"] and "sig.parquet" in parts["Validation"]
    assert "needs observed events" in parts["Goodness of fit"]


def test_a_failed_check_is_shown_and_sets_the_status(binned_model, tmp_path, capsys):
    check = Check(name="closure", subject="<i>", status="fail", finding="far off")
    zgollum.ValidationResult(checks=(check,)).save(tmp_path / "checks.json")
    page, skip = tmp_path / "page.html", skipping([*COSTLY, *OTHERS, "distributions"])
    command = ["report", str(binned_model), "--asimov", "-o", str(page), *skip]
    assert main([*command, "--include", str(tmp_path / "checks.json")]) == 1
    assert "checks of closure" in capsys.readouterr().err
    assert "Failed" in page.read_text("utf-8").partition("<nav>")[0]
    assert "&lt;i&gt;" in sections(page)["Included: validation"]


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
def test_an_included_check_with_errors_is_a_failure(binned_model, tmp_path):
    failures = zgollum.report(
        zgollum.load(binned_model),
        output=tmp_path / "page.html",
        include=zgollum.CheckResult(regions={}, errors=("no such file",)),
        skip=[*COSTLY, *OTHERS, "distributions"],
        progress=False,
    )
    assert failures == ("Included: check: the inputs have errors",)


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
def test_a_model_of_format_1_is_told_why_its_impacts_differ_from_its_fit(tmp_path):
    folder, page = Path(__file__).parents[1] / "fixtures" / "format_1", tmp_path / "page.html"
    model, skip = zgollum.load(folder / "matched.zg"), {*COSTLY, *OTHERS, "distributions"}
    loss = model.loss(folder / "data.csv")
    zgollum.report(model, loss, output=page, skip=list(skip - {"impacts"}), progress=False)
    opening = page.read_text("utf-8").partition("<nav>")[0]
    assert "and a Gaussian estimate" in opening and "so the two differ" in opening


def test_a_failed_fit_still_gives_a_page(tmp_path):
    model = zgollum.train(
        {
            "processes": {"s": {"files": {"x": [1.0] * 50}}},
            "regions": {"all": {"kind": "counting"}},
            "parameters": {
                "mu": {"kind": "poi", "processes": ["s"]},
                "rate": {"kind": "lognormal", "size": 0.1},
            },
        },
        progress=False,
    )
    model.parameters["mu"].set_value(0)
    model.parameters["mu"].floating = False
    page, loss = tmp_path / "page.html", model.loss({"x": [1.0] * 5})
    with pytest.warns(zgollum.errors.FitWarning):
        failures = zgollum.report(model, loss, output=page, skip=["validation"], progress=False)
    assert failures == ("Fit: the fit did not converge",)
    assert "did not converge" in sections(page)["Upper limit"]
    assert "pre-fit" in sections(page)["Distributions"]


def test_bad_input_is_refused_before_any_work(model, study, tmp_path):
    for options, message in (
        ({"skip": ["limits"]}, "Did you mean 'limit'"),
        ({"features": ["z"]}, "no feature 'z'"),
        ({"include": [tmp_path / "none.json"]}, "none.json"),
        ({"loss": model.asimov(binned=True)}, "unbinned loss"),
        ({"loss": zgollum.load(study / "model.zg").asimov()}, "another model"),
    ):
        with pytest.raises(InputError, match=message):
            zgollum.report(model, output=tmp_path / "page.html", **options)
    assert main(["report", str(study / "model.zg"), "-o", str(tmp_path / "model.zg")]) == 2
    assert not list(tmp_path.iterdir())
