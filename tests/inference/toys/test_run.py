"""Toys from the model, and their summary."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import zgollum
from zgollum.cli import main
from zgollum.errors import FitWarning, InputError, ModelError
from zgollum.inference.toys import summary
from zgollum.inference.toys.truth import AUXILIARY, EVENTS, toy_generator
from zgollum.results.toys import ToysResult

SIGNAL, BACKGROUND = 40.0, 100.0
QUIET = {"progress": False, "processes": 1}


def counting(**parameters):
    processes = {
        name: {"files": {"x": np.zeros(1000)}, "weight": size / 1000}
        for name, size in (("sig", SIGNAL), ("bkg", BACKGROUND))
    }
    mu = {"kind": "poi", "processes": ["sig"], "bounds": [-2, 10]}
    regions, parameters = {"all": {"kind": "counting"}}, {"mu": mu, **parameters}
    content = {"processes": processes, "regions": regions, "parameters": parameters}
    return zgollum.train(content, progress=False)


def poisson_q(mu, seen):
    expected = mu * SIGNAL + BACKGROUND
    return 2 * (expected - seen - seen * np.log(expected / seen))


def test_each_counting_toy_has_the_closed_form_fit():
    table = zgollum.toys(counting(), 30, truth={"mu": stats.uniform(0.5, 2)}, **QUIET).table()
    assert table["mu.true"].between(0.5, 2.5).all() and table["mu.true"].is_unique
    for _, toy in table.iterrows():
        seen = toy["events"]
        best = (seen - BACKGROUND) / SIGNAL
        assert toy["mu.value"] == pytest.approx(best, abs=3e-4)
        assert toy["mu.error"] == pytest.approx(seen**0.5 / SIGNAL, rel=1e-3)
        assert toy["mu.q_true"] == pytest.approx(poisson_q(toy["mu.true"], seen), abs=1e-4)
        for suffix, q in (("68", 1.0), ("95", 1.959964**2)):
            for end, far in (("low", -2), ("high", 10)):
                root = optimize.brentq(lambda mu, n, q: poisson_q(mu, n) - q, best, far, (seen, q))
                assert toy[f"mu.{end}{suffix}"] == pytest.approx(root, abs=3e-4)


def test_figures_agree_with_the_poisson_sum():
    found = zgollum.toys(counting(), 600, truth={"mu": 1.5}, **QUIET).parameters["mu"].overall
    seen = np.arange(60, 300)
    chance = stats.poisson(160).pmf(seen)
    pulls = (seen - 160) / seen**0.5
    for figure, exact in (
        (found.bias, 0),
        (found.pull_mean, chance @ pulls),
        (found.pull_width, (chance @ pulls**2 - (chance @ pulls) ** 2) ** 0.5),
        (found.intervals[0].coverage, chance @ (poisson_q(1.5, seen) <= 1)),
        (found.intervals[1].coverage, chance @ (poisson_q(1.5, seen) <= 3.8415)),
    ):
        assert abs(figure.value - exact) < 4 * figure.error
    assert found.bias.error == pytest.approx(160**0.5 / SIGNAL / 600**0.5, rel=0.12)


@pytest.mark.parametrize("figure", [summary.mean, summary.deviation, summary.share])
def test_errors_are_the_spread_of_their_figures(figure):
    samples = np.random.default_rng(0).laplace(size=(1000, 400))
    found = [figure(sample > 1 if figure is summary.share else sample) for sample in samples]
    spread = np.std([f.value for f in found])
    assert np.mean([f.error for f in found]) == pytest.approx(spread, rel=0.1)


def test_auxiliary_measurements_are_redrawn_or_left_at_zero():
    model = counting(rate={"kind": "lognormal", "size": 0.05, "processes": ["bkg"]})
    redrawn, left = (
        zgollum.toys(model, 10, truth={"rate": 1.0}, redraw_auxiliary=flag, **QUIET).table()
        for flag in (True, False)
    )
    # One count cannot tell two parameters apart, so the nuisance follows its measurement.
    expected = [toy_generator(0, toy, AUXILIARY).normal(1.0) for toy in range(10)]
    np.testing.assert_allclose(redrawn["rate.value"], expected, atol=1e-3)
    np.testing.assert_allclose(left["rate.value"], 0, atol=1e-3)
    assert redrawn["events"].equals(left["events"])


@pytest.mark.parametrize("binned", [False, True])
def test_a_toy_is_the_fit_of_the_models_own_toy(model, zfit, binned):
    truth = {"mu": 1.4, "shift": 0.5}
    model.parameters["lumi"].set_value(0.3)
    model.parameters["lumi"].floating = False
    model.parameters["top_rate"].upper = 1.0
    options = {"redraw_auxiliary": False, "binned": binned}
    result = zgollum.toys(model, 3, truth=truth, total_intervals=True, **options, **QUIET)
    assert list(result.parameters) == ["mu", "top_rate", "shift", "tilt"]
    for toy, row in result.table().iterrows():
        fit = zgollum.fit(model.toy(truth, seed=toy_generator(0, toy, EVENTS), **options))
        for name in result.parameters:
            assert row[f"{name}.value"] == pytest.approx(fit.parameters[name].value, abs=1e-3)
            assert row[f"{name}.error"] == pytest.approx(fit.parameters[name].error, rel=1e-2)
        mu = fit.parameters["mu"]
        ends = [row[f"mu.{kind}{end}68"] for kind in ("", "total_") for end in ("low", "high")]
        assert ends == pytest.approx([*mu.interval, *mu.total_interval], abs=1e-3)


def test_failed_toys_are_counted_and_shown():
    truth = {"mu": stats.rv_discrete(values=([-4, 1], [0.3, 0.7]))}
    with pytest.warns(FitWarning, match="of 20 toys failed"):
        result = zgollum.toys(counting(), 20, truth=truth, **QUIET)
    table, mu = result.table(), result.parameters["mu"]
    assert table["converged"].equals(table["mu.true"] == 1)
    assert 0 < result.failed == sum(result.failures.values()) == (table["mu.true"] < 0).sum()
    assert [(b.count, b.failed) for b in mu.bins] == [(0, result.failed), (mu.overall.count, 0)]
    assert "the prediction in all is negative" in str(result)


def test_bins_split_the_toys_and_the_result_is_saved(tmp_path):
    model, truth = counting(), lambda rng: {"mu": rng.uniform(0, 3)}
    result = zgollum.toys(model, 40, truth=truth, bins=[0, 1, 3], **QUIET)
    table = result.table()
    residual = (table["mu.value"] - table["mu.true"]).groupby(table["mu.true"] >= 1)
    assert [b.bias.value for b in result.parameters["mu"].bins] == pytest.approx(residual.mean())
    result.save(tmp_path / "toys.json")
    saved = ToysResult.model_validate_json((tmp_path / "toys.json").read_text())
    assert saved == result and "coverage 95 %" in saved._repr_html_()
    with pytest.raises(InputError, match="give the study an output"):
        saved.table()


def test_a_study_is_extended_but_never_mixed(tmp_path):
    model, options = counting(), {"output": tmp_path / "toys.parquet", **QUIET}
    first = zgollum.toys(model, 5, **options)
    whole = zgollum.toys(model, 12, **QUIET).table()
    pd.testing.assert_frame_equal(zgollum.toys(model, 12, **options).table(), whole)
    assert zgollum.toys(model, 5, **options) == first
    assert len(pd.read_parquet(options["output"])) == 12
    assert list(tmp_path.iterdir()) == [options["output"]]
    for changed, cause in (
        ({"seed": 1}, "the seed"),
        ({"truth": {"mu": 2}}, "the truth"),
        ({"binned": True}, "the binning"),
        ({"simulation": True}, "the simulation"),
        ({"total_intervals": True}, "total intervals"),
        ({"redraw_auxiliary": False}, "the auxiliary measurements"),
    ):
        with pytest.raises(InputError, match=f"differ from this study in: {cause};"):
            zgollum.toys(model, 20, **changed, **options)
    with pytest.raises(InputError, match="the model"):
        zgollum.toys(counting(rate={"kind": "lognormal", "size": 0.1}), 20, **options)
    saved = ToysResult.model_validate_json(first.model_dump_json())
    pd.testing.assert_frame_equal(saved.table(), whole[:5])
    whole.to_parquet(options["output"])
    with pytest.raises(ModelError, match="another study"):
        saved.table()
    with pytest.raises(InputError, match="is not a toy study"):
        zgollum.toys(model, 5, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 0}, "count must be"),
        ({"seed": -1}, "seed must be"),
        ({"bins": [1, 0]}, "rising edges"),
        ({"truth": {"nu": 1}}, "no parameter 'nu'"),
        ({"truth": {"mu": float("nan")}}, "finite number"),
        ({"truth": 1.5}, "truth must map"),
        ({"truth": lambda rng: {"mu": np.random.default_rng().random()}}, "called again"),
        ({"fixed": {"mu": 11}}, "outside its bounds"),
        ({"fixed": {"mu": 1}}, "nothing to fit"),
        ({"processes": 0}, "processes must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        zgollum.toys(counting(), **{"count": 2, **QUIET, **arguments})


def test_the_command(tmp_path, capsys):
    counting(rate={"kind": "lognormal", "size": 0.05, "bounds": [0, 3]}).save(tmp_path / "m.zg")
    start = ["toys", str(tmp_path / "m.zg"), "-n", "15", "-q", "--processes", "1"]
    priors = ["--prior", "mu=uniform:2:3", "--priors", "constraints"]
    assert main([*start, *priors, "-o", str(tmp_path / "t.parquet")]) == 0
    table = pd.read_parquet(tmp_path / "t.parquet")
    assert table["mu.true"].between(2, 3).all() and table["rate.true"].between(1e-9, 3).all()
    assert "15 toys from the model" in capsys.readouterr().out
    assert main([*start, "--truth", "mu=-9"]) == 1
    assert main([*start, "--priors", "challenge"]) == 2
    assert "there is no parameter 'nu_bkg'" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="2"):
        main([*start, "--prior", "mu=uniform:3:2"])
