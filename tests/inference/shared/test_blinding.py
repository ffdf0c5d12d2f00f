"""A blinded value shows nowhere."""

import inspect
import re

import bins
import numpy as np
import pandas as pd
import pytest

import zgollum
from zgollum.cli import main
from zgollum.errors import DataWarning, FitWarning, InputError

COUNTS = [420, 171]
NORM = {"n": {"kind": "lognormal", "size": 0.05, "processes": ["b"]}}


def train(phrase="open sesame", **keys):
    mu = {"mu": {**bins.MU["mu"], "blind": phrase}} if phrase else {}
    return bins.train(bins.table([400, 100]), NORM | mu, **keys)


def numbers(text):
    return np.array(re.findall(r"-?\d+\.\d+", text), float)


def test_values_have_one_offset_and_errors_are_as_they_are():
    seen, true = (
        zgollum.fit(bins.observed(train(p), COUNTS)).parameters["mu"] for p in ("a", None)
    )
    offset = seen.value - true.value
    assert 1 <= abs(offset) <= 20 and seen.error == pytest.approx(true.error, rel=1e-4)
    assert np.subtract(seen.total_interval, offset) == pytest.approx(true.total_interval, abs=1e-3)
    # Neither other data nor a bound change the offset, or show it.
    deficit = zgollum.fit(bins.observed(train("a"), [400, 80])).parameters["mu"]
    assert deficit.value - offset == pytest.approx(-1, abs=0.03) and not deficit.at_bound
    other = zgollum.fit(bins.observed(train("b"), COUNTS)).values["mu"]
    assert abs(other - seen.value) > 0.1


def test_no_allowed_result_holds_the_true_value():
    model, true = train(), zgollum.fit(bins.observed(train(None), COUNTS))
    loss, mu = bins.observed(model, COUNTS), true.parameters["mu"]
    fit = zgollum.fit(loss)
    grid = fit.values["mu"] + np.array([-0.5, 0.0, 0.5])
    scan = zgollum.scan(loss, values=grid, simulation_uncertainty=True, progress=False)
    assert scan.q[1] == pytest.approx(0, abs=1e-4) and scan.values[0] == pytest.approx(grid)
    for result in (fit, scan, zgollum.scan(loss), zgollum.impacts(loss, progress=False)):
        found = numbers(result.model_dump_json() + str(result))
        for secret in (mu.value, mu.total_value, *mu.interval, true.u_min):
            assert np.abs(found - secret).min() > 2e-3
        assert "mu (blinded)" in str(result)
    assert float(model.parameters["mu"].value()) == 1
    assert zgollum.fit(model.asimov({"mu": 2})).values["mu"] == pytest.approx(2, abs=1e-4)


def test_a_failed_fit_shows_no_value():
    with pytest.warns(FitWarning, match="blind the region instead"):
        result = zgollum.fit(bins.observed(train(), [400, 0]))
    assert not result.converged and np.isnan(list(result.values.values())).all()


def test_every_question_to_a_loss_is_refused_or_conceals_its_result():
    """A question that is added later is found here too."""
    loss, questions = bins.observed(train(), COUNTS), {}
    for name in zgollum.__all__:
        if inspect.isfunction(ask := getattr(zgollum, name)):
            first = next(iter(inspect.signature(ask).parameters))
            questions |= {name: ask} if first == "loss" else {}
    assert len(questions) >= 13
    for name, ask in questions.items():
        if name in ("fit", "scan", "impacts"):
            assert ask(loss).blinded == ("mu",)
        else:
            with pytest.raises(InputError, match="mu is blinded, and this could show its value"):
                ask(loss)


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
@pytest.mark.parametrize("joint", [False, True])
def test_each_number_of_a_result_is_shifted_hidden_or_the_same(joint):
    """With the blinded POI as the subject, and as a nuisance of another."""
    rest = NORM | {"k": {"kind": "poi", "processes": ["b"], "bounds": [None, None]}}

    def results(**keys):
        mu = {"mu": {**bins.MU["mu"], "bounds": [None, None], **keys}}
        model = bins.train(bins.table([400, 100]), rest | mu)
        loss = bins.observed(model, COUNTS, simulation_uncertainty=joint)
        found = [
            zgollum.scan(loss, names, points=3, statistical=True, simulation_uncertainty=True)
            for names in ("mu", "k", ["k", "mu"])
        ]
        return [*found, zgollum.impacts(loss, "mu"), zgollum.impacts(loss, "k"), zgollum.fit(loss)]

    def leaves(content, path=()):
        if isinstance(content, dict | tuple):
            for key, own in content.items() if isinstance(content, dict) else enumerate(content):
                yield from leaves(own, (*path, key))
        elif isinstance(content, float):
            yield path, content

    seen, true = results(blind="a"), results()
    offset, shifted = seen[-1].values["mu"] - true[-1].values["mu"], []
    for ours, plain in zip(seen, true, strict=True):
        expected, moved = dict(leaves(plain.model_dump())), []
        for path, value in leaves(ours.model_dump()):
            if path == ("u_min",):
                assert np.isnan(value)
            elif value != pytest.approx(expected[path], abs=1e-6):
                assert value - offset == pytest.approx(expected[path], abs=1e-6), path
                moved.append(path)
        shifted.append(len(moved))
    # Scans: two minima, three points and in one parameter three intervals. Impacts: two minima, or
    # a value with its interval. The fit: twice a value, an interval and its one piece.
    assert shifted == [11, 0, 5, 2, 3, 10]


def test_all_else_is_refused(zfit, tmp_path):
    loss = bins.observed(model := train(), COUNTS)
    for ask in (
        *(zgollum.significance, zgollum.limit, zgollum.neyman, zgollum.goodness, zgollum.yields),
        *(zgollum.distribution, zgollum.fisher, zgollum.interop.to_pyhf, zgollum.interop.to_hists),
        *(zgollum.Newton().minimize, zfit.minimize.Minuit().minimize, zgollum.AsymptoticCalculator),
        lambda loss: zgollum.compare(loss, loss),
        lambda loss: zgollum.compare(model.asimov(), loss),
        lambda loss: zgollum.scan(loss, toys=5),
        lambda loss: zgollum.validate(model, loss, simulation=False, progress=False),
        lambda loss: zgollum.distribution(model.asimov(), fit=zgollum.fit(loss)),
        lambda loss: zgollum.interop.write_root(loss, tmp_path / "histograms.root"),
        zgollum.ToyCalculator,
        lambda loss: loss.value(),
        lambda loss: loss.hessian(),
        lambda loss: loss.data,
        lambda _: model.data({"x": [0.5]}),
        lambda loss: zgollum.yields(model.asimov(), zgollum.fit(loss)),
        lambda _: zgollum.significance(
            zgollum.combine({"a": train(None), "b": model}).loss(
                {"a": {"x": [0.5]}, "b": {"x": [1.5]}}
            )
        ),
    ):
        with pytest.raises(InputError, match="is blinded"):
            ask(loss)
    model.parameters["mu"].floating = False
    with pytest.raises(InputError, match="with it fixed"):
        zgollum.fit(loss)


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
def test_the_commands_and_the_report_keep_the_secret(tmp_path, capsys):
    data, path, page = (str(tmp_path / name) for name in ("data.csv", "model.zg", "page.html"))
    pd.DataFrame({"x": np.repeat([0.5, 1.5], COUNTS)}).to_csv(data, index=False)
    (model := train(data={"files": data})).save(path)
    assert main(["significance", path]) == main(["yields", path, "--post-fit"]) == 2
    assert main(["report", path, "-o", page, "-q"]) == main(["fit", path]) == 0
    # The scan's values of q could come near the secret by chance, so only its grid is kept.
    text = re.sub(
        r"<caption>Profile scan.*?</table>",
        lambda table: re.sub(r"<td>.*?</td>", "", table[0]),
        (tmp_path / "page.html").read_text(),
    )
    text = re.sub(r"<style.*?</style>|<[^>]*>", " ", text, flags=re.DOTALL)
    true = zgollum.fit(train(None).loss(data)).values["mu"]
    assert np.abs(numbers(text + capsys.readouterr().out) - true).min() > 2e-3
    assert "mu (blinded)" in text and " 171 " not in text and "p0" not in text
    content = bins.analysis(
        bins.table([400, 100]), model.analysis["parameters"], data={"files": data}
    )
    assert zgollum.check(content, progress=False).regions["r"].observed is None


def test_a_blind_region_is_not_read():
    regions = {
        "control": {"kind": "counting", "select": "x < 1"},
        "search": {
            "kind": "binned",
            "select": "x > 1",
            "observable": "x + 0 * y",
            "bins": [1, 2],
            "blind": True,
        },
    }
    content = bins.analysis(bins.table([400, 100], y=[0, 0]), NORM, regions=regions)
    content["processes"]["s"]["files"] = bins.table([1, 20], y=[0, 0])
    # The data do not even have the column that only the blind region needs.
    content["data"] = {"files": {"x": np.repeat([0.5, 1.5], COUNTS)}}
    model = zgollum.train(content, progress=False)
    with pytest.warns(DataWarning, match="search is blind"):
        loss, events, data = model.loss(), model.evaluate(), model.data()
    assert (
        list(zgollum.yields(loss).regions) == list(data) == list(model.pdfs) == ["control"]
        and len(events) == 420
    )
    model.parameters["mu"].floating = False
    assert "search is blind" in zgollum.fit(loss).warnings[0]
    assert list(zgollum.yields(model.asimov()).regions) == ["control", "search"]
    checked = zgollum.check(content, progress=False)
    assert checked.passed and [r.observed for r in checked.regions.values()] == [420, None]
