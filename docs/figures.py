"""Draw the manual's explanatory figures from models that are trained here.

Usage: python docs/figures.py.
"""

import contextlib
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import zgollum

HERE = Path(__file__).parent
BLUE, ORANGE, GREY = "#3f90da", "#e76300", "#717581"


def idea():
    """The tutorial's peak: what a histogram and the networks make of the same simulation."""
    rng, edges, mass = np.random.default_rng(0), np.linspace(60, 130, 8), np.linspace(61, 129, 300)
    shapes = {"peak": stats.norm(90, 6), "continuum": stats.expon(40, 50)}
    yields, size = {"peak": 200, "continuum": 5000}, 100_000
    events = {name: shape.rvs(size, rng) for name, shape in shapes.items()}
    model = zgollum.train(
        {
            "features": ["mass"],
            "processes": {
                name: {"files": {"mass": own}, "weight": yields[name] / size}
                for name, own in events.items()
            },
            "regions": {"signal": {"kind": "unbinned", "select": "60 < mass < 130"}},
            "parameters": {
                "mu": {"kind": "poi", "processes": ["peak"]},
                "scale": {"kind": "shape", "shift": {"mass": "mass * (1 + 0.01 * scale)"}},
            },
        }
    )
    learned = model.evaluate({"mass": mass}, {"scale": 2})

    def exact(factor):
        return np.array([yields[p] * s.pdf(mass / factor) / factor for p, s in shapes.items()])

    def binned(factor):
        return np.array([yields[p] * np.histogram(m * factor, edges)[0] for p, m in events.items()])

    figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.2), layout="constrained")
    for ax, column, quantity in (
        (left, "fraction_peak", lambda density: density(1)[0] / density(1).sum(axis=0)),
        (right, "ratio", lambda density: density(1.02).sum(axis=0) / density(1).sum(axis=0)),
    ):
        ax.stairs(quantity(binned), edges, baseline=None, color=ORANGE, lw=1.5, label="Histogram")
        ax.plot(mass, learned[column], color=BLUE, lw=2.5, label="Networks")
        ax.plot(mass, quantity(exact), "k:", label="Exact")
        ax.set_xlabel("Mass [GeV]")
    left.set_ylabel("Share $g$ of the signal")
    right.set_ylabel("Ratio $R$ for a mass scale of +2 %")
    left.legend(frameon=False)
    return figure


def interpolation():
    """One of two bins, whose yield is simulated as 0.9 at -1 and as 1.3 at +1."""
    values = np.linspace(-3, 3, 61)
    figure, ax = plt.subplots(figsize=(5.2, 3.2), layout="constrained")
    for label, keys, colour, line in (
        ("The default", {}, BLUE, "-"),
        ("interpolation: histfactory", {"interpolation": "histfactory"}, ORANGE, "--"),
        ("order: 2", {"order": 2}, GREY, ":"),
    ):
        weights = {1: "where(x < 1, 1.3, 0.7)", -1: "where(x < 1, 0.9, 1.1)"}
        model = zgollum.train(
            {
                "processes": {"all": {"files": {"x": np.linspace(0, 2, 2000)}}},
                "regions": {"both": {"kind": "binned", "observable": "x", "bins": [0, 1, 2]}},
                "parameters": {
                    "mu": {"kind": "poi", "processes": ["all"]},
                    "nu": {"kind": "shape", "weights": weights, **keys},
                },
            }
        )
        factors = [model.evaluate({"x": [0.5]}, {"nu": nu})["ratio"].item() for nu in values]
        ax.plot(values, factors, line, color=colour, lw=2, label=label)
    ax.plot([-1, 0, 1], [0.9, 1, 1.3], "ko", label="Simulated")
    ax.set(xlabel="Nuisance parameter", ylabel="Yield of a bin, over the nominal one")
    ax.legend(frameon=False)
    return figure


def tutorial():
    """The plot that the tutorial's own code ends with."""
    page, names = (HERE / "tutorial.md").read_text(), {}
    events, analysis, plot = re.findall(r"```(?:python|yaml)\n(.*?)```", page, re.DOTALL)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(events, names)
        Path("peak.yaml").write_text(analysis)
        zgollum.train("peak.yaml").save("peak.zg")
        exec(plot, names)
    return zgollum.plot.distribution(names["mass"])


if __name__ == "__main__":
    for draw in (idea, interpolation, tutorial):
        draw().savefig(HERE / f"{draw.__name__}.png", dpi=100)
