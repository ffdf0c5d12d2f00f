"""Mistakes and corner cases that users of such tools run into: a right result or a clear error."""

import re
from pathlib import Path

import inside
import numpy as np
import pandas as pd
import pytest
import yaml

import zgollum
from zgollum.cli import main
from zgollum.errors import DataError, DataWarning, FitWarning, InputError

ANALYSIS = """
features: [x]
processes:
  sig: {files: sig.parquet, weight: w}
  bkg: {files: bkg.parquet, weight: w}
regions:
  peak: {kind: counting, select: x >= 2}
  side: {kind: binned, select: x < 2, observable: x, bins: [0, 1, 2]}
parameters:
  mu: {kind: poi, processes: [sig]}
"""
SIGNAL, BACKGROUND = 10, 20  # In `peak`. Each bin of `side` has that background and no signal.


def events(*counts):
    """Return events in the two bins of `side`, and in `peak`."""
    return pd.DataFrame({"x": np.repeat([0.5, 1.5, 2.5], counts)})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events(0, 0, 10_000).assign(w=SIGNAL / 10_000).to_parquet("sig.parquet")
    events(10_000, 10_000, 10_000).assign(w=BACKGROUND / 10_000).to_parquet("bkg.parquet")
    Path("a.yaml").write_text(ANALYSIS)


def edit(old, new):
    Path("a.yaml").write_text(Path("a.yaml").read_text().replace(old, new))


def change(column, rows, value):
    table = pd.read_parquet("bkg.parquet")
    table.loc[rows, column] = value
    table.to_parquet("bkg.parquet")


def train():
    return zgollum.train("a.yaml", progress=False)


def unbinned(x):
    edit("peak: {kind: counting, select: x >= 2}", "peak: {kind: unbinned, select: x >= 2}")
    edit("features: [x]", "features: [f]")
    pd.read_parquet("sig.parquet").assign(f=1.0).to_parquet("sig.parquet")
    pd.read_parquet("bkg.parquet").assign(f=x * 10_000).to_parquet("bkg.parquet")


def one_error(capsys, message):
    error = capsys.readouterr().err
    assert error.startswith("zgollum: error: ") and error.count("\n") == 1
    assert re.search(message, error)


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30))
FLIP = "  flip: {kind: shape, processes: sig, weights: {1: -w}}\n  mu:"
MISTAKES = {
    "bkg.parquet: feature 'f' is jagged.*at\\(x, 0": lambda: unbinned([[1.0], [], [2.0, 3.0]]),
    "bkg.parquet: feature 'f' is NaN or infinite in 3333 event.*drop_invalid": (
        lambda: unbinned([1.0, 2.0, np.inf]) or change("f", 29_999, 1.0)
    ),
    "bkg.parquet has no column 'W'. Did you mean 'w'": lambda: edit(
        "bkg.parquet, weight: w", "bkg.parquet, weight: W"
    ),
    r"bkg.parquet: the weight \(column w\) is NaN or infinite in 3 ev": (
        lambda: change("w", [0, 1, 29_999], [np.nan, np.inf, -np.inf])
    ),
    "processes.bkg: its weights are too large": lambda: change("w", 0, 1e200),
    "bkg.parquet cannot be read as Parquet.*truncated": (
        lambda: Path("bkg.parquet").write_bytes(Path("bkg.parquet").read_bytes()[:-50])
    ),
    "a.yaml is not a ROOT, Parquet, HDF5 or LHE file": lambda: edit("bkg.parquet", "a.yaml"),
    r"No file matches .*top_\*.root": lambda: edit("bkg.parquet", "top_*.root"),
    "line 5: the key 'sig' is repeated": lambda: edit("  bkg:", "  sig:"),
    "regions.peak: the key select is empty": lambda: edit("select: x >= 2", "select: "),
    "regions peak and side overlap": lambda: edit("x >= 2", "x >= 1"),
    "yield of sig in peak at flip = 1 is -10": lambda: edit("  mu:", FLIP),
    "total yield of bin 1 in side .* is negative": lambda: change("w", 10_000, -21.0),
    "over the limit of 1,000,000 bytes": lambda: edit("features", "#" * 10**6 + "\nfeatures"),
    "aliases written out": lambda: edit("features", ALIASES + "features"),
    "regions.peak.select: .* longer than 10000": lambda: edit("x >= 2", "x + " * 3000 + "1"),
    "regions.peak.select: .* 200 levels deep": lambda: edit("x >= 2", "x + " * 300 + "1"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_gets_one_clear_error(message, capsys):
    MISTAKES[message]()
    with pytest.raises(InputError, match=message):
        train()
    for command in (["train", "a.yaml", "-q", "-o", "model.zg"], ["check", "a.yaml"]):
        assert main(command) == 2
        one_error(capsys, message)
    assert not Path("model.zg").exists()


def test_dropping_is_opt_in_and_announced():
    change("w", [29_998, 29_999], np.nan)
    edit("features", "drop_invalid: true\nfeatures")
    with pytest.warns(DataWarning, match=r"bkg.parquet.*column w.* 2 event\(s\); dropped"):
        assert train().expected_yields()["peak"]["bkg"] == pytest.approx(BACKGROUND * 0.9998)


def test_nan_in_observed_events_is_not_a_failed_cut():
    with pytest.raises(DataError, match=r"selection of peak \(through column x\) is NaN.* 1 event"):
        train().loss({"x": [2.5, np.nan]})


def test_an_absent_process_and_a_region_without_observed_events():
    model = train()
    assert model.expected_yields()["side"] == pytest.approx({"sig": 0, "bkg": 2 * BACKGROUND})
    result = zgollum.fit(model.loss(events(0, 0, 36)))
    mu = result.parameters["mu"]
    assert result.converged and (mu.value, mu.error) == pytest.approx((1.6, 0.6), rel=1e-3)


def test_mu_ends_at_zero_with_an_interval():
    result = zgollum.fit(train().loss(events(20, 20, 0)))
    mu = result.parameters["mu"]
    assert result.converged and mu.value == 0 and mu.at_bound
    assert mu.interval == pytest.approx((0, 0.5 / SIGNAL), rel=1e-3)


def test_an_unbinned_region_without_observed_events(model, data):
    loss = model.loss(data[data["z"] >= 0.7])
    expected = model.expected_yields()
    before = float(loss.value())
    model.parameters["lumi"].set_value(1)
    total = sum(sum(region.values()) for region in expected.values())
    change_in_loss = 0.025 * total - (data["z"] >= 0.7).sum() * np.log(1.025) + 0.5
    assert float(loss.value()) - before == pytest.approx(change_in_loss)


def test_observed_events_where_the_prediction_is_zero(capsys):
    edit("bins: [0, 1, 2]", "bins: [0, 1, 1.9, 2]")
    edit("features", "data: {files: data.csv}\nfeatures")
    Path("data.csv").write_text("x\n0.5\n1.95\n")
    train().save("model.zg")
    for command in (["fit", "model.zg"], ["check", "a.yaml"]):
        assert main(command) == 2
        one_error(capsys, "bin 2 of region side holds 1 observed event.*predicts none")


def test_a_start_where_the_loss_is_not_finite(capsys):
    edit("bkg.parquet, weight: w", "bkg.parquet, weight: w, select: x < 2")
    model, observed = train(), events(20, 20, 15)
    model.parameters["mu"].set_value(0)
    assert zgollum.fit(model.loss(observed)).values["mu"] == pytest.approx(1.5, rel=1e-4)
    edit("parameters:", "parameters:\n  lumi: {kind: lognormal, size: 0.1}")
    model = train()
    model.save("model.zg")
    observed.to_csv("data.csv")
    model.parameters["mu"].set_value(0)
    model.parameters["mu"].floating = False
    with pytest.warns(FitWarning, match="not finite"):
        assert not zgollum.fit(model.loss(observed)).converged
    assert main(["fit", "model.zg", "data.csv", "--fix", "mu=0"]) == 1
    assert "not finite" in "".join(capsys.readouterr())


@pytest.mark.filterwarnings("ignore::zgollum.errors.SimulationWarning")
def test_weights_count_as_repeated_events_through_every_selection(model, data):
    def fitted(*arguments):
        mu = zgollum.fit(model.loss(*arguments)).parameters["mu"]
        return pytest.approx((mu.value, mu.error, *mu.interval), rel=1e-3)

    assert fitted(data.assign(k=1.0), "k").expected == fitted(data)
    counts = np.random.default_rng(0).choice(3, len(data), p=[0.1, 0.8, 0.1])
    # Neither the table's index nor events that fail a cut may upset the order.
    shuffled = data.assign(k=counts).sample(frac=1, random_state=0)
    assert fitted(shuffled, "k").expected == fitted(data.loc[data.index.repeat(counts)])


def test_a_rate_left_unset_in_toys_stays_nominal():
    content = yaml.safe_load(ANALYSIS)
    content["parameters"]["rate"] = {"kind": "free", "processes": "bkg"}
    content["parameters"]["lumi"] = {"kind": "lognormal", "size": 0.5}
    model = zgollum.train(content, progress=False)
    model.parameters["rate"].set_value(3)
    model.parameters["lumi"].set_value(2)
    counts = [inside.regions(model.toy({"mu": 2}, seed=i))["peak"].counts for i in range(50)]
    mean = 2 * SIGNAL + BACKGROUND
    assert np.mean(counts) == pytest.approx(mean, abs=4 * (mean / 50) ** 0.5)


@pytest.mark.filterwarnings("ignore:.* lie outside all simulation")
@pytest.mark.parametrize("factor", [1000, 0.001])
def test_other_units_give_a_warning_that_names_the_feature(model, data, factor):
    with pytest.warns(DataWarning, match="check their units: x spans [^;]*$"):
        model.loss(data.assign(x=factor * data["x"]))


def test_a_damaged_model_on_the_command_line(capsys):
    train().save("model.zg")
    Path("model.zg").write_bytes(Path("model.zg").read_bytes()[:-30])
    assert main(["fit", "model.zg", "--asimov"]) == 2
    one_error(capsys, "model.zg is damaged")


def test_arguments_of_the_wrong_kind_are_named(model, study, tmp_path):
    loss = model.asimov()
    for call, message in (
        (lambda: zgollum.validate(loss), "expected a model"),
        (lambda: zgollum.report("model.zg", output=tmp_path / "a.html"), "expected a model"),
        (lambda: zgollum.attach(loss, {}), "expected a model"),
        (lambda: zgollum.scan(zgollum.fit(loss)), "expected a loss"),
        (lambda: zgollum.scan(loss, "mu", "shift"), "name two parameters as"),
        (lambda: zgollum.information(loss, "mu", "x"), "no unbinned region 'mu'"),
        (lambda: zgollum.train(study / "model.zg"), "is a model"),
        (lambda: zgollum.distribution(loss, "signal", "x", bins=(2, 3, 5)), "count and a range"),
    ):
        with pytest.raises(zgollum.errors.InputError, match=message):
            call()


def test_a_warning_names_the_users_line(model):
    with pytest.warns(zgollum.errors.ExtrapolationWarning) as caught:
        zgollum.fit(model.asimov({"shift": 4}))
    assert {warning.filename for warning in caught} == {__file__}
