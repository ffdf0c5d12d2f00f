import itertools
import warnings

import matplotlib.pyplot as plt
import measurements
import mplhep
import numpy as np
import pytest
from matplotlib.text import Text
from scipy.stats import uniform

import zgollum
from zgollum import plot
from zgollum.errors import InputError
from zgollum.results.fit import Estimate
from zgollum.results.impacts import Impact
from zgollum.results.validation import Curve

ODD = r"_a$\frac{$ <b>"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def results(study, every_kind):
    model = zgollum.load(study / "model.zg")
    loss = model.loss()
    fit = zgollum.fit(loss)
    toys = zgollum.toys(model, 30, truth={"mu": uniform(0.5, 2.5)}, processes=1, progress=False)
    shared = {"region": "signal", "process": ODD, "feature": "x", "edges": (0, 0.5, 1)}
    shared |= {"total": (10, 20), "simulated": (2, 15), "predicted": (3, 14), "error": (0.5, 1)}
    curves = [Curve(kind=kind, **shared) for kind in ("calibration", "fractions")]
    curves.append(Curve(kind="shape", point={"shift": 1}, **{**shared, "simulated": (4, 12)}))
    validation = zgollum.ValidationResult(checks=(), curves=curves)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
        other = zgollum.load(every_kind / "model.zg").asimov(binned=True)
        differential = zgollum.differential(other)
        intervals = zgollum.intervals(other, ["a", "m"], simulation_uncertainty=False)
    return {
        "calibration": validation,
        "closure": validation,
        "compare": zgollum.compare(loss, model.loss(binned=True)),
        "correlation": fit,
        "coverage": toys,
        "differential": differential,
        "distribution": zgollum.distribution(loss, "signal", "x", fit=fit),
        "fisher": zgollum.fisher(loss),
        "goodness": zgollum.goodness(loss, toys=19),
        "impacts": zgollum.impacts(loss),
        "information": zgollum.information(loss, feature="x"),
        "intervals": intervals,
        "limit": zgollum.limit(loss),
        "neyman": zgollum.NeymanResult(
            **{"poi": "mu", "best": 1, "toys": 100, "failed_toys": 0, "level": 0.68},
            **{"interval": (0.5, 1.5), "interval_error": (0, 0), "asymptotic_interval": (0.4, 1.6)},
            **{"values": (0, 1, 2), "q": (4, 0, 4), "critical": (0.5, 1, 1)},
            simulation_uncertainty=False,
        ),
        "recovery": toys,
        "scan": zgollum.scan(loss, ["mu", "top_rate"], points=7),
        "significance": zgollum.significance(loss),
        "variation": zgollum.variation(model, "tilt", "sideband"),
    }


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def assert_nothing_is_cut_off(figure):
    figure.draw_without_rendering()
    used = figure.get_tightbbox()
    assert np.all(used.min > -0.02) and np.all(used.max < figure.get_size_inches() + 0.02)


@pytest.mark.parametrize("name", plot.__all__)
@pytest.mark.parametrize("style", [{}, mplhep.style.CMS], ids=["default", "CMS"])
def test_each_plot_fits_its_figure_and_changes_no_setting(results, name, style):
    with plt.style.context(style):
        before = dict(plt.rcParams)
        figure = getattr(plot, name)(results[name])
        assert_nothing_is_cut_off(figure)
        assert dict(plt.rcParams) == before
    assert plt.get_fignums() == [figure.number]
    assert not any("CMS" in text for text in texts(figure))


@pytest.mark.parametrize("name", plot.__all__)
def test_each_plot_keeps_to_the_given_axes_and_refuses_other_results(results, name):
    figure, (given, other) = plt.subplots(1, 2, figsize=(12, 5))
    assert getattr(plot, name)(results[name], ax=given) is figure
    assert given.has_data() and not other.has_data() and len(plt.get_fignums()) == 1
    assert all(ax.get_position().x1 < 0.52 for ax in figure.axes if ax is not other)
    with pytest.raises(InputError, match="this plot takes"):
        getattr(plot, name)(results["scan" if name == "fisher" else "fisher"])


def test_a_distribution_shows_its_numbers_and_what_lies_outside(results):
    result, (_, pair) = results["distribution"], plt.subplots(2)
    plot.distribution(result, ax=pair)
    top, bottom = (ax.containers[-1].lines[0].get_ydata().astype(float) for ax in pair)
    np.testing.assert_allclose(top, result.data)
    np.testing.assert_allclose(bottom, result.data / result.total)
    stack = [patch.get_data().values for patch in pair[0].patches[: len(result.expected)]]
    np.testing.assert_allclose(np.max(stack, axis=0), result.total)
    assert f"{result.above.data:g} in the data" in pair[0].get_title("left")


def test_names_are_not_read_as_formulas(results):
    old = results["distribution"]
    expected = dict(zip([ODD, "b", "c"], old.expected.values(), strict=True))
    result = old.model_copy(update={"expected": expected, "label": ODD, "region": ODD})
    figure = plot.distribution(result)
    assert_nothing_is_cut_off(figure)
    assert texts(figure).count(ODD.replace("$", r"\$")) >= 2


def test_closures_show_shares_above_pulls_or_ratios(results):
    for options, shares, below in (
        ({}, [0.2, 0.75], [-2, 1]),
        ({"nuisance": "shift"}, [0.4, 0.6], [4 / 3, 12 / 14]),
    ):
        axes = plot.closure(results["closure"], **options).axes
        drawn = [ax.containers[0].lines[0].get_ydata().astype(float) for ax in axes]
        np.testing.assert_allclose(drawn, [shares, below])
    with pytest.raises(InputError, match="Did you mean 'shift'"):
        plot.closure(results["closure"], nuisance="shif")


def test_overlaid_scans_mark_failed_fits():
    good = zgollum.ScanResult(parameters=("mu",), best=(1,), values=((0, 1, 3),), q=(1, 0, 4))
    bad = good.model_copy(update={"q": (1, 0, np.nan)})
    figure = plot.scan({"good": good, "bad": bad})
    assert {"good", "bad", "failed fit"} <= set(texts(figure))
    x, q = figure.axes[0].lines[1].get_data()
    np.testing.assert_allclose(q, (x - 1) ** 2, atol=1e-12)


@pytest.mark.parametrize("count", [1, 100])
def test_labels_of_many_long_names_do_not_overlap(results, count):
    names = [
        f"jet_energy_scale_relative_statistics_in_the_forward_region_{i}" for i in range(count)
    ]
    one = Impact(value=0, interval=(0, 1), down=None, up=0.1, pull=0, constraint=1)
    impacts = results["impacts"].model_copy(update={"nuisances": dict.fromkeys(names, one)})
    estimates = dict.fromkeys(names, Estimate(value=0, error=1))
    fit = results["correlation"].model_copy(
        update={"parameters": estimates, "correlation": np.eye(count)}
    )
    for figure in (plot.impacts(impacts), plot.correlation(fit)):
        assert_nothing_is_cut_off(figure)
        labels = figure.axes[0].get_yticklabels()
        boxes = [label.get_window_extent() for label in labels]
        assert len({label.get_text() for label in labels}) == count
        assert min(label.get_fontsize() for label in labels) >= 7
        assert all(a.y0 >= b.y1 for a, b in itertools.pairwise(boxes))


def test_a_subtracted_process_shows_below_zero():
    analysis = measurements.counting("mu - 2", {"mu": {"kind": "poi"}}, signal=20.0)
    loss = zgollum.model.content_of(zgollum.train(analysis, progress=False)).asimov()
    top = zgollum.plot.distribution(zgollum.distribution(loss)).axes[0]
    assert top.get_ylim()[0] < -20 and top.get_ylim()[1] > 30
