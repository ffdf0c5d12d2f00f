"""Plots of large analyses with long names stay readable. The results are built, not computed."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import zgollum
from zgollum import plot
from zgollum.errors import InputError
from zgollum.plot import text
from zgollum.results.base import Label, Labels
from zgollum.results.expected import Varied
from zgollum.results.impacts import Impact

ODD = r"_a$\frac{$ <b>"
PROCESSES = [f"single_top_and_associated_production_{i}" for i in range(10)] + [ODD, "signal"]
# These differ only in their middle.
NUISANCES = [
    f"jet_energy_scale_relative_stat_{i}_in_the_forward_region_of_2018" for i in range(100)
]


def labels(style):
    return Labels(
        processes={"signal": Label(label=r"$H\to\tau\tau$", colour="crimson")},
        regions={"sr": Label(label=r"Signal region, $\geq 2$ jets")},
        parameters={"mu": Label(label=r"$\sigma_{t\bar{t}}$", unit="pb")},
        features={"m": Label(label=r"$m_\mathrm{vis}$", unit="GeV")},
        style=style,
        experiment=f"{style or 'Ours'} Work in progress",
        runs=((13, 138), (13.6, 62)),
    )


def distribution(**shared):
    shape = np.exp(-np.arange(15) / 5)
    expected = {name: (100 * (k + 1) * shape).tolist() for k, name in enumerate(PROCESSES)}
    total = np.sum(list(expected.values()), axis=0)
    outside = {"expected": dict.fromkeys(PROCESSES, 10.123), "data": 121.476}
    return zgollum.DistributionResult(
        **{"region": "sr", "axis": "feature", "label": "m", "post_fit": True, **shared},
        **{"edges": range(0, 160, 10), "expected": expected, "signals": ("signal",)},
        **{"band": [(0.05 * n,) * 2 for n in total], "simulation_error": 0.04 * total},
        **{"data": total, "below": outside, "above": outside},
    )


def impacts(**shared):
    nuisances = {"k": Impact(value=1.02345, interval=(0.9, 1.15), down=-0.1, up=0.1)}
    for k, name in enumerate(NUISANCES[1:], 1):
        pull = np.sin(k)
        ends = {"interval": (pull - 0.8, pull + 0.8), "down": None if k == 3 else -0.1 / k}
        nuisances[name] = Impact(value=pull, up=0.1 / k, pull=pull, constraint=0.8, **ends)
    return zgollum.ImpactsResult(
        **{"poi": "mu", "value": 1.0123, "total": (0.25, 0.25), "statistical": (0.15, 0.15)},
        **{"systematic": (0.2, 0.2), "simulation_error": 0.1, "nuisances": nuisances},
        **{"with_simulation": (0.2612, 0.2789), "value_with_simulation": 1.0234},
        categories={"simulation": 0.1, ODD: 0.12} | dict.fromkeys(NUISANCES[:11], 0.0432),
        **shared,
    )


def scan(**shared):
    x, widths = np.linspace(0, 2, 21), {"total_q": 0.3, "q": 0.25, "statistical_q": 0.15}
    return zgollum.ScanResult(
        **{"parameters": ("mu",), "best": (1,), "total_best": (1,), "values": (x,)},
        **{name: ((x - 1) / width) ** 2 for name, width in widths.items()},
        intervals={name: (1 - width, 1 + width) for name, width in widths.items()},
        **shared,
    )


def limits(**shared):
    common = {"poi": "mu", "best": 0, "toys": 0, "failed_toys": 0, "level": 0.95, **shared}
    common |= {"searched_to": 99, "values": (0, 1), "cls": (1, 0), "expected_cls": [(1, 0)] * 5}
    return {
        mass: zgollum.LimitResult(
            observed=None if mass == 900 else 1.2 * mass / 500,
            expected=np.array([0.5, 0.7, 1, 1.4, 1.9]) * mass / 500,
            simulation_uncertainty=True,
            **common,
        )
        for mass in (700, 300, 500, 900)
    }


def variation(**shared):
    nominal, slope = 1000 * np.exp(-np.arange(8) / 4), np.linspace(-0.03, 0.03, 8)
    varied = [
        Varied(value=v, learned=own, simulated=1.002 * own, error=0.003 * nominal)
        for v, own in ((v, nominal * (1 + v * slope)) for v in (-1, 1))
    ]
    return zgollum.VariationResult(
        **{"parameter": NUISANCES[0], "region": "sr", "processes": PROCESSES, "feature": "m"},
        **{"edges": range(0, 180, 20), "overflow": True, "nominal": nominal, "varied": varied},
        **shared,
    )


CROSS_SECTIONS = {300: 10, 500: 1, 700: 0.2, 900: 0.05}
FIGURES = {
    "distribution": (distribution, plot.distribution, {}),
    "ranking": (impacts, plot.impacts, {}),
    "top": (impacts, plot.impacts, {"top": 10}),
    "grouped": (impacts, plot.impacts, {"grouped": True}),
    "scan": (scan, plot.scan, {}),
    "limits": (limits, plot.limit, {"xlabel": "$m_X$ [GeV]", "prediction": CROSS_SECTIONS}),
    "variation": (variation, plot.variation, {}),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def figure_of(name, style=None):
    make, draw, options = FIGURES[name]
    return draw(make(labels=labels(style), origin="asimov"), **options)


def drawn_texts(figure, monkeypatch):
    """Return each text that is really drawn, with its size and its box."""
    found, draw = {}, Text.draw

    def record(self, renderer):
        draw(self, renderer)
        if self.get_visible() and self.get_text().strip():
            found[id(self)] = self.get_text(), self.get_size(), Text.get_window_extent(self)

    monkeypatch.setattr(Text, "draw", record)
    figure.draw_without_rendering()
    return list(found.values())


@pytest.mark.parametrize(
    ("name", "style"),
    list(zip(FIGURES, itertools.cycle(["CMS", None, "ATLAS", "LHCb"]))),
)
def test_no_text_overlaps_or_is_cut_off(name, style, monkeypatch):
    before = dict(plt.rcParams)
    figure = figure_of(name, style)
    found = drawn_texts(figure, monkeypatch)
    assert dict(plt.rcParams) == before
    for words, size, box in found:
        assert size >= 6.5 and all(figure.bbox.padded(1).contains(*p) for p in box.corners()), words
    for (a, _, first), (b, _, second) in itertools.combinations(found, 2):
        assert not first.padded(-1).overlaps(second.padded(-1)), (a, b)
    said = " ".join(words for words, *_ in found)
    assert "Work in progress" in said and "138 fb$^{-1}$ (13 TeV) + 62" in said
    assert "observed" not in said.lower() and "data" not in said.lower()


def test_no_factor_hides_under_an_axis_label():
    small = impacts(labels=labels("ATLAS")).model_copy(
        update={"nuisances": {"k": Impact(value=1, interval=(0.9, 1.1), down=-0.01, up=0.01)}}
    )
    figure = plot.impacts(small)
    figure.draw_without_rendering()
    assert [ax.xaxis.get_offset_text().get_text() for ax in figure.axes] == ["", ""]


def test_the_first_numbers_of_two_axes_stay_apart():
    (ax,) = plot.limit(limits(labels=labels("CMS"))[300]).axes
    ax.set(xlim=(0, 2), ylim=(0, 1))
    ax.figure.draw_without_rendering()
    x, y = (own[0].get_window_extent() for own in (ax.get_xticklabels(), ax.get_yticklabels()))
    assert not x.padded(-1).overlaps(y.padded(-1))


def test_a_style_holds_when_the_figure_is_saved_and_stays_off_given_axes(tmp_path):
    figure_of("scan", "CMS").savefig(tmp_path / "scan.pdf")
    fonts = (tmp_path / "scan.pdf").read_bytes()
    assert b"TeXGyreHeros" in fonts and b"DejaVu" not in fonts
    _, ax = plt.subplots()
    plot.scan(scan(labels=labels("CMS")), ax=ax)
    assert ax.xaxis.label.get_size() == plt.rcParams["font.size"]


def test_labels_units_and_colours_are_drawn():
    top, bottom = figure_of("distribution").axes
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("Events / 10 GeV", r"$m_\mathrm{vis}$ [GeV]")
    legend = top.get_legend()
    entries = dict(zip((t.get_text() for t in legend.texts), legend.legend_handles, strict=True))
    assert entries[r"$H\to\tau\tau$"].get_facecolor() == plt.matplotlib.colors.to_rgba("crimson")
    assert {"Asimov", ODD.replace("$", r"\$")} <= set(entries)
    assert len({patch.get_facecolor() for patch in top.patches[:12]}) == 12


def test_numbers_are_rounded_by_their_errors():
    said = [t.get_text() for t in figure_of("scan").axes[0].get_legend().texts]
    assert said[::2] == [
        r"all uncertainties: $\mathrm{1.00 \pm 0.30}$ pb",
        r"statistical only: $\mathrm{1.00 \pm 0.15}$ pb",
    ]
    (ax,) = figure_of("grouped").axes
    assert r"$\mathrm{1.02 {}^{+0.28}_{-0.26}}$ pb" in ax.get_title("left")
    np.testing.assert_allclose(
        [bar.get_width() for bar in ax.patches[:5]],
        [0.5401, 0.3, sum(np.sqrt(np.square([0.2612, 0.2789]) - 0.25**2)), 0.4, 0.24],
    )


def test_limits_are_sorted_scaled_and_marked_where_missing():
    (ax,) = figure_of("limits").axes
    np.testing.assert_allclose(
        ax.lines[0].get_data(), [[300, 500, 700, 900], [7.2, 1.2, 0.336, np.nan]]
    )
    assert "a limit is missing" in [t.get_text() for t in ax.get_legend().texts]
    for given, options, message in (
        (limits(origin="toy") | {100: limits(origin="observed")[300]}, {}, "one kind of data"),
        (limits() | {100: limits(level=0.9)[300]}, {}, "one confidence level"),
        ({"a": None, "b": None}, {}, "by mass"),
        (limits(), {"prediction": {300: 1}}, "cross section at 700"),
        (limits(), {"xlabel": r"$\mX$"}, "cannot be shown"),
    ):
        with pytest.raises(InputError, match=message):
            plot.limit(given, **options)


def test_text_keeps_its_letters():
    assert len(set(text.rows([name * 2 for name in NUISANCES]))) == 100
    assert text.drawn(r"$\oops$ at 5\$") == r"\$\oops\$ at 5\$"
    assert text.drawn("one $a + b$ two_three", 7) == "one $a + b$\ntwo_\nthree"
