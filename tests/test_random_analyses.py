"""The true events of the random analyses are what their declarations mean.

Counting regions need no network, and their yields follow from the declared simulation directly.
"""

import importlib
import itertools
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import zgollum
from zgollum.errors import ZgollumWarning

with mock.patch.object(sys, "path", [str(Path(__file__).parents[1] / "benchmarks"), *sys.path]):
    problems = importlib.import_module("generator.problem")

SETS = ("eigenvectors", "replicas")
EVENTS = 100_000
# In widths of the process. Three slices of each column show a change of its mean or of its width.
EDGES = np.array([-100, -1, 1, 100])


class Slices:
    """One ingredient, made large, and the yields of a process that it acts on in some slices."""

    def __init__(self, poi="measurement", effect=None, seed=0):
        self.problem = problem = problems.Problem(seed, poi, [effect] if effect else [])
        self.ingredient = problem.ingredients[-1]
        self.name = self.ingredient.processes[0]
        self.process = problem.processes[self.name]
        self.axis = getattr(self.ingredient, "axis", 0)
        self.edges = self.process.mean[self.axis] + self.process.width[self.axis] * EDGES
        if effect:
            self.ingredient.size, self.ingredient.share = 0.07, 1
        problem.weights, problem.ratio = "equal", EVENTS / self.process.expected
        cuts = [f"{low} <= z{self.axis} < {high}" for low, high in itertools.pairwise(self.edges)]
        regions = {f"r{k}": {"kind": "counting", "select": cut} for k, cut in enumerate(cuts)}
        with warnings.catch_warnings(action="ignore", category=ZgollumWarning):
            self.model = zgollum.train(problem.analysis() | {"regions": regions}, progress=False)

    def declared(self, values):
        with warnings.catch_warnings(action="ignore", category=ZgollumWarning):
            regions = self.model.expected_yields(values).values()
        # A spectrum splits its process.
        return np.array([sum(v for k, v in own.items() if self.name in k) for own in regions])

    def true(self, values):
        rng = np.random.default_rng(1)
        events, factors = self.problem.true_events(self.name, 4 * EVENTS, {"mu": 1} | values, rng)
        sums = np.histogram(events[f"z{self.axis}"], self.edges, weights=factors)[0]
        return sums * self.process.expected / len(factors)


def assert_same_change(slices, nominal, values):
    true = slices.true(values) / slices.true(nominal) - 1
    declared = slices.declared(values) / slices.declared(nominal) - 1
    assert np.abs(true).max() > 0.005
    assert declared == pytest.approx(true, abs=0.2 * np.abs(true).max())


@pytest.mark.parametrize("effect", [name for name in problems.EFFECTS if name not in SETS])
def test_an_effect_changes_true_events_as_it_is_declared(effect):
    slices = Slices(effect=effect)
    names = slices.ingredient.draw(np.random.default_rng(0))
    is_free = slices.ingredient.family == "free rate"
    for value in (0.7, 1.4) if is_free else (-1.8, 1.5):
        nominal = dict.fromkeys(names, float(is_free))
        assert_same_change(slices, nominal, dict.fromkeys(names, value))


@pytest.mark.parametrize("effect", SETS)
def test_a_set_has_the_covariance_of_its_true_members(effect):
    slices = Slices(effect=effect)
    units = np.eye(slices.ingredient.members)
    nominal = slices.true({effect: 0 * units[0]})
    true = np.array([slices.true({effect: unit}) / nominal - 1 for unit in units])
    names = [name for name in slices.model.analysis["parameters"] if name.startswith(effect)]
    declared = np.array([slices.declared({name: 1}) / slices.declared({}) - 1 for name in names])
    covariance = true.T @ true
    assert declared.T @ declared == pytest.approx(covariance, abs=0.05 * covariance.max())


@pytest.mark.parametrize(
    ("poi", "nominal", "values"),
    [
        ("search", {"mu": 1}, {"mu": 2}),
        ("measurement", {"mu": 1}, {"mu": 0.5}),
        ("coupling", {"kappa": 1}, {"kappa": 2}),
        ("position", {"mass": 100}, {"mass": 100.2}),
        ("position from files", {"mass": 100}, {"mass": 99.8}),
        ("spectrum", {"xs_0": 1, "xs_1": 1, "xs_2": 1}, {"xs_0": 0.5, "xs_1": 1.2, "xs_2": 2}),
        ("coefficient", {"c": 0}, {"c": 0.5}),
    ],
)
def test_a_poi_changes_true_events_as_it_is_declared(poi, nominal, values):
    slices = Slices(poi)
    assert slices.declared(nominal) == pytest.approx(slices.true(nominal), rel=0.04)
    assert_same_change(slices, nominal, values)


@pytest.mark.parametrize("weights", problems.setting.WEIGHTS)
def test_weighted_simulation_has_the_yield_and_moments_of_the_data(weights):
    problem, rng = problems.Problem(0, "measurement", []), np.random.default_rng(0)
    problem.processes = {"bkg0": problem.processes["bkg0"]}
    problem.processes["bkg0"].expected = EVENTS
    problem.weights, problem.ratio = weights, 1
    events, data = problem.simulated("bkg0", 1, rng), problem.data({}, rng)
    for column, power in itertools.product(problems.setting.LATENT, range(3)):
        simulated, observed = events["w"] * events[column] ** power, data[column] ** power
        noise = np.sqrt(simulated @ simulated + observed @ observed)
        assert simulated.sum() == pytest.approx(observed.sum(), abs=4 * noise)


def test_data_are_drawn_in_proportion_to_their_factors():
    problem, rng = problems.Problem(0, "coefficient", []), np.random.default_rng(0)
    problem.processes = {"sig": problem.poi.signal}
    problem.poi.signal.expected = EVENTS
    events, factors = problem.true_events("sig", EVENTS, {"c": 1}, rng)
    data = problem.data({"c": 1}, rng)
    assert len(data["z0"]) == pytest.approx(factors.sum(), rel=0.015)
    assert data["z0"].mean() == pytest.approx(np.average(events["z0"], weights=factors), abs=0.015)
