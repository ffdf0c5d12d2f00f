"""A background that is a control sample less a simulation of twice as many other events."""

import numpy as np
import pytest

import zgollum

pytestmark = pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
SIZE, CENTRE, WIDTH = 5000, np.array([[0.7], [-0.4], [0.2]]), 0.6


def density(x, centre=0.0, width=1.0):
    return np.exp(-np.sum((x - centre) ** 2, axis=0) / 2 / width**2) / width**3


def table(x):
    return dict(zip("abc", x, strict=True)) | {"hidden": x[1]}


@pytest.mark.parametrize("seed", range(2))
def test_bare_networks_learn_the_net_density_and_its_changes(seed):
    rng = np.random.default_rng(seed)

    def other(size=2 * SIZE):
        return rng.normal(CENTRE, WIDTH, (3, size))

    control = np.c_[rng.normal(size=(3, SIZE)), other()]
    samples = [{"files": table(control)}, {"files": table(other()), "weight": -1}]
    tilt = {v: f"nominal_weight * exp({0.15 * v} * hidden)" for v in (-1, 1)}
    content = {
        "features": list("abc"),
        "processes": {"fake": {"samples": samples}, "real": {"files": table(other())}},
        "regions": {"r": {"kind": "unbinned"}},
        "parameters": {
            "mu": {"kind": "poi", "processes": ["real"]},
            "tilt": {"kind": "shape", "processes": ["fake"], "weights": tilt},
            "move": {"kind": "shape", "processes": ["fake"], "shift": {"c": "c + 0.1 * move"}},
        },
        "training": {"calibration": "none"},
    }
    model, x = zgollum.train(content, progress=False), np.c_[rng.normal(size=(3, SIZE)), other()]
    fake = density(x)
    total = fake + 2 * density(x, CENTRE, WIDTH)
    share = model.evaluate(table(x))["fraction_fake"].to_numpy()
    assert np.std(share - fake / total) < 0.05
    moved = density(x, np.array([[0], [0], [0.1]]))
    for name, varied in (("tilt", fake * np.exp(0.15 * x[1])), ("move", moved)):
        wanted = (varied - fake) / total
        missed = model.evaluate(table(x), {name: 1})["ratio"].to_numpy() - 1 - wanted
        assert np.std(missed) < 0.25 * np.std(wanted) and np.abs(missed).max() < 0.2
