"""Points that are evaluated together give what each gives alone."""

import inside
import numpy as np
import pytest

import zgollum
from zgollum.kernel import many_points
from zgollum.kernel.rows import Layout, Rows
from zgollum.likelihood import together
from zgollum.likelihood.minimising import profile
from zgollum.likelihood.sum import Sum
from zgollum.losses import likelihood_of


@pytest.mark.parametrize("given", [["count"], ["measure"], ["count", "measure"]])
def test_rows_give_the_formula_and_its_derivatives(given):
    rng, names, size = np.random.default_rng(0), inside.term(*"uvw"), 17_000
    terms = [inside.term(*own) for own in ("u", "v", "w", "uu", "uw", "vvw")]
    slots = [("a", term) for term in terms] + [("c", terms[1])]
    outputs = np.r_[rng.dirichlet([1] * 3, size).T, rng.normal(0, 0.1, (7, size))].astype("f4")
    weights = {name: rng.random(size) * (name in given) for name in ("count", "measure")}
    rows = Rows(Layout(list("abc"), names, slots), outputs, **{n: weights[n] for n in given})

    def formula(point):
        own, exponents = dict(zip(names, point[3:], strict=True)), np.zeros((3, size), point.dtype)
        for (process, term), row in zip(slots, outputs[3:].astype(float), strict=True):
            exponents["abc".index(process)] += np.prod([own[name] for name in term]) * row
        ratio = point[:3] @ (outputs[:3] * np.exp(exponents)) / outputs[:3].sum(0, dtype=float)
        return weights["measure"] @ (ratio - 1) - weights["count"] @ np.log(ratio)

    centre = np.array([1, 0.5, 2, 1, -1, 0.3])
    points, totals = centre + rng.normal(0, 0.1, (3, 6)), np.zeros((3, 8, 6))
    many_points.add_at_each(rows, centre, points, totals)
    for point, total in zip(points, totals, strict=True):
        gradient = [formula(point + 1e-20j * step).imag * 1e20 for step in np.eye(6)]
        assert total[-1, 0] == pytest.approx(formula(point), abs=1e-5)
        assert total[-2] == pytest.approx(gradient, abs=1e-4)


@pytest.mark.parametrize("joint", [False, True])
def test_a_likelihood_gives_the_same_at_each(model, data, joint):
    likelihood = likelihood_of(model.loss(data, simulation_uncertainty=joint))
    thetas = likelihood.nominal + np.random.default_rng(1).normal(0, 0.2, (3, 5))
    for found in likelihood.function.gradients(likelihood.nominal, thetas):
        alone = likelihood.function(found.theta, 1)
        assert found.value == pytest.approx(alone.value, abs=1e-5)
        assert found.gradient == pytest.approx(alone.gradient, abs=1e-4)


def test_impacts_are_those_of_one_fit_after_the_other(model, data, monkeypatch):
    def table():
        found = zgollum.impacts(model.loss(data), progress=False).nuisances
        return np.array([(own.down, own.up, *own.interval) for _, own in sorted(found.items())])

    def counted(self, centre, thetas):
        batches.append(len(thetas))
        return gradients(self, centre, thetas)

    expected, batches, gradients = table(), [], Sum.gradients
    monkeypatch.setattr(Sum, "gradients", counted)
    for module in (together, profile):
        monkeypatch.setattr(module, "MANY_PARAMETERS", 2)
    assert table() == pytest.approx(expected, abs=2e-3) and batches[0] == 8
