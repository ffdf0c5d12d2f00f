import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from zgollum.language.expression import parse
from zgollum.language.formula import jet, value_of

FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "0.7", "2"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({} / (1.5 + sin({})))".format, inner, inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "-"]), inner),
        st.builds("{}(1 + ({})**2)".format, st.sampled_from(["sqrt", "log"]), inner),
        st.builds("(2 + cos({}))**{}".format, inner, st.sampled_from(["a", "-1.5", "3", "(1/3)"])),
        st.builds("{}(tanh({}))".format, st.sampled_from(["exp", "tan"]), inner),
    ),
    max_leaves=6,
)


def derivatives(text, point):
    values = {
        n: (x, np.eye(2)[i], np.zeros((2, 2)))
        for i, (n, x) in enumerate(zip("ab", point, strict=True))
    }
    return jet(parse(text), values, 2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(FORMULAS, st.floats(-1, 1), st.floats(-1, 1))
def test_derivatives_are_those_of_differences(text, a, b):
    point, steps = np.array([a, b]), 1e-5 * np.eye(2)
    value, gradient, hessian = derivatives(text, point)
    assume(abs(value) < 1e3)
    assert value == pytest.approx(eval(text, vars(np) | {"a": a, "b": b}))
    assert value == pytest.approx(value_of(parse(text), {"a": a, "b": b}))
    ups, downs = ([derivatives(text, point + side * step) for step in steps] for side in (1, -1))
    for order, found in enumerate((gradient, hessian)):
        expected = [(up[order] - down[order]) / 2e-5 for up, down in zip(ups, downs, strict=True)]
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("text", ["sqrt(a)", "a**0.25", "a**1.5", "a**2", "a**1", "sqrt(a * b)"])
def test_everything_is_finite_at_zero(text):
    value, gradient, hessian = derivatives(text, np.array([0.0, 1.0]))
    assert value == 0 and np.isfinite(gradient).all() and np.isfinite(hessian).all()
