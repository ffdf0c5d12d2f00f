"""Tables as LaTeX, Markdown, HTML, CSV and DataFrames."""

import csv
import html
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import zgollum
from zgollum.cli import main
from zgollum.errors import InputError
from zgollum.results.base import Name, Rounded, Table

STORED = sorted((Path(__file__).parents[2] / "fixtures").glob("format_*/results/*.json"))
SIGNS = r"[a] *50% <b>&amp; c_1|~^#{x} \input{y} $"
LABELS = {
    "tt": r"$t\bar{t}$ + jets, 5\$ & 50%",
    "eta": r"$|\eta| < 2$ $\text{a_b & c}$",
    "edited": r"$\input{missing}$",
    "inside": r"$\text{\input{missing}}$",
}


@pytest.fixture
def yields():
    one = {"value": 1234.5678, "error": 12.0, "simulation_error": 5.0}
    region = {
        "processes": dict.fromkeys([SIGNS, "=1+1", *LABELS], one),
        "total": one,
        "data": 12345,
    }
    labels = {"processes": {name: {"label": label} for name, label in LABELS.items()}}
    return zgollum.YieldsResult(
        post_fit=False, regions={"a_b": region}, labels=labels, warnings=("two\nlines \\end",)
    )


def test_documents_round_and_use_labels_but_a_frame_does_neither(yields):
    latex = " ".join(yields.to_latex("yields").split())
    assert r"$t\bar{t}$ + jets, 5\$ \& 50\% & $1235 \pm 13$ \\" in latex and "$12345$" in latex
    assert "1235 \u00b1 13" in yields.to_markdown() and "two lines" in yields.to_markdown()
    assert yields.to_frame().loc["tt"].to_dict() == {"a_b": 1234.5678, "a_b error": 13.0}
    with pytest.raises(InputError, match="Choose from yields, uncertainties"):
        yields.to_latex("other")


@given(st.text(st.characters(min_codepoint=32, max_codepoint=126)).map(str.strip))
def test_any_text_stays_text_in_markdown(text):
    page = MarkdownIt("gfm-like", {"linkify": False}).render(Table("t", ["a"], [[text]]).markdown())
    cell = page.partition('<td style="text-align:left">')[2].partition("</td>")[0]
    assert "<" not in cell and html.unescape(cell) == text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_every_kind_of_result_compiles_without_a_package(yields, tmp_path):
    body = "\n".join(result.to_latex() for result in (yields, *map(zgollum.load_result, STORED)))
    text = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(text, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert run.returncode == 0, run.stdout[-1000:]


def test_every_kind_of_result_has_a_frame_and_markdown():
    for result in map(zgollum.load_result, STORED):
        page = MarkdownIt("gfm-like", {"linkify": False}).render(result.to_markdown())
        assert len(result.to_frame()) == page.partition("</table>")[0].count("<tr>") - 1


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (r"$\mu_{t\bar{t}H}$ <i>", "\u03bc<sub>tt\u0305H</sub> &lt;i&gt;"),
        (r"$p_\mathrm{T}^2 < 5$", "p<sub>T</sub><sup>2</sup> &lt; 5"),
        (r"$H \to \tau\tau$", "H \u2192\u03c4\u03c4"),
        (r"$\cos\theta^*$", "cos \u03b8<sup>*</sup>"),
        (r"TeV$^{-2}$", "TeV<sup>\u22122</sup>"),
        (r"$\frac{a}{b}$", "name"),
        (r"$\hat{\mu}$", "name"),
    ],
)
def test_html_shows_a_simple_formula_and_else_the_name(label, expected):
    assert Name("name", label).written("html") == expected


def test_a_small_p_value_has_a_power_of_ten():
    shown = [Rounded.to_digits(p).written("text") for p in (0.0123, 0.0999, 2.87e-7, 9.96e-9)]
    assert shown == ["0.012", "0.10", "2.9e-7", "1.0e-8"]


def test_a_command_saves_tables(yields, study, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(vars(zgollum), "yields", lambda *_: yields)
    monkeypatch.chdir(tmp_path)
    command = ["yields", str(study / "model.zg"), "--asimov"]
    assert main([*command, "--table=a.tex", "--table=uncertainties=b.md", "--table=c.csv"]) == 0
    assert Path("a.tex").read_text("utf-8") == yields.to_latex()
    assert Path("b.md").read_text("utf-8") == yields.to_markdown("uncertainties")
    rows = list(csv.reader(Path("c.csv").read_text("utf-8").splitlines()))
    assert rows[1:3] == [[SIGNS, "1234.5678", "13.0"], ["'=1+1", "1234.5678", "13.0"]]
    assert main([*command, "--table=a.md", "--table=yields=a.md"]) == 2
    with pytest.raises(SystemExit):
        main([*command, "--table=a.pdf"])
    assert "must end in one of .tex, .md, .csv" in capsys.readouterr().err
