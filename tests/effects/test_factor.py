"""The three forms of the factor S against each other, and the curves against their own values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zgollum.effects.curves import Curve, Damped, EvenPart
from zgollum.effects.lognormal import Exponentials
from zgollum.effects.terms import Variable, are_summed, factor, monomials, products
from zgollum.kernel.rows import Layout, Rows

VARIABLES = [Variable("a"), Variable("b"), Variable("c", summed=True), Variable("a", "even")]
VARIABLES += [Variable("d", summed=True), Variable("d", "even", summed=True)]
CURVES = [
    Curve(),
    Damped(-3, 4),
    EvenPart(-3, 3),
    EvenPart(-np.inf, np.inf),
    Exponentials(0.1, 0.1, False),
    Exponentials.through(0.7, 1.1),
    Exponentials.through(1.2, 1.4),
]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1, 7, 300]))
def test_numpy_the_kernel_and_tensorflow_agree(zfit, seed, size):
    from zgollum.bridge import graph

    rng, slots = np.random.default_rng(seed), []
    for process in "pqr":
        for _ in range(rng.integers(0, 9)):
            summed = rng.random() < 0.3
            alike = [v for v in VARIABLES if v.summed == summed]
            term = tuple(alike[i] for i in rng.integers(len(alike), size=rng.integers(1, 4)))
            slots.append((process, term))
    fractions, coefficients = rng.dirichlet([1] * 3, size).T, rng.normal(0, 0.1, (len(slots), size))
    rates, values = rng.uniform(0.5, 2, 3), rng.normal(size=len(VARIABLES))
    parts = []
    for process, rate, fraction in zip("pqr", rates, fractions, strict=True):
        own = [i for i, (owner, _) in enumerate(slots) if owner == process]
        terms = [slots[i][1] for i in own]
        design = products(terms, [dict(zip(VARIABLES, values, strict=True))])
        parts.append(rate * fraction * factor(design, are_summed(terms), coefficients[own])[0])
    rows = Rows(Layout(list("pqr"), VARIABLES, slots), np.r_[fractions, coefficients])
    np.testing.assert_allclose(rows.parts(np.r_[rates, values]), parts, rtol=1e-12, atol=1e-14)
    found = graph.ratio(rows.layout, zfit.z.constant(np.r_[rates, values]), rows.outputs.T)
    np.testing.assert_allclose(found, np.sum(parts, axis=0), rtol=1e-12, atol=1e-14)


def test_the_factor_is_the_formula():
    a, even, c = VARIABLES[0], VARIABLES[3], VARIABLES[2]
    terms = [(a,), (even,), (a, a), (c,), (c, c)]
    design = monomials(terms, [(("a", -2.0), ("c", 3.0)), ()])
    found = factor(design, are_summed(terms), np.array([[0.1], [0.2], [0.3], [0.4], [0.5]]))
    assert found[:, 0] == pytest.approx([np.exp(-0.2 + 0.4 + 1.2) * (1 + 1.2 + 4.5), 1])


@pytest.mark.parametrize("curve", CURVES, ids=str)
def test_a_curve_has_its_own_derivatives_in_numpy_and_tensorflow(zfit, curve):
    import tensorflow as tf

    x = np.array([-7, -3.2, -1.001, -0.999, -0.3, 0, 0.5, 1.001, 2, 5])
    stacked = type(curve).stacked([curve] * len(x))
    value, first, second = (np.broadcast_to(own, x.shape) for own in stacked(x))
    up, down = (stacked(x + step) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(first, (up[0] - down[0]) / 2e-6, atol=1e-7)
    np.testing.assert_allclose(second, (up[1] - down[1]) / 2e-6, atol=1e-7)
    tensor = tf.Variable(x)
    with tf.GradientTape() as tape:
        found = stacked(tensor + 0, tf.experimental.numpy)[0]
    np.testing.assert_allclose(found, value, rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(tape.gradient(found, tensor), first, atol=1e-12)
