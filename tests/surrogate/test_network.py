"""The compiled networks against their formulas in double precision."""

import numpy as np
import pytest
from scipy.special import expit

from zgollum.surrogate import dense
from zgollum.surrogate.network import Network, prepare

FORMULAS = {"relu": lambda x: np.maximum(x, 0), "silu": lambda x: x * expit(x)}


def layers_of(widths, rng):
    shapes = zip(widths[1:], widths, strict=False)
    return [rng.normal(0, inputs**-0.5, (units, inputs + 1)) for units, inputs in shapes]


@pytest.mark.parametrize("activation", FORMULAS)
@pytest.mark.parametrize("widths", [(3, 2), (1, 7, 1), (40, 6, 13), (28, 128, 64, 9)])
def test_outputs_are_the_formula_s_and_do_not_depend_on_other_events(activation, widths):
    rng = np.random.default_rng(0)
    network = Network(layers=layers_of(widths, rng), activation=activation)
    features = (rng.normal(size=(widths[0], 101)) * np.geomspace(0.01, 300, 101)).astype("f4")
    values = features.astype(float)
    for layer in network.layers:
        expected = layer[:, :-1] @ values + layer[:, -1:]
        values = FORMULAS[activation](expected)
    found = network(prepare(None, features))
    assert (abs(found - expected) < 3e-6 * (1 + abs(features).max(axis=0))).all()
    for some in (slice(0), slice(5, 6), slice(3, 70, 2)):
        assert np.array_equal(network(prepare(None, features[:, some])), found[:, some])


def test_the_step_for_plain_python_is_the_product_too():
    rng = np.random.default_rng(1)
    (layer,), inputs, outputs = layers_of((5, 6), rng), rng.normal(size=(5, 16)), np.zeros(96)
    dense._plain_units(dense.pack([layer])[0], 0, inputs.ravel(), 5, outputs, 0)
    assert outputs == pytest.approx((layer @ np.r_[inputs, np.ones((1, 16))]).ravel(), abs=1e-5)


def test_sizes_that_do_not_match_are_refused_before_the_kernel_reads_them():
    rng = np.random.default_rng(2)
    with pytest.raises(ValueError, match="inputs do not match"):
        Network(layers=layers_of((4, 3), rng))(np.ones((3, 9)))
    with pytest.raises(ValueError, match="do not fit together"):
        Network(layers=layers_of((4, 3), rng) + layers_of((5, 1), rng))(np.ones((4, 9)))
